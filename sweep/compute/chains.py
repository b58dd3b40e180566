"""Lay a grid out for the chain kernels, so that its points share their climbs.

A *station* is one choice of λ, ν, μ, N and S, and takes a lane. Its *points* are the choices of
C and B that go with it, which the lane visits in turn.
"""

import math
from collections.abc import Iterator

import numpy as np

from kernels import walk
from kernels.station import Metrics, Station
from sweep.compute import devices, shapes, tuning
from sweep.compute.shapes import Tile

Grid = dict[str, np.ndarray]


def solve(
    model: str, grid: Grid, threshold: np.ndarray, *, slopes: bool, limit: int | None
) -> dict[str, np.ndarray]:
    """Each metric as (1, *grid), or as (3, *grid) with its derivatives by ln ν and ln μ."""
    shape = np.broadcast_shapes(*(values.shape for values in grid.values()))
    varying = np.broadcast_shapes(*(grid[name].shape for name in shapes.STATION))
    outer = [d for d in range(len(shape)) if varying[d] > 1]
    order = outer + [d for d in range(len(shape)) if varying[d] == 1]
    count = math.prod(varying)

    def by_station(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, varying).ravel()

    def by_point(values: np.ndarray) -> np.ndarray:
        """(stations, points), with one row if all stations have the same points."""
        shared = all(values.shape[d] == 1 for d in outer)
        full = [1 if shared and d in outer else length for d, length in enumerate(shape)]
        return np.broadcast_to(values, full).transpose(order).reshape(1 if shared else count, -1)

    stations = np.stack([by_station(grid[name]) for name in shapes.STATION])
    chargers = by_point(grid["chargers"])
    if model == "finite":
        groups = _finite_groups(stations, chargers, by_point(grid["batteries"]))
    else:
        groups = _asymptotic_groups(stations, chargers, by_station(threshold))

    layers = 3 if slopes else 1
    results = np.empty((layers, len(Metrics._fields), count, chargers.shape[1]))
    for rows, first, second, spread, depth in groups:
        size = int(_sizes(stations[3, rows[0]]))
        if memory := devices.accelerator_memory():
            tile = shapes.gpu_tile(size, len(rows) * first.shape[1], memory, slopes)
        else:
            tile = shapes.choose_tile(model, size, len(rows), first.shape[1], depth)
        long_walks = first.shape[1] * shapes.STEPS_PER_POINT[model] > 3 * depth
        for part in _tiles(rows, tile.lanes, long_walks):
            pairs = (a if len(a) == 1 else a[part] for a in (first, second))
            points = np.stack([np.broadcast_to(a, (len(part), first.shape[1])) for a in pairs])
            solved = _walk(model, tile, stations[:, part], points, slopes, limit)
            results[:, :, part] = solved if spread is None else solved.take(spread, axis=-1)

    results = results.reshape(*results.shape[:2], *(shape[d] for d in order))
    results = results.transpose(1, 0, *(2 + np.argsort(order)))
    metrics = dict(zip(Metrics._fields, results, strict=True))
    if model == "finite":
        np.copyto(metrics["p_busy"], 0.0, where=grid["chargers"] > grid["batteries"])
    return metrics


# The stations' rows; two inputs for each point; where each point of the grid is among those
# points, unless they are the grid's own; and the height of the longest climb.
Group = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | None, float]


def _tiles(rows: np.ndarray, lanes: int, long_walks: bool) -> Iterator[np.ndarray]:
    """The stations of each tile. Long walks are folded, so a tile takes what divides well."""
    while len(rows):
        count = min(len(rows), lanes)
        if long_walks and lanes // count * count < 0.85 * lanes:
            count = lanes // (lanes // count + 1)
        yield rows[:count]
        rows = rows[count:]


def _sizes(capacity: np.ndarray) -> np.ndarray:
    return np.take(shapes.SIZES, np.searchsorted(shapes.SIZES, capacity + 1))


def _split(key: np.ndarray) -> Iterator[np.ndarray]:
    return (np.flatnonzero(key == value) for value in np.unique(key))


def _finite_groups(
    stations: np.ndarray, chargers: np.ndarray, batteries: np.ndarray
) -> Iterator[Group]:
    # Chargers beyond the number of batteries never work, so all such points are one point.
    chargers, batteries = np.broadcast_arrays(np.minimum(chargers, batteries), batteries)
    bays, sizes = stations[4], _sizes(stations[3])

    def meeting(rows: np.ndarray | slice, bays: np.ndarray) -> np.ndarray:
        return np.clip(batteries[rows] - bays, 0, chargers[rows])

    if len(chargers) > 1:
        for rows in _split(sizes):
            depleted = meeting(rows, bays[rows, None]).max(1)
            deepest = batteries[rows].max(1)
            # A tile climbs as far as its highest lane on either side, so like goes with like.
            rows = rows[np.lexsort((deepest - depleted, np.sqrt(depleted).astype(int)))]
            yield rows, chargers, batteries, None, deepest.max()
        return
    span = batteries.max() + 1
    # The best order of the points depends on S only if both C and B vary.
    crossed = np.ptp(batteries) > 0 and np.ptp(chargers) > 0
    for rows in _split(sizes + 1000 * bays * crossed):
        depleted = meeting(slice(1), bays[rows[0]])
        key = np.ravel_multi_index(
            tuple(a.astype(int) for a in (depleted, chargers, batteries)), (int(span),) * 3
        )
        _, kept, spread = np.unique(key[0], return_index=True, return_inverse=True)
        yield rows, chargers[:, kept], batteries[:, kept], spread, span


def _asymptotic_groups(
    stations: np.ndarray, chargers: np.ndarray, threshold: np.ndarray
) -> Iterator[Group]:
    spread = None
    if len(chargers) == 1:
        distinct, spread = np.unique(chargers[0], return_inverse=True)
        chargers = distinct[None]
    most = chargers.max(1)
    depth = np.where(most > threshold, most, 0)
    for rows in _split(_sizes(stations[3])):
        # Stations with like thresholds need about as many rounds at the same C.
        rows = rows[np.lexsort((threshold[rows], depth[rows]))]
        yield rows, chargers, threshold[:, None], spread, depth[rows].max()


def _walk(
    model: str,
    tile: Tile,
    stations: np.ndarray,
    points: np.ndarray,
    slopes: bool,
    limit: int | None,
) -> np.ndarray:
    """Solve `points`, (2, stations, points), in one tile: (layers, metrics, stations, points).

    With lanes to spare, each station's points are cut into runs that go side by side. Padding
    repeats the last lane or point, which adds no climbing.
    """
    _, count, length = points.shape
    run = -(-length // (tile.lanes // count))
    folds = -(-length // run)
    lanes = np.minimum(np.arange(tile.lanes), count * folds - 1)
    station = Station(*stations[:, lanes // folds])
    state = walk.begin(model=model, size=tile.size, lanes=tile.lanes, slopes=slopes)
    results = np.empty((3 if slopes else 1, len(Metrics._fields), count * folds, run))
    advance = tuning.tuned(walk.walk, static_argnames="model")
    for start in range(0, run, tile.steps):
        steps = min(tile.steps, run - start)
        index = (lanes % folds * run)[None] + start + np.arange(steps)[:, None]
        batch = np.ones((tile.steps, 2, tile.lanes))
        batch[:steps] = points[:, lanes // folds, np.minimum(index, length - 1)].swapaxes(0, 1)
        state, solved = advance(station, state, batch, steps, limit, model=model)
        solved = np.asarray(solved)[:steps, :, :, : count * folds]
        results[..., start : start + steps] = np.moveaxis(solved, 0, -1)
    return results.reshape(*results.shape[:2], count, -1)[..., :length]
