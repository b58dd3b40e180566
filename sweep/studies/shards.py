"""Cut a grid up, and estimate what a part of it costs.

A *piece* is solved at once. A *shard* is one task's work, and one file for each variable: a single
piece, or in the largest studies a few. A *chunk* is the least that can be read from that file.
The last two are Zarr's words.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sweep.backends import costs
from sweep.core.parameters import PARAMETERS
from sweep.core.variables import BOTTLENECK
from sweep.models.base import Work

if TYPE_CHECKING:
    from sweep.studies.study import Region, Study

# A shard's results in memory, and its time as `costs` estimates it. Larger shards gain little,
# and make slices and restarts dearer.
SHARD_BYTES = 48 * 2**20
SHARD_SECONDS = 3.0
# One station may take this long before its shared axes are cut.
STATION_SECONDS = 60.0
# A shard with fewer points than this is not worth cutting for its time.
FEW_POINTS = 256
# Stations are solved side by side, so fewer than this would leave lanes idle.
FEW_STATIONS = 8
# A GPU needs tens of thousands of lanes in a shard: this many times the bytes, and the time.
GPU_BYTES, GPU_SECONDS = 8, 30
# A store should have at most this many files. To get there, a task solves up to this many pieces.
FILES, MOST_PIECES = 900_000, 16
# The parts of a file that can be read on their own have at least this many points.
CHUNK_POINTS = 16_000
# Values with elasticities cost this many times the values alone.
SLOPES_COST = 4
# The largest demand takes about this many solves.
SEARCH_SOLVES = 7


@dataclass(frozen=True)
class Layout:
    """Shards of `shard` points that tile `shape`, numbered in row-major order."""

    shape: tuple[int, ...]
    shard: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.shard, strict=True))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(int(k) for k in np.unravel_index(index, self.counts))

    def index(self, position: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(position, self.counts)) if position else 0

    def region(self, index: int) -> Region:
        spans = zip(self.position(index), self.shard, self.shape, strict=True)
        return tuple(slice(k * step, min((k + 1) * step, size)) for k, step, size in spans)


def _shared_dims(study: Study) -> list[str]:
    """The dimensions along which points share work, in the order in which to cut them."""
    shared = study.spec.model.shared
    others = [c for name, c in study.parameters.items() if PARAMETERS[name].quantity not in shared]
    others += [study.own[name] for name in study.spec.model.own_in_use]
    taken = {dim for c in others for dim in c.dims}
    taken |= {dim for profile in study.profiles.values() for dim in profile.dims}
    return [dim for dim in study.sizes if dim not in taken]


def seconds(study: Study, shard: dict[str, int]) -> float:
    """Roughly the time that a shard of this shape takes on one core."""
    if study.over:
        return seconds(study.candidates, shard | study.over)
    spec, points, shared = study.spec, math.prod(shard.values()), _shared_dims(study)
    copying = points * study.point_bytes * costs.BYTE_SECONDS
    if not (spec.needs_solving or spec.options.targets):
        return copying
    each = math.prod(shard[dim] for dim in shared)
    chargers = math.prod(shard[dim] for dim in study.given("chargers").dims if dim in shared)
    solved = {dim for c in study.parameters.values() for dim in c.dims}
    work = Work(
        points // each, math.prod(shard[d] for d in shared if d in solved), chargers, study.sample
    )
    solves = SLOPES_COST if spec.options.elasticities else 1
    solves += len(spec.model.resources) if spec.options.increments else 0
    solves += len(BOTTLENECK.flags) - 1 if BOTTLENECK.name in spec.asked else 0
    total = copying + solves * spec.model.seconds(spec.options, spec.of_the_model, work)
    if "max_arrival_rate" in spec.asked:  # Each point has demands of its own, and shares nothing.
        alone = Work(points, 1, 1, study.sample)
        total += SEARCH_SOLVES * spec.model.seconds(spec.options, spec.for_targets.asked, alone)
    return total


def layout(study: Study, *, gpu: bool = False, points: int | None = None) -> Layout:
    """Pieces of at most `points`. They do not depend on this machine or its workers."""
    if study.over:  # A piece holds the answers for one piece of candidates along the other axes.
        whole = layout(study.candidates, gpu=gpu, points=points)
        lengths = zip(study.candidates.sizes, whole.shard, strict=True)
        return Layout(study.shape, tuple(length for dim, length in lengths if dim in study.sizes))
    if study.points == 1:
        return Layout(study.shape, study.shape)
    fitting = max(SHARD_BYTES * (GPU_BYTES if gpu else 1) // study.point_bytes, 1)
    most = min(fitting, points or study.points)
    shard = _one_station(study, most)
    in_time = int(SHARD_SECONDS * (GPU_SECONDS if gpu else 1) / seconds(study, shard))
    in_memory = most // math.prod(shard.values())
    shard |= _box_of_stations(study, min(max(in_time, FEW_STATIONS), in_memory))
    return Layout(study.shape, tuple(shard.values()))


def _one_station(study: Study, most: int) -> dict[str, int]:
    """A shard with a single station. Its shared axes are halved only if it is too large or slow."""
    shared = _shared_dims(study)
    shard = {dim: size if dim in shared else 1 for dim, size in study.sizes.items()}

    def too_much() -> bool:
        points = math.prod(shard.values())
        return points > most or (points > FEW_POINTS and seconds(study, shard) > STATION_SECONDS)

    for dim in shared:
        while shard[dim] > 1 and too_much():
            shard[dim] = -(-shard[dim] // 2)
    return shard


def _box_of_stations(study: Study, room: int) -> dict[str, int]:
    """The lengths along the other dimensions that hold up to `room` stations."""
    # The innermost dimensions are filled first, so that a shard is contiguous. Those that change
    # the capacity come last, since only stations of one capacity can be solved side by side.
    sized = study.given("capacity").dims + study.given("swap_bays").dims
    dims = [dim for dim in reversed(study.sizes) if dim not in _shared_dims(study)]
    box = {}
    for dim in sorted(dims, key=lambda dim: dim in sized):
        parts = -(-study.sizes[dim] // room)
        box[dim] = -(-study.sizes[dim] // parts)  # Equal parts, rather than a small last one.
        room = max(room // box[dim], 1)
    return box


def grouped(pieces: Layout, variables: int) -> Layout:
    """Shards of several `pieces` each, if a file for every piece would make too many."""
    shards = pieces
    for axis in reversed(range(len(pieces.shape))):
        while len(shards) * variables > FILES and shards.counts[axis] > 1:
            longer = list(shards.shard)
            longer[axis] += pieces.shard[axis]
            if math.prod(longer) > MOST_PIECES * math.prod(pieces.shard):
                break
            shards = Layout(pieces.shape, tuple(longer))
    return shards


def chunk(piece: tuple[int, ...]) -> tuple[int, ...]:
    """A shape that divides `piece`, so that a slice reads little.

    The last two axes are cut last. They are usually C and B, along which values repeat: cutting
    them first makes a store nearly twice as large.
    """
    shape = list(piece)
    while True:
        factors = [next((k for k in range(2, min(n, 64) + 1) if n % k == 0), n) for n in shape]
        axes = [a for a, k in enumerate(factors) if 1 < k <= math.prod(shape) / CHUNK_POINTS]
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
