"""The seam between laying out points and running kernels on them."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from sweep.core.grid import Grid

# What a kernel gives, by name: each (layers, stations, points). The first layer is the value.
# With slopes there are two more, its derivatives by ln ν and by ln μ.
Layers = dict[str, np.ndarray]
# Simulated arrivals come in blocks of this many.
BLOCK = 1024
# The next n blocks of random numbers, as (3, replications, n·BLOCK): the times of arrivals at
# rate 1, and swap and charge times with mean 1.
Draws = Callable[[int], np.ndarray]


class Waits(NamedTuple):
    """What is wanted of the wait. A kernel gives a row for each limit, and then for each tail."""

    limits: np.ndarray  # Ascending times, for the share of EVs that wait longer.
    tails: np.ndarray  # Shares, for the time after which no more than those still wait.


class Runs(NamedTuple):
    """Stations to simulate, each `replications` times."""

    grid: Grid  # Flat, with batteries.
    replications: int
    window: np.ndarray  # (2, points): when measuring begins, and when it ends.
    wait_limits: np.ndarray
    stocks_by_hour: bool


class Tallies(NamedTuple):
    """Sums over the window. Each is (points, replications), and then as noted."""

    blocked: np.ndarray
    admitted: np.ndarray
    wait: np.ndarray
    on_site: np.ndarray  # The time that EVs spent on site.
    starved: np.ndarray  # The time for which a free bay and an EV lacked a battery.
    depleted: np.ndarray  # The time that batteries spent depleted.
    busy: np.ndarray  # The time with no idle charger.
    drained: np.ndarray  # How many more batteries were depleted at the end than at the start.
    arrivals_by_hour: np.ndarray  # (3, 24) with a profile: blocked, admitted and wait.
    stocks_by_hour: np.ndarray  # (2, 24) if asked for: the time spent depleted, and charging.
    late: np.ndarray  # (limits,): the EVs that waited longer than each.
    histogram: np.ndarray  # (bins,): of the waits.


class Backend(Protocol):
    """Runs kernels on one device. NumPy arrays go in and come out.

    The chain kernels take *walks*: a `Grid` of shape (stations, points), in which only the
    chargers and batteries vary along a row. `sweep.backends.walks` makes them.
    """

    name: str
    device: object
    slowness: float  # Its time over that in `sweep.backends.costs`, roughly.

    def queue(
        self, load: np.ndarray, capacity: np.ndarray, bays: np.ndarray, slopes: bool
    ) -> np.ndarray:
        """The shares that M/M/S/N blocks and admits, as (2, points).

        With `slopes`, two more rows have their derivatives by ln(λ/ν).
        """

    def finite(self, walks: Grid, slopes: bool) -> Layers:
        """The metrics of the chain with finitely many batteries."""

    def asymptotic(self, walks: Grid, slopes: bool, max_iterations: int | None) -> Layers:
        """Their limits, by cyclic reduction, or by the fixed point if its steps are capped."""

    def steady_waits(self, walks: Grid, wanted: Waits) -> np.ndarray:
        """The waits under steady demand, with finite batteries or not: (rows, stations, points)."""

    def given_waits(self, grid: Grid, seen: np.ndarray, wanted: Waits) -> np.ndarray:
        """The waits of a flat grid, as (rows, points), if admitted EVs find (n, b) as in `seen`.

        That is (points, size, size), for a size above every N. Its last level includes the higher.
        """

    def day(
        self, grid: Grid, start: np.ndarray, arrivals: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        """Take distributions over (b, n), one for each point of a flat grid, through a day.

        `arrivals` has each point's rate in each segment of the day. The result is (points,
        segments + 1, b, n): the average in each segment, and then the distribution at the end.
        """

    def simulate(self, runs: Runs, draws: Callable[[], Draws]) -> Tallies:
        """Simulate. Each call of `draws` starts the random numbers from their beginning."""
