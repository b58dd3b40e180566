"""Cut a grid into chunks, and estimate what one costs."""

import math
from dataclasses import dataclass

import numpy as np

from sweep.compute import shapes
from sweep.study import Region, Study, quantities
from sweep.variables import needs_chain

# A chunk's results in memory, and its time as `shapes` estimates it. Larger chunks gain little,
# and make slices and restarts dearer.
CHUNK_BYTES = 48 * 2**20
CHUNK_SECONDS = 3.0
# One station may take this long before its shared axes are cut.
STATION_SECONDS = 60.0
# A GPU needs tens of thousands of lanes in a chunk.
GPU_FACTOR = 8


@dataclass(frozen=True)
class Layout:
    """Chunks of `chunk` points that tile `shape`, numbered in row-major order."""

    shape: tuple[int, ...]
    chunk: tuple[int, ...]

    @property
    def blocks(self) -> tuple[int, ...]:
        return tuple(-(-size // step) for size, step in zip(self.shape, self.chunk, strict=True))

    def __len__(self) -> int:
        return math.prod(self.blocks)

    def position(self, index: int) -> tuple[int, ...]:
        return tuple(int(k) for k in np.unravel_index(index, self.blocks))

    def index(self, position: tuple[int, ...]) -> int:
        return int(np.ravel_multi_index(position, self.blocks)) if position else 0

    def region(self, index: int) -> Region:
        spans = zip(self.position(index), self.chunk, self.shape, strict=True)
        return tuple(slice(k * step, min((k + 1) * step, size)) for k, step, size in spans)


def _shared_dims(study: Study) -> list[str]:
    """The dimensions along which only C or B varies, in the order in which to cut them."""
    if study.recipe.model == "simulation":
        return []
    stock = ("chargers", "batteries")
    others = {d for name, c in study.parameters.items() if name not in stock for d in c.dims}
    return [dim for dim in study.sizes if dim not in others]


def phase_counts(study: Study) -> np.ndarray:
    """The compiled size for each of a spread of the study's capacities."""
    spread = {
        name: (np.quantile(c.values, np.linspace(0, 1, 33), method="nearest"), None)
        for name, c in study.parameters.items()
        if name in ("swap_bays", "capacity", "parking_spaces")
    }
    capacities = np.minimum(quantities(spread)["capacity"], shapes.SIZES[-1] - 1)
    return np.array([shapes.fine_size(n + 1) for n in capacities])


def seconds(study: Study, chunk: dict[str, int]) -> float:
    """Roughly the time that a chunk of this shape takes on one core, once compiled."""
    recipe, model, points = study.recipe, str(study.recipe.model), math.prod(chunk.values())
    mean = {name: float(c.values.mean()) for name, c in study.parameters.items()}
    plain = points * study.point_bytes * shapes.BYTE_SECONDS
    if simulation := recipe.simulation:
        arrival = quantities({"arrival_rate": (np.array(mean["arrival_rate"]), study.unit)})
        arrivals = float(arrival["arrival_rate"]) * (simulation.horizon + simulation.warmup)
        slots = (
            mean["batteries"]
            + min(mean["chargers"], mean["batteries"])
            + phase_counts(study).mean()
        )
        return plain + points * simulation.replications * arrivals * shapes.arrival_seconds(slots)
    if not needs_chain(model, recipe.asked):
        return plain
    shared = _shared_dims(study)
    own = math.prod(chunk[dim] for dim in shared)
    depth = mean["chargers"]
    if model == "finite":
        climbs = math.prod(chunk[d] for d in study.parameters["chargers"].dims if d in shared)
        most = float(study.parameters["batteries"].values.max())
        depth = min(depth, most) + climbs * max(most - depth, 0)
    steps = depth + own * shapes.STEPS_PER_POINT[model] * (
        20 if recipe.method == "fixed_point" else 1
    )
    tiles = [shapes.cpu_tile(size) for size in phase_counts(study)]
    step = float(np.mean([tile.step_seconds / tile.lanes for tile in tiles]))
    repeats = (4 if recipe.elasticities else 1) + (4 if recipe.increments else 0)
    return plain + points // own * steps * step * repeats


def layout(study: Study, *, gpu: bool = False, points: int | None = None) -> Layout:
    """Keep the axes that share work whole where possible, then add stations.

    A chunk holds at most `points`. The result does not depend on this machine or its workers.
    """
    factor = GPU_FACTOR if gpu else 1
    most = min(max(CHUNK_BYTES * factor // study.point_bytes, 1), points or study.points)
    shared = _shared_dims(study)
    chunk = {dim: size if dim in shared else 1 for dim, size in study.sizes.items()}
    for dim in shared:
        while chunk[dim] > 1 and (
            math.prod(chunk.values()) > most
            or (math.prod(chunk.values()) > 256 and seconds(study, chunk) > STATION_SECONDS)
        ):
            chunk[dim] = -(-chunk[dim] // 2)

    own = math.prod(chunk.values())
    stations = CHUNK_SECONDS * (100 if gpu else 1) / seconds(study, chunk)
    lanes = 1
    if study.recipe.model in ("asymptotic", "finite"):
        # Fewer stations than lanes would take as long as a full tile.
        lanes = shapes.cpu_tile(phase_counts(study).max()).lanes
        stations = max(stations, lanes / max(own // 16, 1))
    room, inner = max(min(int(stations), most // own), 1), 1
    # Capacities last: each size of matrix needs tiles of its own.
    sized = study.given("capacity").dims + study.given("swap_bays").dims
    inner_first = list(study.sizes)[::-1]
    for dim in sorted(inner_first, key=lambda dim: dim in sized):
        if dim not in shared:
            chunk[dim] = _step(study.sizes[dim], room, inner, lanes)
            room, inner = max(room // chunk[dim], 1), inner * chunk[dim]
    return Layout(study.shape, tuple(chunk.values()))


def _step(size: int, room: int, inner: int, lanes: int) -> int:
    """The cut of an axis, with `inner` stations to a value, that needs the fewest tiles."""
    even = -(-size // -(-size // room))

    def tiles(step: int) -> int:
        return size // step * -(-step * inner // lanes) + -(-(size % step) * inner // lanes)

    if size <= room:
        return size
    return min([even, *range(room, max(room // 2, room - lanes), -1)], key=tiles)
