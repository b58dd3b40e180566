"""Lay a grid out for the chain kernels, so that its points share their climbs.

A *station* is one choice of everything but C and B. Its *points* are the choices of those two that
go with it. A kernel *walks* through a station's points in turn, and keeps what it has climbed from
one to the next, so their order decides how much work is shared. docs/method.md has more.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sweep.backends.base import Layers, Walks
from sweep.core.grid import Grid

# Some rows of a table of stations, ascending, with their walks.
Group = tuple[np.ndarray, Walks]
_KEY_VALUES = 2**16 - 1
Order = Callable[[Grid], Iterator[Group]]


def solve(grid: Grid, order: Order, kernel: Callable[[Walks], Layers]) -> Layers:
    """What `kernel` gives for every point, with each result as (layers, *grid.shape)."""
    table, dims = _as_table(grid)
    results: Layers = {}
    for rows, walks in order(table):
        for name, solved in kernel(walks).items():
            if len(rows) == table.shape[0]:
                results[name] = solved
            else:
                results.setdefault(name, np.empty((len(solved), *table.shape)))[:, rows] = solved
    shape, back = [grid.shape[dim] for dim in dims], 1 + np.argsort(dims)
    return {name: v.reshape(len(v), *shape).transpose(0, *back) for name, v in results.items()}


def _as_table(grid: Grid) -> tuple[Grid, list[int]]:
    """The grid as (stations, points), and the order in which that takes its dimensions."""
    own = {k: v for k, v in grid.quantities.items() if k not in ("chargers", "batteries")}
    own |= {} if grid.threshold is None else {"threshold": grid.threshold}
    varying = np.broadcast_shapes(*(values.shape for values in own.values()))
    down = [dim for dim, length in enumerate(varying) if length > 1]
    across = [dim for dim, length in enumerate(varying) if length == 1]

    def by_point(values: np.ndarray) -> np.ndarray:
        """One row serves all stations, if they have the same points."""
        shared = all(values.shape[dim] == 1 for dim in down)
        shape = [1 if shared and dim in down else n for dim, n in enumerate(grid.shape)]
        rows = 1 if shared else math.prod(varying)
        return np.broadcast_to(values, shape).transpose(down + across).reshape(rows, -1)

    table = grid.replace(
        **{name: np.broadcast_to(values, varying).reshape(-1, 1) for name, values in own.items()},
        chargers=by_point(grid.chargers),
        batteries=None if grid.batteries is None else by_point(grid.batteries),
    )
    return table, down + across


def by_meeting(table: Grid, lowest: str = "swap_bays") -> Iterator[Group]:
    """The order for finite batteries, where two climbs meet at some level.

    One climbs over full batteries, at least to the count named `lowest`. The other climbs over
    depleted ones, and can be kept for as long as the meeting does not move down it.
    """
    # Chargers beyond the number of batteries never work, so all such points are one point.
    chargers, batteries = np.broadcast_arrays(np.minimum(table.chargers, table.stock), table.stock)
    table, floor = table.replace(chargers=chargers, batteries=batteries), getattr(table, lowest)

    if len(chargers) > 1 or table.shape[1] == 1:
        # Each station has points of its own, so nothing is shared.
        depleted = np.clip(batteries - floor, 0, chargers).max(1)
        order = alike_together(depleted, batteries.max(1) - depleted, table.shape[0])
        yield np.arange(len(order)), Walks(table, order, np.arange(table.shape[1]))
        return

    # Where the climbs meet depends on the floor, but that changes the order only if C and B vary.
    both_vary = np.ptp(batteries) > 0 and np.ptp(chargers) > 0
    for rows in split(floor[:, 0] * both_vary):
        depleted = np.clip(batteries - floor[rows[0]], 0, chargers)
        keys = np.concatenate([depleted, chargers, batteries]).astype(int)
        rank = np.ravel_multi_index(tuple(keys), (int(batteries.max()) + 1,) * 3)
        _, distinct, steps = np.unique(rank, return_index=True, return_inverse=True)
        points = {"chargers": chargers[:, distinct], "batteries": batteries[:, distinct]}
        yield rows, Walks(table.take(rows).replace(**points), np.arange(len(rows)), steps)


def alike_together(first: np.ndarray, second: np.ndarray, stations: int) -> np.ndarray:
    """An order for stations with two climbs of these lengths, since each waits for its neighbours.

    It goes up and down through strips of the first length.
    """
    first, second = np.broadcast_to(first, stations), np.broadcast_to(second, stations)
    strips = np.sqrt(len(first) / 8 * (np.ptp(first) + 1) / (np.ptp(second) + 1))
    strip = (first * (min(strips, _KEY_VALUES) / (first.max() + 1))).astype(np.uint16)
    along = _as_key(second)
    along ^= (strip & 1) * np.uint16(_KEY_VALUES)  # Backwards in every other strip.
    return np.lexsort((along, strip))


def _as_key(lengths: np.ndarray) -> np.ndarray:
    """Numbers of 16 bits in the same order. NumPy sorts those in a tenth of the time."""
    least = lengths.min()
    return ((lengths - least) * min(_KEY_VALUES / (lengths.max() - least + 1), 1)).astype(np.uint16)


def by_chargers(table: Grid) -> Iterator[Group]:
    """The order for unlimited batteries: rising C, which is how far the one climb goes."""
    assert table.threshold is not None
    steps, threshold = np.arange(table.shape[1]), table.threshold[:, 0]
    if len(table.chargers) == 1:
        distinct, steps = np.unique(table.chargers[0], return_inverse=True)
        table = table.replace(chargers=distinct[None])
    most = table.chargers.max(1)
    climb = np.where(most > threshold, most, 0)
    # Stations with similar thresholds need about as many rounds of reduction at the same C.
    yield np.arange(len(threshold)), Walks(table, np.lexsort((threshold, climb)), steps)


def split(key: np.ndarray) -> Iterator[np.ndarray]:
    """The positions of each distinct value of `key`."""
    return (np.flatnonzero(key == value) for value in np.unique(key))
