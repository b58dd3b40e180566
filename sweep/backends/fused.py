"""Solve walks with one fused CUDA kernel. Nothing here checks it: `sweep.backends.cuda` does."""

from collections.abc import Collection

import numpy as np

from kernels.native.cuda import launch, nvrtc, source
from kernels.station import Station
from sweep.backends import cache, gpus, windows
from sweep.backends.base import Layers, Walks

# The most points of a launch. Their results take up to 400 MB of the device.
_POINTS = 2**22
# A walk is cut into runs for idle lanes only if each run keeps this many steps.
_SHORTEST_RUN = 8


def binary(kernel: source.Kernel, architecture: str) -> launch.Binary:
    """From the cache, or else compiled now."""
    text = kernel.source()
    key = cache.key(text, source.headers(), nvrtc.OPTIONS, nvrtc.version(), architecture)
    if (image := cache.read(f"{key}.cubin")) is None:
        cache.write(f"{key}.cubin", image := nvrtc.build(text, architecture)[0])
    return launch.Binary(kernel, key, image)


def solve(code: launch.Binary, device: object, walks: Walks, names: Collection[str]) -> Layers:
    """These metrics, for stations that all have the kernel's capacity."""
    grid, gpu = walks.points, gpus.describe(device)
    assert gpu
    count, steps = grid.shape
    walks, window = windows.narrowed(walks)
    columns = [*(grid.get(name)[:, 0] for name in Station._fields), *window]
    second = grid.threshold if grid.batteries is None else grid.batteries
    assert second is not None

    if steps == 1 and count <= _POINTS:
        return _scattered(code, device, walks, [*columns, grid.chargers[:, 0], second[:, 0]], names)
    stations = np.stack([np.broadcast_to(column, count) for column in columns], 1, dtype=float)

    # Too few stations to fill the GPU each take their walk in several runs, side by side.
    runs = max(min(gpu.lanes // (count * code.kernel.lanes), steps // _SHORTEST_RUN), 1)
    length = -(-steps // runs)
    step_of_run = np.minimum(np.arange(runs * length), steps - 1).reshape(runs, 1, length)
    run, place = np.divmod(walks.step_of, length)

    results = {name: np.empty((1, count, len(walks.step_of))) for name in names}
    for rows in np.array_split(walks.order, min(-(-count * steps // _POINTS), count)):
        pair = [
            np.broadcast_to(v, grid.shape)[rows[:, None], step_of_run]
            for v in (grid.chargers, second)
        ]
        points = np.stack(pair, -1, dtype=float).reshape(-1, length, 2)
        found = launch.solve(code, device, np.tile(stations[rows], (runs, 1)), points, names)
        for name, values in found.items():
            results[name][0, rows] = values.reshape(runs, len(rows), length)[run, :, place].T
    return results


def _scattered(
    code: launch.Binary,
    device: object,
    walks: Walks,
    columns: list[np.ndarray],
    names: Collection[str],
) -> Layers:
    """The same for stations of one point each, with as few passes over their arrays as can be."""
    order = walks.order
    table, back = np.empty((len(columns), len(order))), np.empty_like(order)
    for row, column in zip(table, columns, strict=True):
        row[:] = column.take(order) if len(column) > 1 else column
    back[order] = np.arange(len(order))
    found = launch.solve(code, device, table[:-2].T, table[-2:].T[:, None], names)
    shape = 1, len(order), len(walks.step_of)
    results = {name: values[:, 0].take(back)[None, :, None] for name, values in found.items()}
    return {name: v if v.shape == shape else v.repeat(shape[2], 2) for name, v in results.items()}
