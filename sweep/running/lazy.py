"""A study's results as Dask arrays, which are solved piece by piece when they are used."""

import dask
import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks

from sweep.backends.choice import Choice
from sweep.models import registry
from sweep.studies import shards
from sweep.studies.study import Study


def _solve(
    study: Study, choice: Choice, layout: shards.Layout, block_id: tuple[int, ...] = ()
) -> dict:
    registry.MODELS.setdefault(study.spec.model.name, study.spec.model)
    # Dask runs a task on each core, so each takes one thread.
    with choice.opened(threads=1) as backend:
        return study.evaluate(backend, layout.region(layout.index(block_id)))


def _variable(results: dict[str, np.ndarray], name: str) -> np.ndarray:
    return np.require(results[name], requirements="W")


def arrays(study: Study, choice: Choice) -> dict[str, da.Array]:
    """Variables that are computed together share the solving of each piece."""
    layout = shards.layout(study, gpu=choice.kind == "gpu")
    chunks = normalize_chunks(layout.shard, layout.shape)
    # Each block of this array is the dict of a piece's results.
    pieces = da.map_blocks(
        _solve,
        dask.delayed(study, traverse=False),
        choice,
        layout,
        chunks=chunks,
        meta=np.empty((0,) * len(chunks), object),
    )
    axes = tuple(study.sizes)
    return {
        v.name: da.blockwise(
            _variable,
            (*axes, *v.sizes),
            pieces,
            axes,
            v.name,
            None,
            new_axes=v.sizes,
            meta=np.empty((0,) * (len(axes) + len(v.dims)), v.dtype),
        )
        for v in study.variables
    }
