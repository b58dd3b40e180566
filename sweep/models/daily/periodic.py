"""Find the distribution that a day, or a week, takes back to itself.

A quiet night makes most stations forget their start, and a few days are enough. A large stock near
the charger threshold remembers for months. There a small change over one day proves little, so the
change that is allowed shrinks with the memory, and Anderson's acceleration shortens the wait.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.backends.base import Backend, Days
from sweep.backends.stations import ample_throughput, station_of
from sweep.core.grid import DAY, Grid

# Each probability has to settle to this share of itself, or of `_FLOOR` if it is smaller.
_TOLERANCE, _FLOOR = 1e-9, 1e-12
_PLAIN_DAYS, _REMEMBERED_DAYS, MOST_DAYS = 3, 30, 600
# No station forgets its start in fewer charge times than this, so they need few digits.
_WARMUP_CHARGES = 20


class Segments(NamedTuple):
    """The period, cut wherever an hour or a part of any profile ends."""

    starts: np.ndarray  # In ticks.
    ticks: int  # Of the whole period.
    days: int

    @classmethod
    def of(cls, grid: Grid) -> "Segments":
        counts = [24 * grid.days, *(values.shape[-1] for values in grid.by_time.values())]
        ticks = math.lcm(*counts)
        starts = np.concatenate([np.arange(0, ticks, ticks // count) for count in counts])
        return cls(np.unique(starts), ticks, grid.days)

    @property
    def durations(self) -> np.ndarray:
        return np.diff(self.starts, append=self.ticks) * (self.days * DAY) / self.ticks

    def among(self, parts: int) -> np.ndarray:
        """Which of the period's equal parts each segment lies in."""
        return self.starts // (self.ticks // parts)

    def along(self, profile: np.ndarray) -> np.ndarray:
        """A flat grid's profile in each segment."""
        return profile[:, self.among(profile.shape[1])]

    def demand(self, grid: Grid) -> np.ndarray:
        """Each point's arrival rate in each segment over its mean."""
        assert grid.profile is not None
        return self.along(grid.profile / grid.profile.mean(1, keepdims=True))

    def stock(self, grid: Grid) -> np.ndarray:
        """The batteries that are kept full or on charge in each segment."""
        target = np.full((1, len(self.starts)), np.inf)
        target = target if grid.stock_target is None else self.along(grid.stock_target)
        return np.minimum(target, grid.stock[:, None])


def in_use(grid: Grid) -> Grid:
    """The same points without the batteries that no stock target ever calls for."""
    if grid.stock_target is None:
        return grid
    return grid.replace(batteries=np.minimum(grid.stock, grid.stock_target.max(-1)))


def memory_days(grid: Grid) -> np.ndarray:
    """More days than the slowest disturbance takes to fade by a factor of e.

    The slowest is a random walk without drift, over the spare batteries or the queue. With L levels
    and r steps a day each way, it takes L²/(π²r).
    """
    grid = in_use(grid)
    station = station_of(grid)
    charging = station.charges(grid.stock, grid.chargers)
    serving = np.minimum(charging, station.swaps(grid.swap_bays, grid.stock))
    levels = np.maximum(grid.stock - grid.chargers, 0) + grid.capacity
    return 1 + (levels**2 / (4 * serving) + 1 / grid.charge_rate + 1 / grid.swap_rate) / DAY


def _guess(grid: Grid, segments: Segments) -> np.ndarray:
    """An empty station, whose stock is a birth–death chain under the day's mean flow of swaps."""
    flow = ample_throughput(grid, segments.demand(grid)) @ segments.durations / (grid.days * DAY)
    levels = np.arange(grid.stock.max())
    station = station_of(grid).spread(slice(None), None)
    charging = station.charges(in_use(grid).stock[:, None] - levels, grid.chargers[:, None])
    ratios = np.log(charging / flow[:, None])
    logarithms = np.pad(ratios.cumsum(1), ((0, 0), (1, 0)))
    start = np.zeros((len(flow), int(grid.capacity.max()) + 1, len(levels) + 1))
    start[:, 0] = np.exp(logarithms - logarithms.max(1, keepdims=True))
    return start / start.sum((1, 2), keepdims=True)


def _accelerated(days: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The mixture of these days' ends whose mixture of changes is least, relative to each state."""
    ends, changes = (np.array(part) for part in zip(*days, strict=True))
    scaled = changes / (ends[-1] + _FLOOR)
    steps = np.diff(scaled, axis=0)
    lengths = np.linalg.norm(steps, axis=1) + 1e-300
    if not np.isfinite(lengths).all():
        return ends[-1]
    weights = np.linalg.lstsq(steps.T / lengths, scaled[-1], rcond=1e-11)[0] / lengths
    mixture = np.maximum(ends[-1] - weights @ np.diff(ends, axis=0), 0)
    return mixture / mixture.sum()


def settle(
    grid: Grid, segments: Segments, backend: Backend
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows of a flat grid as they settle, with their averages: (rows, segments, n, b).

    A row that has not settled after `MOST_DAYS` periods never comes.
    """
    rows, start = np.arange(grid.shape[0]), _guess(grid, segments)
    demand, stock = segments.demand(grid), segments.stock(grid)
    allowed = _TOLERANCE / memory_days(grid)
    count, warmup = _PLAIN_DAYS, np.minimum(_WARMUP_CHARGES / grid.charge_rate, DAY)
    history: dict[int, deque] = defaultdict(lambda: deque(maxlen=_REMEMBERED_DAYS))
    for _ in range(MOST_DAYS - _PLAIN_DAYS):
        by_segment = segments.durations, demand[rows], stock[rows]
        days = Days(*by_segment, count, warmup[rows], allowed[rows], _FLOOR)
        averages, end, settled = backend.days(grid.take(rows), start, days)
        if settled.any():
            yield rows[settled], averages[slice(None) if settled.all() else settled]
        rows, start, change = rows[~settled], end[~settled], (end - start)[~settled]
        if not len(rows):
            return
        for k, row in enumerate(rows if count == 1 else ()):
            history[row].append((start[k].flatten(), change[k].ravel()))
            if len(history[row]) > 1:
                start[k] = _accelerated(history[row]).reshape(start[k].shape)
        count, warmup = 1, 0 * warmup
