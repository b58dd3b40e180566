"""The fast paths against the ordinary solvers, on fresh stations: `python -m
benchmarks.fast_paths`.

Each build that this processor can run gets its own share of POINTS points, by default ten million.
The fast paths are called directly, so a point that their checks accept is compared whatever its
call's size.
"""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.common import header, main, row
from kernels import bounds
from kernels.native import library
from sweep.backends import devices, fast_paths, walks, windows
from sweep.backends.base import Walks
from sweep.backends.native import Native
from sweep.backends.stations import reachable, station_of
from sweep.core.grid import Grid
from sweep.core.variables import AVERAGES

NAMES = ["blocking", *(variable.name for variable in AVERAGES)]
STEPS = 24  # The charger counts of each station with unlimited batteries.


class Outcome(NamedTuple):
    tried: Walks
    is_accepted: np.ndarray  # (stations, points)
    error: np.ndarray  # The same: the worst of any metric, as a share of the promise.


def stations(rng: np.random.Generator, count: int, capacity: int, kernel: str) -> Grid:
    """A third has loads near 1, a third patience, a third a fleet; many are near the threshold."""

    def spread(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), (count, 1)))

    def sometimes(share: float, values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        return np.where(rng.random((count, 1)) < share, values, otherwise)

    bays = sometimes(
        0.8, np.minimum(np.floor(spread(1, 5)), capacity), np.floor(spread(1, capacity + 1))
    )
    load, one = sometimes(1 / 3, spread(0.3, 3), spread(1e-4, 1e4)), np.ones((count, 1))
    optional = {"abandon_rate": sometimes(1 / 3, spread(1e-3, 1e2) / (load * bays), 0)}
    optional["fleet"] = sometimes(1 / 3, capacity + np.floor(spread(1, 300)) - 1, np.inf)
    grid = Grid(one, 1 / (load * bays), one, bays, capacity * one, one, optional=optional)
    # The charge rate puts the threshold anywhere, or just beside a whole number of chargers.
    beside = np.floor(spread(1, 200)) * (1 + rng.choice([-1, 1], (count, 1)) * spread(1e-9, 1e-2))
    threshold = sometimes(0.3, beside, spread(0.3, 200))
    grid = grid.replace(charge_rate=bounds.threshold(np, station_of(grid), capacity) / threshold)
    chargers = np.maximum(np.rint(threshold * sometimes(0.5, one, spread(0.2, 3))), 1)
    if kernel == "spectral":
        grid = grid.replace(chargers=np.maximum(chargers - STEPS // 2, 1) + np.arange(STEPS))
    else:
        batteries = bays + 12 + np.rint(chargers * spread(0.3, 1.5) + spread(1, 100))
        grid = grid.replace(chargers=np.minimum(chargers, batteries), batteries=batteries)
    return reachable(grid.replace(threshold=bounds.threshold(np, station_of(grid), capacity)))


def outcome(backend: Native, kernel: str, table: Grid) -> Outcome:
    order = walks.by_chargers if kernel == "spectral" else walks.by_meeting
    tried = next(order(table))[1]
    found = backend.fast(kernel, tried, NAMES)
    right = (
        backend.asymptotic(tried, NAMES, (), 0)
        if kernel == "spectral"
        else backend.finite(tried, NAMES, ())
    )
    errors = (fast_paths.error_over_promise(table, found[n][0], right[n][0]) for n in NAMES)
    return Outcome(tried, found["doubt"][0] < 1, np.max(list(errors), axis=0))


def outcomes(build: str, kernel: str, points: int, seed: int) -> Iterator[Outcome]:
    """Batches of one capacity each. Small capacities come more often, since they cost less."""
    backend = Native(build, devices.cpus()[0], os.cpu_count() or 1)
    backend.uses_fast_paths, rng = False, np.random.default_rng(seed)
    each = STEPS if kernel == "spectral" else 1
    count = min(max(points // each // 40, 16), 2000)
    while points > 0:
        table = stations(rng, count, int(np.exp(rng.uniform(0, np.log(61)))), kernel)
        if kernel == "spectral":
            suits = fast_paths.suits_spectral(table, however_few=True)
        else:
            suits = fast_paths.suits_strides(table, windows.of(table), however_few=True)
        if suits.any():
            points -= each * suits.sum()
            yield outcome(backend, kernel, table.take(np.flatnonzero(suits)))


def accuracy() -> None:
    points, builds = int(float(os.environ.get("POINTS", 1e7))), library.usable()
    header("build", "method", "points", "refused", "worst error over the promise")
    for seed, build in enumerate(builds, int(os.environ.get("SEED", 1))):
        for kernel, share in ("spectral", 0.8), ("strides", 0.2):
            tried = refused = worst = 0
            for _, is_accepted, error in outcomes(
                build, kernel, int(share * points / len(builds)), seed
            ):
                tried, refused = tried + is_accepted.size, refused + (~is_accepted).sum()
                worst = max(worst, error[is_accepted].max(initial=0))
            row(build, kernel, f"{tried:,}", f"{refused / tried:.1%}", f"{worst:.2g}")


if __name__ == "__main__":
    main(__doc__, {"accuracy": accuracy})
