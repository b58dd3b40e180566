"""What a run will take, before it starts."""

import math
import shutil
import time
from pathlib import Path

import numpy as np

from sweep import chunks
from sweep.progress import note, size
from sweep.store.location import Location
from sweep.study import Study
from sweep.variables import BOUNDS, needs_chain

_STARTUP_SECONDS = 5.0
_COMPILE_SECONDS = 5.0
_CHUNK_SECONDS = 0.1
# What `slowness` takes on the machine that the time estimates were fitted to.
_PROBE_SECONDS = 0.0034


def disk_bytes(study: Study) -> float:
    """The store's size: values that repeat along an axis pack into almost nothing."""
    stock = ("batteries", "chargers")
    own = {d for n, c in study.parameters.items() if n not in stock for d in c.dims}
    stations = math.prod(study.sizes[dim] for dim in own)
    # Along C and B most variables settle: on 1, on infinity, or on their value in M/M/S/N.
    settling = study.recipe.model != "simulation" and study.points > 20 * stations
    share = 0.3 if settling else 0.7
    total = 20e3 + sum(8 * c.values.size for c in study.parameters.values())
    for variable in study.recipe.variables:
        values = study.points * math.prod(study.extra(variable).values())
        if variable.name in ("swap_bound", "charger_threshold"):
            total += 8 * stations + 0.2 * values
        elif variable.name in BOUNDS:
            total += (2.0 if "batteries" not in study.sizes else 0.4) * values
        else:
            total += (0.05 if variable.flags else 8 * share) * values
        total += 2000
    return total


def seconds(study: Study, layout: chunks.Layout, workers: int) -> float:
    """The run's time on `workers` cores like this machine's."""
    chunk = dict(zip(study.sizes, layout.chunk, strict=True))
    full = chunks.seconds(study, chunk) + math.prod(layout.chunk) * study.point_bytes * 2e-9
    work = study.points / math.prod(layout.chunk) * full + len(layout) * _CHUNK_SECONDS
    sizes = len(set(chunks.phase_counts(study))) * needs_chain(
        str(study.recipe.model), study.recipe.asked
    )
    compiling = _COMPILE_SECONDS * sizes * (2 if study.recipe.elasticities else 1)
    return (_STARTUP_SECONDS + compiling + work / min(workers, len(layout))) * slowness()


def warn_if_disk_is_small(location: Location, needed: float) -> None:
    if not location.local:
        return
    folder = next(p for p in (Path(location.url), *Path(location.url).parents) if p.exists())
    if (free := shutil.disk_usage(folder).free) < needed:
        note(
            f"Warning: about {size(needed)} are still to be written, but {size(free)} are free. "
            "Ask for fewer metrics, or put the store elsewhere."
        )


def slowness() -> float:
    """How much longer than the reference machine this one takes, from a short probe."""
    a, b = np.ones(8192), np.ones(8192)
    best = np.inf
    for _ in range(5):
        start = time.perf_counter()
        for _ in range(1000):
            np.multiply(a, b, out=a)
        best = min(best, time.perf_counter() - start)
    return best / _PROBE_SECONDS
