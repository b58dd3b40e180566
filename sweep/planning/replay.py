"""Try a design on the log's own arrivals, which know nothing of a plan's profile.

The simulation takes each arrival at its time. For less demand than the log's, some are left out at
random. For more, others are added by the profile, in step with how busy each day was.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sweep.backends.base import Backend, Draws, Runs
from sweep.core.grid import DAY, Grid
from sweep.core.options import Simulation
from sweep.core.parameters import OPTIONAL
from sweep.inputs.series.reading import Log

# The replications have about this many arrivals together, but are no fewer and no more than this.
_ARRIVALS, _REPLICATIONS = 10**6, (4, 64)
# One log in twenty is off by more than this many standard deviations, upwards.
_CHANCE = 1.645


class History(NamedTuple):
    """One site's records, on days that start on a Monday, a week or more before the first."""

    start: np.ndarray
    length: np.ndarray
    amount: np.ndarray
    total: np.ndarray  # (days, parts)
    covered: np.ndarray  # The same.
    daily_mean: float

    @classmethod
    def of(cls, log: Log, site: int) -> "History":
        records, days = log.records.take(log.by_site[site]), log.days
        kept = days.covered[site].any(1)
        dates = days.days[kept]
        # Whole weeks without data are left out.
        own = 7 + dates[0] % 7 + np.r_[0, (np.diff(dates) - 1) % 7 + 1].cumsum()
        total, covered = np.zeros((2, own[-1] + 1, days.total.shape[2]))
        total[own], covered[own] = days.total[site, kept], days.covered[site, kept]
        shift = (own - dates)[np.searchsorted(dates, records.start // DAY).clip(max=len(own) - 1)]
        start = records.start + shift * DAY
        return cls(start, records.length, records.amount, total, covered, log.mean[site])

    @property
    def days(self) -> int:
        return int(self.covered.any(1).sum())

    @property
    def trend(self) -> float:
        """By what share the demand changes from the first day to the last; 0 if that is chance."""
        from scipy import special

        days = np.flatnonzero(self.covered.sum(1) >= 0.95 * self.covered.shape[1])
        if len(days) < 14:
            return 0.0
        # A straight line, with a level of its own for each weekday.
        totals, time = self.total[days].sum(1), (days - days.mean()) / np.ptp(days)
        weekdays = (days % 7)[:, None] == np.unique(days % 7)
        time, rest = (v - weekdays @ (v @ weekdays / weekdays.sum(0)) for v in (time, totals))
        rise, freedom = time @ rest / (time @ time), len(days) - weekdays.shape[1] - 1
        error = np.sqrt(((rest - rise * time) ** 2).sum() / freedom / (time @ time))
        is_real = abs(rise) > max(special.stdtrit(freedom, 0.999) * error, 0.05 * totals.mean())
        return float(rise / max(totals.mean() - rise / 2, 0.1 * totals.mean())) if is_real else 0.0


class Replayed(NamedTuple):
    blocking: float
    loss: float
    chance: float  # By how much a log of this length can lose more than its profile does.


def _busyness(history: History, expected: np.ndarray) -> np.ndarray:
    """Each day's demand over the profile's, less the part that is only the chance of counting."""
    from scipy import special

    seen, expected = history.total.sum(1), (expected * history.covered).sum(1)
    used = expected > 0
    n, mean, factors = seen[used], expected[used], np.ones(len(seen))
    if special.chdtrc(max(len(n) - 1, 1), ((n - mean) ** 2 / mean).sum()) < 0.01:
        variance = max(((n - mean) ** 2 - n).sum() / (mean**2).sum(), 0)
        factors[used] = 1 + (n / mean - 1) * np.sqrt(variance / (variance + 1 / mean))
    return factors[:, None]


def _at_random(rng: np.random.Generator, expected: np.ndarray) -> np.ndarray:
    """Poisson arrivals, with so many expected in each part of each day."""
    parts = np.arange(expected.size).repeat(rng.poisson(expected.ravel()))
    return (parts + rng.random(len(parts))) * DAY / expected.shape[1]


def _logged(rng: np.random.Generator, history: History, share: float) -> np.ndarray:
    if (history.amount % 1).any():  # These are rates, and not counts.
        counts = rng.poisson(history.amount * share)
    else:
        counts = rng.binomial(history.amount.astype(np.int64), share)
    which = np.arange(len(counts)).repeat(counts)
    return history.start[which] + rng.random(len(which)) * history.length[which]


def _with_arrivals(settings: Simulation, grid: Grid, times: list[np.ndarray], end: float) -> Draws:
    """The simulation's random numbers, but for the arrivals."""
    from sweep.models.simulation import draws

    take, done = draws.streams(settings, len(OPTIONAL) if grid.optional else 0), 0

    def replaced(blocks: int, empty: Callable[[tuple[int, ...]], Any] = np.empty) -> Any:
        nonlocal done
        room = take(blocks, empty)
        for row, own in zip(np.asarray(room)[0], times, strict=True):
            part = own[done : done + len(row)]
            row[:] = np.pad(part, (0, len(row) - len(part)), constant_values=end + 1)
            row *= grid.arrival_rate.item()
        done += len(row)
        return room

    return replaced


def replay(backend: Backend, grid: Grid, settings: Simulation | None, history: History) -> Replayed:
    """What one station loses over the log's days, with the log scaled to the station's demand."""
    grid, (days, parts) = grid.as_chain(), history.total.shape
    assert grid.profile is not None
    demand = grid.arrival_rate.item() * DAY
    weights = grid.profile.reshape(grid.days, parts, -1).sum(2)
    planned = (demand * grid.days * weights / weights.sum())[np.arange(days) % grid.days]
    scale, covered = demand / history.daily_mean, history.covered.clip(max=1)
    is_before = covered.cumsum().reshape(covered.shape) == 0
    window = np.array([[is_before.sum() * DAY / parts], [days * DAY]], float)
    added = planned * covered * max(1 - 1 / scale, 0) * _busyness(history, planned / scale)

    count = int(np.clip(_ARRIVALS / (demand * days), *_REPLICATIONS))
    settings = settings.with_spreads(grid.outside) if settings else Simulation()
    settings = settings.model_copy(update={"replications": 2 * count})
    rng, times = np.random.default_rng(settings.seed), []
    for _ in range(count):
        others = _at_random(rng, added + planned * is_before)
        times.append(np.sort(np.r_[others, _logged(rng, history, min(scale, 1))]))
    # As many logs that follow the profile show what chance alone can do.
    times += [np.sort(_at_random(rng, planned * (covered + is_before))) for _ in range(count)]

    runs = Runs(
        grid.replace(profile=np.ones((1, 1)), tariff=None, working_hours=None),
        2 * count,
        window,
        np.zeros(0),
        False,
    )
    sums = backend.simulate(runs, partial(_with_arrivals, settings, grid, times, window[1, 0]))
    arrivals = np.maximum(sums.blocked + sums.admitted, 1).reshape(2, count)
    blocked, lost = (own.reshape(2, count) for own in (sums.blocked, sums.blocked + sums.left))
    spread = (lost / arrivals).std(1, ddof=1)
    chance = _CHANCE * np.hypot(spread[1], spread[0] / np.sqrt(count))
    total = arrivals[0].sum()
    return Replayed(blocked[0].sum() / total, lost[0].sum() / total, float(chance))
