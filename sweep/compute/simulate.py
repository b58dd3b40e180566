"""Run the simulation kernel over a grid, and turn its tallies into estimates."""

from collections import defaultdict

import jax
import numpy as np

from kernels import simulation as kernel
from kernels.station import Station
from sweep.compute import devices, shapes, tuning
from sweep.compute.chains import Grid
from sweep.recipe import Simulation

_ORDER = (*shapes.STATION, "chargers", "batteries")
_ON_SITE = (2, 4, 16, 64, 256)
_STOCK = (24, 48, 96, 144, 256, 512, 1024, 2048, 4096, 10_000)
# Blocking comes in bursts, so a trustworthy estimate needs events, and in several replications.
ENOUGH_EVENTS, ENOUGH_REPLICATIONS = 100, 10


def solve(simulation: Simulation, grid: Grid) -> Grid:
    """Each simulated variable over the grid."""
    arrays = np.broadcast_arrays(*(grid[name] for name in _ORDER))
    points = np.stack([values.ravel() for values in arrays])
    needed = np.maximum(points[3], 16), points[4], points[5:].min(0), points[6]
    tables = _ON_SITE, _ON_SITE, _STOCK, _STOCK
    sizes = np.stack(
        [np.take(t, np.searchsorted(t, n)) for t, n in zip(tables, needed, strict=True)]
    )
    # Padding changes no result, and costs a short simulation less than more compilations would.
    arrivals = points[0].sum() * (simulation.warmup + simulation.horizon) * simulation.replications
    if arrivals * shapes.arrival_seconds(sizes.max(1).sum()) < 10:
        sizes[:] = sizes.max(1, keepdims=True)
    lanes = 16384 if devices.accelerator_memory() else 256
    # Tiles that go together share the work of drawing random numbers.
    batch = max(max(4096, lanes) // simulation.replications, 1)

    parts, order = defaultdict(list), []
    for key in np.unique(sizes, axis=1).T:
        group = np.flatnonzero((sizes == key[:, None]).all(0))
        group = group[np.argsort(points[0, group], kind="stable")]
        for start in range(0, len(group), batch):
            order.append(group[start : start + batch])
            chosen = points[:, order[-1]]
            tallies = _simulate(simulation, chosen, kernel.Sizes(*key.tolist()), lanes)
            for name, values in _estimates(simulation, chosen, tallies).items():
                parts[name].append(values)
    back = np.argsort(np.concatenate(order))
    return {
        name: np.concatenate(values)[back].reshape(arrays[0].shape + values[0].shape[1:])
        for name, values in parts.items()
    }


def _simulate(simulation: Simulation, points: np.ndarray, sizes: kernel.Sizes, lanes: int) -> Grid:
    """The kernel's sums, each as (points, ..., replications)."""
    from sweep.compute import draws

    replications = simulation.replications
    count = points.shape[1] * replications
    lanes = min(lanes, 128 if count <= 128 else 1 << (count - 1).bit_length())
    window = np.array([simulation.warmup, simulation.warmup + simulation.horizon])
    profile = np.array(simulation.arrival_profile) if simulation.arrival_profile else None
    tiles = [np.minimum(np.arange(k, k + lanes), count - 1) for k in range(0, count, lanes)]
    inputs = [points[:, tile // replications] for tile in tiles]
    stations = [Station(*values[:5]) for values in inputs]
    states = [
        kernel.begin(station, *values[5:], sizes, profile is not None)
        for station, values in zip(stations, inputs, strict=True)
    ]
    running, blocks = set(range(len(tiles))), draws.blocks(simulation)
    advance = tuning.tuned(kernel.advance, donate_argnames="state")
    while running:
        block = next(blocks)
        for k in sorted(running):
            numbers = block.take(tiles[k] % replications, axis=2)
            states[k], done = advance(stations[k], states[k], numbers, window, profile)
            if done:
                running.remove(k)

    def sums(state: kernel.State) -> dict[str, jax.Array]:
        stock = kernel.finish(state.stock, window)
        others = {"depleted": stock.depleted, "busy": stock.busy, "hourly": state.hourly}
        return state.tally._asdict() | others | {"histogram": state.histogram.T}

    finished = [sums(state) for state in states]
    tallies = {}
    for name in finished[0]:
        joined = np.concatenate([tile[name] for tile in finished], axis=-1)[..., :count]
        split = joined.reshape(*joined.shape[:-1], points.shape[1], replications)
        tallies[name] = np.ascontiguousarray(np.moveaxis(split, -2, 0))
    return tallies


def _ratio(top: np.ndarray, bottom: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The ratio of the sums over replications, and its standard error by the delta method."""
    bottom = np.broadcast_to(bottom, top.shape)
    value = top.sum(-1) / bottom.sum(-1)
    spread = (top - value[..., None] * bottom).std(-1, ddof=1)
    return value, spread / np.sqrt(top.shape[-1]) / bottom.mean(-1)


def _blocking(blocked: np.ndarray, admitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Seeing no event leaves room for about one, so the error is never a confident 0."""
    value, error = _ratio(blocked, blocked + admitted)
    return value, np.maximum(error, 1 / (blocked + admitted).sum(-1))


def _quantile(counts: np.ndarray, share: float) -> np.ndarray:
    """Interpolate within the histogram along axis 1."""
    steps = np.arange(kernel.BINS)
    octave, place = np.divmod(steps, 1 << kernel.BIN_BITS)
    edges = np.ldexp(1 + place / (1 << kernel.BIN_BITS), octave + kernel.LOWEST_OCTAVE)
    below = counts.cumsum(1)
    rank = share * below[:, -1:]
    k = (below < rank).sum(1, keepdims=True)
    beyond = (np.take_along_axis(below, k, 1) - rank) / np.take_along_axis(counts, k, 1)
    value = np.where(k > 0, edges[k] - beyond * (edges[k] - edges[k - 1]), 0.0)
    return np.where(rank > 0, value, np.nan)[:, 0]


def _estimates(simulation: Simulation, points: np.ndarray, sums: Grid) -> Grid:
    horizon, chargers, batteries = simulation.horizon, points[5, :, None], points[6, :, None]
    blocked, admitted = sums["blocked"], sums["admitted"]
    pairs = {
        "blocking": _blocking(blocked, admitted),
        "throughput": _ratio(admitted, horizon),
        "p_enough": _ratio(np.maximum(horizon - sums["starved"], 0), horizon),
        "p_busy": _ratio(np.minimum(sums["busy"], horizon) * (chargers <= batteries), horizon),
        "mean_evs": _ratio(sums["on_site"], horizon),
        "mean_wait": _ratio(sums["wait"], admitted),
        "mean_full": _ratio(batteries - sums["depleted"] / horizon, 1.0),
        "mean_depleted": _ratio(sums["depleted"], horizon),
    }
    for name in "p_enough", "p_busy":
        # As for blocking, a state that was never seen may still last about one arrival's time.
        value, error = pairs[name]
        pairs[name] = np.minimum(value, 1.0), np.maximum(error, 1 / (blocked + admitted).sum(-1))
    unit, counts = np.asarray(kernel.wait_unit(Station(*points[:5]))), sums["histogram"]
    for percent in 50, 90, 99:
        error = _ratio(_quantile(counts, percent / 100), 1.0)[1]
        pairs[f"wait_p{percent}"] = _quantile(counts.sum(-1), percent / 100) * unit, error * unit
    if simulation.arrival_profile:
        hourly_blocked, hourly_admitted, hourly_wait = sums["hourly"].swapaxes(0, 1)
        pairs["blocking_by_hour"] = _blocking(hourly_blocked, hourly_admitted)
        pairs["mean_wait_by_hour"] = _ratio(hourly_wait, hourly_admitted)

    spread = (blocked > 0).sum(-1) >= min(ENOUGH_REPLICATIONS, simulation.replications)
    reliable = spread & (blocked.sum(-1) >= ENOUGH_EVENTS)
    results = {"blocking_reliability": np.where(reliable, 1, 2).astype("int8")}
    for name, (value, error) in pairs.items():
        results[name], results[f"{name}_stderr"] = value, error
    return results
