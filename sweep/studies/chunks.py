"""Cut a grid up, and estimate what a part of it costs.

A *piece* is solved at once. A *chunk* is one task's work, and one file for each variable: a single
piece, or in the largest studies a few. A *block* is the least that can be read from that file.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.backends import costs
from sweep.core.parameters import PARAMETERS
from sweep.models.base import Work
from sweep.studies.study import Region, Study

# A chunk's results in memory, and its time as `costs` estimates it. Larger chunks gain little,
# and make slices and restarts dearer.
CHUNK_BYTES = 48 * 2**20
CHUNK_SECONDS = 3.0
# One station may take this long before its shared axes are cut.
STATION_SECONDS = 60.0
# A chunk with fewer points than this is not worth cutting for its time.
FEW_POINTS = 256
# Stations are solved side by side, so fewer than this would leave lanes idle.
FEW_STATIONS = 8
# A GPU needs tens of thousands of lanes in a chunk: this many times the bytes, and the time.
GPU_BYTES, GPU_SECONDS = 8, 30
# A store should have at most this many files. To get there, a task solves up to this many pieces.
FILES, MOST_PIECES = 900_000, 16
# The parts of a file that can be read on their own have at least this many points.
BLOCK_POINTS = 16_000
# Values with elasticities cost this many times the values alone.
SLOPES_COST = 4


@dataclass(frozen=True)
class Layout:
    """Chunks of `chunk` points that tile `shape`, numbered in row-major order."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(int(k) for k in np.unravel_index(index, self.counts))

    def index(self, position: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(position, self.counts)) if position else 0

    def region(self, index: int) -> Region:
        spans = zip(self.position(index), self.chunk, self.shape, strict=True)
        return tuple(slice(k * step, min((k + 1) * step, size)) for k, step, size in spans)


def _shared_dims(study: Study) -> list[str]:
    """The dimensions along which points share work, in the order in which to cut them."""
    shared = study.recipe.model.shared
    own = [c for name, c in study.parameters.items() if PARAMETERS[name].quantity not in shared]
    taken = {dim for c in [*own, study.profile] if c for dim in c.dims}
    return [dim for dim in study.sizes if dim not in taken] if shared else []


def seconds(study: Study, chunk: dict[str, int]) -> float:
    """Roughly the time that a chunk of this shape takes on one core."""
    recipe, points, shared = study.recipe, math.prod(chunk.values()), _shared_dims(study)
    copying = points * study.point_bytes * costs.BYTE_SECONDS
    if not recipe.model.needs_solving(recipe.asked):
        return copying
    each = math.prod(chunk[dim] for dim in shared)
    chargers = math.prod(chunk[dim] for dim in study.given("chargers").dims if dim in shared)
    work = Work(points // each, each, chargers, study.sample)
    solves = SLOPES_COST if recipe.options.elasticities else 1
    solves += len(recipe.model.resources) if recipe.options.increments else 0
    return copying + solves * recipe.model.seconds(recipe.options, recipe.asked, work)


def layout(study: Study, *, gpu: bool = False, points: int | None = None) -> Layout:
    """Pieces of at most `points`. They do not depend on this machine or its workers."""
    fitting = max(CHUNK_BYTES * (GPU_BYTES if gpu else 1) // study.point_bytes, 1)
    most = min(fitting, points or study.points)
    chunk = _one_station(study, most)
    in_time = int(CHUNK_SECONDS * (GPU_SECONDS if gpu else 1) / seconds(study, chunk))
    in_memory = most // math.prod(chunk.values())
    chunk |= _block_of_stations(study, min(max(in_time, FEW_STATIONS), in_memory))
    return Layout(study.shape, tuple(chunk.values()))


def _one_station(study: Study, most: int) -> dict[str, int]:
    """A chunk with a single station. Its shared axes are halved only if it is too large or slow."""
    shared = _shared_dims(study)
    chunk = {dim: size if dim in shared else 1 for dim, size in study.sizes.items()}

    def too_much() -> bool:
        points = math.prod(chunk.values())
        return points > most or (points > FEW_POINTS and seconds(study, chunk) > STATION_SECONDS)

    for dim in shared:
        while chunk[dim] > 1 and too_much():
            chunk[dim] = -(-chunk[dim] // 2)
    return chunk


def _block_of_stations(study: Study, room: int) -> dict[str, int]:
    """The lengths along the other dimensions that hold up to `room` stations."""
    # The innermost dimensions are filled first, so that a chunk is contiguous. Those that change
    # the capacity come last, since only stations of one capacity can be solved side by side.
    sized = study.given("capacity").dims + study.given("swap_bays").dims
    dims = [dim for dim in reversed(study.sizes) if dim not in _shared_dims(study)]
    block = {}
    for dim in sorted(dims, key=lambda dim: dim in sized):
        parts = -(-study.sizes[dim] // room)
        block[dim] = -(-study.sizes[dim] // parts)  # Equal parts, rather than a small last one.
        room = max(room // block[dim], 1)
    return block


def grouped(pieces: Layout, variables: int) -> Layout:
    """Chunks of several `pieces` each, if a file for every piece would make too many."""
    chunks = pieces
    for axis in reversed(range(len(pieces.shape))):
        while len(chunks) * variables > FILES and chunks.counts[axis] > 1:
            longer = list(chunks.chunk)
            longer[axis] += pieces.chunk[axis]
            if math.prod(longer) > MOST_PIECES * math.prod(pieces.chunk):
                break
            chunks = Layout(pieces.shape, tuple(longer))
    return chunks


def block(piece: tuple[int, ...]) -> tuple[int, ...]:
    """A shape that divides `piece`, so that a slice reads little.

    The last two axes are cut last. They are usually C and B, along which values repeat: cutting
    them first makes a store nearly twice as large.
    """
    shape = list(piece)
    while True:
        factors = [next((k for k in range(2, min(n, 64) + 1) if n % k == 0), n) for n in shape]
        axes = [a for a, k in enumerate(factors) if 1 < k <= math.prod(shape) / BLOCK_POINTS]
        if not axes:
            return tuple(shape)
        longest = max(axes, key=lambda axis: (axis < len(shape) - 2, shape[axis]))
        shape[longest] //= factors[longest]


def parts(region: Region, shape: tuple[int, ...]) -> Iterator[Region]:
    """`region`, cut into parts of this `shape`, in row-major order."""
    cuts = (
        [slice(start, min(start + step, cut.stop)) for start in range(cut.start, cut.stop, step)]
        for cut, step in zip(region, shape, strict=True)
    )
    return itertools.product(*cuts)


def points_in(region: Region) -> int:
    return math.prod(cut.stop - cut.start for cut in region)
