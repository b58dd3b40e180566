"""The few shapes that the chain kernels are compiled for, and what a step costs in each.

Times are rough fits for one core of the machine in docs/performance.md. Only their ratios steer
the work; `--dry-run` scales them to the machine at hand.
"""

import bisect
from typing import NamedTuple

# The quantities in a `Station`, in its order.
STATION = ("arrival_rate", "swap_rate", "charge_rate", "capacity", "swap_bays")
# Phases, N + 1. Padding up to the next size at most doubles the work.
SIZES = (5, 9, 13, 17, 21, 28, 35, 42, 56, 64, 80, 104, 128, 160, 208, 264)
# A handful of points is not worth a compilation for each size.
COARSE_SIZES = (13, 21, 42, 80, 160, 208, 264)
# Up to this many phases, this many lanes.
_LANES = ((5, 264), (28, 72), (80, 40))
# A point's own work, in climb steps.
STEPS_PER_POINT = {"finite": 2.0, "asymptotic": 22.0}
# Filling and copying a byte of results.
BYTE_SECONDS = 1e-9
# Matrices alive in a lane at once, with room to spare; see benchmarks/gpu_compile.py.
LIVE_MATRICES = 40


class Tile(NamedTuple):
    """`lanes` stations of `size` phases, walking up to `steps` points in a call."""

    size: int
    lanes: int
    steps: int = 128

    @property
    def step_seconds(self) -> float:
        """One climb step of the whole tile."""
        return self.size * 1e-6 + self.size**2 * (self.size + 24) * (self.lanes + 0.3) * 2e-10


def fine_size(phases: float) -> int:
    return SIZES[bisect.bisect_left(SIZES, phases)]


def coarse_size(phases: float) -> int:
    return COARSE_SIZES[bisect.bisect_left(COARSE_SIZES, phases)]


def arrival_seconds(slots: float) -> float:
    """One simulated arrival, in a lane with `slots` spaces, chargers and batteries."""
    return 2.5e-7 + 2.5e-9 * slots


def cpu_tile(size: int) -> Tile:
    """Enough lanes to hide the cost of starting each operation, yet few enough for the cache.

    A power of two would put a matrix's entries in the same cache sets, and cost a fifth more.
    """
    return Tile(size, next((lanes for most, lanes in _LANES if size <= most), 1))


def gpu_tile(size: int, lanes_wanted: int, memory: int, slopes: bool = False) -> Tile:
    """A power of two of lanes, within a quarter of the device's memory."""
    steps = 16
    lane_bytes = 8 * (LIVE_MATRICES * size * (size + 8) + 22 * steps) * (3 if slopes else 1)
    fitting = 1 << max(memory // 4 // lane_bytes, 1).bit_length() - 1
    # Powers of eight keep the number of compilations small.
    wanted = next((n for n in (16, 128, 1024, 8192) if n >= lanes_wanted), 65536)
    return Tile(size, min(fitting, wanted), steps)


def choose_tile(model: str, size: int, stations: int, points: int, depth: float) -> Tile:
    """The CPU tile for `stations` stations with `points` points each and climbs of `depth`.

    The choice depends on the work alone, never on timings, so a chunk always rounds alike.
    """

    def seconds(tile: Tile) -> float:
        folds = max(tile.lanes // stations, 1)
        steps = depth + -(-points // folds) * STEPS_PER_POINT[model]
        return -(-stations // tile.lanes) * steps * tile.step_seconds

    def best(size: int) -> Tile:
        return min(cpu_tile(size), Tile(size, 8 if size <= 13 else 1), key=seconds)

    # A compilation takes seconds, so short jobs make do with the shapes that are most used.
    fastest, common = best(size), best(coarse_size(size))
    for tile, slack in (Tile(common.size, 8 if common.size <= 13 else 1), 0.05), (common, 0.3):
        if seconds(tile) < seconds(fastest) + slack:
            return tile
    return fastest
