"""The back end that has XLA compile the JAX kernels: for GPUs, and for CPUs without the others."""

from collections.abc import Callable, Collection, Iterator
from functools import cache, partial
from typing import Any

import jax
import numpy as np

from kernels import daily, simulation, variant, waits, walk
from kernels.station import Station
from sweep.backends import costs, devices, xla_tiles
from sweep.backends.base import (
    Days,
    Draws,
    Layers,
    Repeated,
    Runs,
    Tabulated,
    Tallies,
    Waits,
    Walks,
)
from sweep.backends.stations import station_of
from sweep.backends.walks import split
from sweep.backends.xla_tiles import Tile
from sweep.core.grid import Grid

# The lengths that the simulation's lists are compiled for.
_ON_SITE = (2, 4, 16, 64, 256)
_STOCK = (24, 48, 96, 144, 256, 512, 1024, 2048, 4096, 10_000)
# A simulation of fewer arrivals than this gains less from snug lists than compiling them costs.
_SHORT_SIMULATION = 10**7

# One call of a walk: from a tile's stations, its state, (steps, 2, lanes) points and the number of
# steps to take, to the next state and (steps, layers, results, lanes).
Step = Callable[[Station, object, np.ndarray, int], tuple[object, jax.Array]]

# These go with each compilation, because `XLA_FLAGS` would reach the user's own code too.
_CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # Left alone, XLA keeps to 256 bits even with AVX-512.
    "xla_backend_optimization_level": 2,  # Level 3 compiles for longer, and runs no faster.
}


@cache
def _for_a_cpu(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """XLA's options come and go with its versions, and it refuses one that it does not know."""
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return kernel
    return jax.jit(kernel, compiler_options=_CPU_OPTIONS)


class Xla:
    """See `sweep.backends.base.Backend`."""

    name = "xla"

    def __init__(self, device: object) -> None:
        self.device = device
        self.memory = devices.accelerator_memory(device)
        self.slowness = 0.1 if self.memory else costs.XLA_SLOWNESS

    def _tuned(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        with devices.using(self.device):
            return kernel if self.memory else _for_a_cpu(kernel)

    def queue(
        self, load: np.ndarray, capacity: np.ndarray, bays: np.ndarray, slopes: bool
    ) -> np.ndarray:
        count = len(load)
        lanes = 64 if count <= 1024 else 2**20 if self.memory else 8192
        padded = [np.pad(values, (0, -count % lanes), "edge") for values in (load, capacity, bays)]
        with devices.using(self.device):
            tiles = [
                walk.queue(*(values[start : start + lanes] for values in padded), slopes=slopes)
                for start in range(0, count, lanes)
            ]
        return np.concatenate(tiles, axis=1)[:, :count]

    def finite(self, walks: Walks, names: Collection[str], varied: tuple[str, ...]) -> Layers:
        solved = self._walk(
            walks,
            partial(walk.begin_finite, slopes=len(varied)),
            self._tuned(walk.finite),
            steps_each=2,
            climbing=walks.points.stock.max(),
            copies=1 + len(varied),
        )
        return _by_name(solved, walks, names)

    def asymptotic(
        self, walks: Walks, names: Collection[str], varied: tuple[str, ...], limit: int | None
    ) -> Layers:
        chargers, threshold = walks.points.chargers, walks.points.threshold
        assert threshold is not None
        solved = self._walk(
            walks,
            partial(walk.begin_asymptotic, slopes=len(varied)),
            partial(self._tuned(walk.asymptotic), limit=limit or None),
            steps_each=22,
            climbing=np.where(chargers > threshold, chargers, 0).max(),
            copies=1 + len(varied),
        )
        return _by_name(solved, walks, names)

    def steady_waits(self, walks: Walks, wanted: Waits) -> np.ndarray:
        unlimited = walks.points.batteries is None
        solved = self._walk(
            walks,
            walk.begin_waits,
            partial(walk.steady_waits, **wanted._asdict(), unlimited=unlimited),
            steps_each=40,
            climbing=0 if unlimited else walks.points.stock.max(),
            copies=2 + int(walks.points.capacity.max()) // 20,
        )
        return solved[0].take(walks.step_of, axis=2)

    def given_waits(self, grid: Grid, found: np.ndarray, wanted: Waits) -> np.ndarray:
        # The last level stands for all higher ones, so it can stay where it is.
        more = xla_tiles.coarse_size(found.shape[1]) - found.shape[1]
        found = np.pad(found, ((0, 0), (0, more), (0, more)))

        def solve(tile: Grid, found: np.ndarray) -> jax.Array:
            return waits.solve(station_of(tile), found, tile.chargers, tile.stock, *wanted)

        return self._side_by_side(solve, grid, found).T

    def days(self, grid: Grid, start: np.ndarray, days: Days) -> Repeated:
        count, phases, levels = start.shape
        shape = xla_tiles.fine_size(phases), xla_tiles.day_levels(levels)
        state = np.pad(start, ((0, 0), (0, shape[0] - phases), (0, shape[1] - levels)))
        averages = np.empty((count, len(days.durations), phases, levels))
        settled = np.zeros(count, bool)

        def solve(tile: Grid, *arrays: np.ndarray) -> jax.Array:
            return daily.day(station_of(tile), tile.chargers, *arrays, days.durations)

        for _ in range(days.days):
            rows = np.flatnonzero(~settled)
            arrays = state[rows], days.demand[rows], days.stock[rows]
            solved = self._side_by_side(solve, grid.take(rows), *arrays)
            end = solved[:, -1] / solved[:, -1].sum((1, 2), keepdims=True)
            change = np.abs(end - state[rows]) / (end + days.least_probability)
            settled[rows] = change.max((1, 2)) <= days.allowed_change[rows]
            averages[rows], state[rows] = solved[:, :-1, :phases, :levels], end
            if settled.all():
                break
        return Repeated(averages, state[:, :phases, :levels], settled)

    def _side_by_side(
        self, solve: Callable[..., jax.Array], grid: Grid, *arrays: np.ndarray
    ) -> np.ndarray:
        """Call `solve` on tiles of a flat grid and its `arrays`, with their points moved last."""
        count = grid.shape[0]
        lanes = 1 << (count - 1).bit_length() if self.memory else 1 if count < 4 else 8
        parts = []
        for first in range(0, count, lanes):
            rows = np.minimum(np.arange(first, first + lanes), count - 1)
            with devices.using(self.device):
                solved = solve(grid.take(rows), *(np.moveaxis(a[rows], 0, -1) for a in arrays))
            parts.append(np.moveaxis(np.asarray(solved), -1, 0))
        return np.concatenate(parts)[:count]

    def _walk(
        self,
        walks: Walks,
        begin: Callable[[int, int], object],
        step: Step,
        *,
        steps_each: int,
        climbing: float,
        copies: int,
    ) -> np.ndarray:
        """Walk every station, a tile at a time: (layers, results, stations, steps).

        A point costs about `steps_each` steps of a climb, once `climbing` steps have been taken.
        """
        grid, length = walks.points, walks.points.shape[1]
        second = grid.threshold if grid.batteries is None else grid.batteries
        assert second is not None
        inputs = [np.broadcast_to(values, grid.shape) for values in (grid.chargers, second)]
        sizes = np.take(xla_tiles.SIZES, np.searchsorted(xla_tiles.SIZES, grid.capacity[:, 0] + 1))
        results = None
        for rows in (walks.order[alike] for alike in split(sizes[walks.order])):
            size, walking = int(sizes[rows[0]]), length * steps_each
            if self.memory:
                tile = xla_tiles.gpu_tile(size, len(rows) * length, self.memory, copies)
            else:
                tile = xla_tiles.cpu_tile(size, len(rows), walking, climbing)
            for part in _tiles(rows, tile.lanes, walking > 3 * climbing):
                points = np.stack([values[part] for values in inputs])
                with devices.using(self.device):
                    state = begin(tile.size, tile.lanes)
                    solved = _walk_tile(tile, station_of(grid.take(part)), points, state, step)
                if results is None:
                    results = np.empty((*solved.shape[:2], *grid.shape))
                results[:, :, part] = solved
        assert results is not None
        return results

    def variant(self, chains: Tabulated) -> np.ndarray:
        # Each shape is compiled anew, so the levels and the lanes are padded to powers of two.
        levels, phases = chains.live.shape
        padded, lanes = (1 << (n - 1).bit_length() for n in (max(levels, 64), chains.points))
        lanes = max(lanes, 4 if phases <= 64 else 1)
        tables = np.zeros((padded, len(chains.tables), phases, lanes))
        for k, table in enumerate(chains.tables):
            points = np.minimum(np.arange(lanes), len(table) - 1)
            tables[:levels, k] = table[points].transpose(1, 2, 0)
        live = np.pad(chains.live, ((0, padded - levels), (0, 0)))
        with devices.using(self.device):
            solve = self._tuned(variant.averages)
            found = solve(tables, live, chains.steps, chains.targets, np.array(levels - 1))
            return np.asarray(found)[:, : chains.points]

    def simulate(self, runs: Runs, draws: Callable[[], Draws]) -> Tallies:
        grid = runs.grid
        working = np.minimum(grid.chargers, grid.stock)
        needed = np.maximum(grid.capacity, 16), grid.swap_bays, working, grid.stock
        tables = _ON_SITE, _ON_SITE, _STOCK, _STOCK
        sizes = np.stack(
            [np.take(t, np.searchsorted(t, n)) for t, n in zip(tables, needed, strict=True)]
        )
        if grid.arrival_rate @ runs.window[1] * runs.replications < _SHORT_SIMULATION:
            sizes[:] = sizes.max(1, keepdims=True)
        groups = list(split(np.unique(sizes, axis=1, return_inverse=True)[1].ravel()))
        parts = []
        for rows in groups:
            own = runs._replace(grid=grid.take(rows), window=runs.window[:, rows])
            with devices.using(self.device):
                lists = simulation.Sizes(*sizes[:, rows[0]].tolist())
                parts.append(_simulate(own, lists, 16384 if self.memory else 256, draws()))
        back = np.argsort(np.concatenate(groups))
        return Tallies._make(np.concatenate(values)[back] for values in zip(*parts, strict=True))


def _by_name(solved: np.ndarray, walks: Walks, names: Collection[str]) -> Layers:
    every = walk.metric_names(station_of(walks.points))
    return {name: solved[:, every.index(name)].take(walks.step_of, axis=2) for name in names}


def _tiles(rows: np.ndarray, lanes: int, long_walks: bool) -> Iterator[np.ndarray]:
    """The stations of each tile. Long walks are cut into runs, so it takes what divides well."""
    while len(rows):
        count = min(len(rows), lanes)
        if long_walks and lanes // count * count < 0.85 * lanes:
            count = lanes // (lanes // count + 1)
        yield rows[:count]
        rows = rows[count:]


def _walk_tile(
    tile: Tile, stations: Station, points: np.ndarray, state: object, step: Step
) -> np.ndarray:
    """Solve `points`, (2, stations, points), in one tile: (layers, results, stations, points).

    With lanes to spare, each station's points are cut into runs that go side by side. Padding
    repeats the last lane or point, which adds no climbing.
    """
    _, count, length = points.shape
    run_length = -(-length // (tile.lanes // count))
    runs = -(-length // run_length)
    row, run = np.divmod(np.minimum(np.arange(tile.lanes), count * runs - 1), runs)
    station = stations.spread(row, 0)
    parts = []
    for start in range(0, run_length, tile.steps):
        steps = min(tile.steps, run_length - start)
        column = np.minimum(run * run_length + start + np.arange(steps)[:, None], length - 1)
        batch = np.ones((tile.steps, 2, tile.lanes))
        batch[:steps] = points[:, row, column].swapaxes(0, 1)
        state, solved = step(station, state, batch, steps)
        parts.append(np.moveaxis(np.asarray(solved)[:steps, ..., : count * runs], 0, -1))
    joined = np.concatenate(parts, axis=-1)
    return joined.reshape(*joined.shape[:2], count, -1)[..., :length]


def _simulate(runs: Runs, sizes: simulation.Sizes, most_lanes: int, draws: Draws) -> Tallies:
    """Each replication of each point takes a lane. All tiles share the work of drawing numbers."""
    points = runs.grid.shape[0]
    count = points * runs.replications
    lanes = min(most_lanes, max(128, 1 << (count - 1).bit_length()))
    tiles = [np.minimum(np.arange(k, k + lanes), count - 1) for k in range(0, count, lanes)]
    setups, states, schedules = [], [], runs.schedule
    for tile in tiles:
        grid, window = (
            runs.grid.take(tile // runs.replications),
            runs.window[:, tile // runs.replications],
        )
        hours = np.arange(24.0 * grid.days * (grid.profile is not None))
        by_time = hours, grid.profile, schedules[tile // runs.replications]
        setups.append(simulation.Setup(station_of(grid), window, *by_time, runs.wait_limits))  # type: ignore[arg-type]
        states.append(
            simulation.begin(setups[-1], grid.chargers, grid.stock, sizes, runs.stocks_by_hour)
        )
    running = set(range(len(tiles)))
    while running:
        block = np.ascontiguousarray(draws(1).swapaxes(1, 2))
        for k in sorted(running):
            numbers = block.take(tiles[k] % runs.replications, axis=2)
            states[k], done = simulation.advance(setups[k], states[k], numbers)
            if done:
                running.remove(k)

    finished = [simulation.finish(*pair) for pair in zip(setups, states, strict=True)]
    sums = {}
    for name in Tallies._fields:
        joined = np.moveaxis(np.concatenate([tile[name] for tile in finished], axis=-1), -1, 0)
        sums[name] = joined[:count].reshape(points, runs.replications, *joined.shape[1:])
    return Tallies(**sums)
