"""The seam between laying out points and running kernels on them."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from sweep.core.grid import Grid

# What a kernel gives, by name: each (layers, stations, columns). The first layer is the value, and
# any others are its derivatives by the logarithms of the rates that are varied.
Layers = dict[str, np.ndarray]
# Simulated arrivals come in blocks of this many.
BLOCK = 1024
# The next n blocks of random numbers, as (streams, replications, n·BLOCK): the times of arrivals at
# rate 1, and swap and charge times with mean 1. Unless the station is plain, an exponential number
# follows for each optional parameter of `Station`. A second argument replaces `np.empty`.
Draws = Callable[..., np.ndarray]


class Walks(NamedTuple):
    """Stations, and the points that each walks through. `sweep.backends.walks` makes them."""

    points: Grid  # (stations, steps). Only the chargers and batteries vary along a row.
    order: np.ndarray  # Of the stations, so that neighbours are about as much work.
    step_of: np.ndarray  # For each column of the result, the step that solves it.

    def take(self, rows: np.ndarray) -> "Walks":
        """The walks of these stations, which are in ascending order."""
        order = np.searchsorted(rows, self.order[np.isin(self.order, rows)])
        return Walks(self.points.take(rows), order, self.step_of)


class Days(NamedTuple):
    """How to repeat a day, or a week, that is cut into segments of steady demand."""

    durations: np.ndarray  # (segments,)
    demand: np.ndarray  # (points, segments): the arrival rate over its mean.
    stock: np.ndarray  # (points, segments): the batteries to keep full or on charge.
    days: int  # The most repetitions.
    warmup: np.ndarray  # (points,): a time from the start, under a day, that needs few digits.
    # A point has settled when a day changes no probability by more than this share of itself,
    allowed_change: np.ndarray
    least_probability: float  # or of this, if it is smaller.


class Repeated(NamedTuple):
    """Distributions over (n, b). The averages count where a point has settled, and else its end."""

    averages: np.ndarray  # (points, segments, n, b)
    end: np.ndarray  # (points, n, b)
    settled: np.ndarray


class Waits(NamedTuple):
    """What is wanted of the wait. A kernel gives a row for each limit, and then for each tail."""

    limits: np.ndarray  # Ascending times, for the share of EVs that wait longer.
    tails: np.ndarray  # Shares, for the time after which no more than those still wait.


class Tabulated(NamedTuple):
    """The irreducible chains of some points, which have the same states and differ in their
    rates."""

    points: int
    # The rate of each move, and then whatever else is to be averaged. Each broadcasts to
    # (points, levels, phases).
    tables: list[np.ndarray]
    live: np.ndarray  # (levels, phases): the chain's states. At the top level, they come last.
    steps: np.ndarray  # (moves,): by how much each changes the level: −1, 0 or 1.
    targets: np.ndarray  # (moves, phases): the phase that each leads to, or −1 for none.


class Runs(NamedTuple):
    """Stations to simulate, each `replications` times."""

    grid: Grid  # Flat, with batteries.
    replications: int
    window: np.ndarray  # (2, points): when measuring begins, and when it ends.
    wait_limits: np.ndarray
    stocks_by_hour: bool

    @property
    def schedule(self) -> np.ndarray:
        """The stock target and the price in equal parts of the period: (points, parts, 2).

        Without either there are no parts, and every charger works whenever it can.
        """
        grid, given = self.grid, (self.grid.stock_target, self.grid.tariff)
        if all(values is None for values in given):
            return np.zeros((*grid.shape, 0, 2))
        stock, price = grid.stock[:, None], np.zeros((*grid.shape, 1))
        both = stock if given[0] is None else np.minimum(given[0], stock)
        pair = both, price if given[1] is None else given[1]
        parts = math.lcm(24 * grid.days, *(values.shape[1] for values in pair))
        return np.stack([values.repeat(parts // values.shape[1], 1) for values in pair], -1)


class Tallies(NamedTuple):
    """Sums over the window. Each is (points, replications), and then as noted."""

    blocked: np.ndarray
    admitted: np.ndarray
    left: np.ndarray  # Of the admitted, those that gave up.
    wait: np.ndarray
    on_site: np.ndarray  # The time that EVs spent on site.
    starved: np.ndarray  # The time for which a free bay and an EV lacked a battery.
    depleted: np.ndarray  # The time that batteries spent depleted.
    busy: np.ndarray  # The time with no idle charger.
    drained: np.ndarray  # How many more batteries were depleted at the end than at the start.
    priced: np.ndarray  # With a tariff: the time spent charging, times its price.
    arrivals_by_hour: (
        np.ndarray
    )  # (3, hours of the period) with a profile: blocked, admitted and wait.
    stocks_by_hour: np.ndarray  # (2, 24) if asked for: the time spent depleted, and charging.
    late: np.ndarray  # (limits,): the EVs that waited longer than each.
    histogram: np.ndarray  # (bins,): of the waits. The last has those who gave up.


class Backend(Protocol):
    """Runs kernels on one device. NumPy arrays go in and come out."""

    device: object
    slowness: float  # Its time over that in `sweep.backends.costs`, roughly.

    @property
    def name(self) -> str: ...

    def queue(
        self, load: np.ndarray, capacity: np.ndarray, bays: np.ndarray, slopes: bool
    ) -> np.ndarray:
        """The shares that M/M/S/N blocks and admits, as (2, points).

        With `slopes`, two more rows have their derivatives by ln(λ/ν).
        """

    def finite(self, walks: Walks, names: Collection[str], varied: tuple[str, ...]) -> Layers:
        """These metrics of the chain with finitely many batteries.

        `varied` names no rates, or all that the stations have but λ.
        """

    def asymptotic(
        self, walks: Walks, names: Collection[str], varied: tuple[str, ...], limit: int | None
    ) -> Layers:
        """Their limits, by the fixed point with a `limit` on its steps, or by cyclic reduction if
        that is 0. If it is None, the back end chooses the method."""

    def steady_waits(self, walks: Walks, wanted: Waits) -> np.ndarray:
        """The waits under steady demand, with batteries or not: (rows, stations, columns)."""

    def given_waits(self, grid: Grid, found: np.ndarray, wanted: Waits) -> np.ndarray:
        """The waits of a flat grid, as (rows, points), if admitted EVs find (n, b) as in `found`.

        That is (points, size, size), for a size above every N. Its last level includes the higher.
        """

    def days(self, grid: Grid, start: np.ndarray, days: Days) -> Repeated:
        """Take a distribution for each point of a flat grid through days, until it settles."""

    def variant(self, chains: Tabulated) -> np.ndarray:
        """The time average of each table, as (tables, points)."""

    def simulate(self, runs: Runs, draws: Callable[[], Draws]) -> Tallies:
        """Simulate. Each call of `draws` starts the random numbers from their beginning."""
