"""The few shapes that XLA compiles the kernels for. Each new one takes seconds."""

import bisect
from typing import NamedTuple

# Phases, N + 1. Padding up to the next size at most doubles the work.
SIZES = (5, 9, 13, 17, 21, 28, 35, 42, 56, 64, 80, 104, 128, 160, 208, 264)
# A handful of points is not worth a compilation for each size.
COARSE_SIZES = (13, 21, 42, 80, 160, 208, 264)
# On a CPU, up to this many phases get this many lanes: enough to hide the cost of starting each
# operation, yet few enough for the cache.
_LANES = ((5, 264), (28, 72), (80, 40))
# Matrices alive in a lane at once, with room to spare; see benchmarks/gpu_compile.py.
LIVE_MATRICES = 40


class Tile(NamedTuple):
    """`lanes` stations of `size` phases, walking up to `steps` points in a call."""

    size: int
    lanes: int
    steps: int = 128

    @property
    def step_seconds(self) -> float:
        """Roughly, one climb step of the whole tile on a CPU."""
        return self.size * 1e-6 + self.size**2 * (self.size + 24) * (self.lanes + 0.3) * 2e-10


def fine_size(phases: float) -> int:
    return SIZES[bisect.bisect_left(SIZES, phases)]


def coarse_size(phases: float) -> int:
    return COARSE_SIZES[bisect.bisect_left(COARSE_SIZES, phases)]


def day_levels(levels: int) -> int:
    """The levels of b that a day is compiled for. Padding adds at most half."""
    return next(n for k in range(3, 30) for n in (2 << k, 3 << k) if n >= levels)


def gpu_tile(size: int, lanes_wanted: int, memory: int, copies: int = 1) -> Tile:
    """A power of two of lanes, within a quarter of the device's memory.

    A lane that carries derivatives or more needs several `copies` of the usual memory.
    """
    steps = 16
    lane_bytes = 8 * (LIVE_MATRICES * size * (size + 8) + 22 * steps) * copies
    fitting = 1 << max(memory // 4 // lane_bytes, 1).bit_length() - 1
    # Powers of eight keep the number of compilations small.
    wanted = next((n for n in (16, 128, 1024, 8192) if n >= lanes_wanted), 65536)
    return Tile(size, min(fitting, wanted), steps)


def cpu_tile(size: int, stations: int, walking: float, climbing: float) -> Tile:
    """The tile for `stations` stations, whose points take `walking` steps after `climbing` ones.

    The choice depends on the work alone, never on timings, so a shard always rounds alike.
    """

    def seconds(tile: Tile) -> float:
        runs = max(tile.lanes // stations, 1)
        return -(-stations // tile.lanes) * (climbing + walking / runs) * tile.step_seconds

    def narrow(size: int) -> Tile:
        return Tile(size, 8 if size <= 13 else 1)

    def best(size: int) -> Tile:
        wide = Tile(size, next((lanes for most, lanes in _LANES if size <= most), 1))
        return min(wide, narrow(size), key=seconds)

    # Short jobs make do with the shapes that are most used, if those lose under this many seconds.
    fastest, common = best(size), best(coarse_size(size))
    for tile, slack in (narrow(common.size), 0.05), (common, 0.3):
        if seconds(tile) < seconds(fastest) + slack:
            return tile
    return fastest
