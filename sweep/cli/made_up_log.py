"""The log of the example `sites`, which is made up from a seed and not kept as a file."""

import csv
from pathlib import Path

import numpy as np

NAME = "sites-made-up-log.csv"
_SEED, _FIRST_MONDAY, _DAYS = 2026, np.datetime64("2026-03-02T00:00"), 14
# Sites take these patterns in turn: the hours of two peaks, and a weekend day over a weekday.
_PATTERNS = ((8, 18, 0.6), (12, 17, 1.3), (10, 21, 1.0), (7, 14, 0.8))
_PEAK_HOURS, _AT_NIGHT = 2.5, 0.12  # The width of a peak, and the demand far from any.
# The stadium has a match on one Saturday, which a profile of its mean week cannot show.
_MATCH_SITE, _MATCH_DAY, _MATCH_FACTOR = "Stadium", 12, 5


def write(sites: Path, path: Path) -> None:
    """Two weeks of arrivals for each site of a table, whose second column is its daily demand."""
    random, arrivals = np.random.RandomState(_SEED), []  # Its numbers never change with NumPy.
    with sites.open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    for number, (site, demand, *_) in enumerate(rows):
        *peaks, weekend = _PATTERNS[number % len(_PATTERNS)]
        distance = (np.arange(24)[:, None] - peaks) / _PEAK_HOURS
        by_hour = _AT_NIGHT + np.exp(-(distance**2) / 2).sum(1)
        by_day = np.where(np.arange(_DAYS) % 7 < 5, 1, weekend)
        if site == _MATCH_SITE:
            by_day[_MATCH_DAY] *= _MATCH_FACTOR
        expected = np.outer(by_day / by_day.mean(), by_hour / by_hour.sum()) * float(demand)
        hours = np.arange(expected.size).repeat(random.poisson(expected.ravel()))
        times = _FIRST_MONDAY + 60 * hours + random.randint(0, 60, len(hours))
        arrivals += [(str(time).replace("T", " "), site) for time in times]
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([("arrival", "site"), *sorted(arrivals)])
