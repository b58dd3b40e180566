"""Exact values to draw beside a result's own: the threshold, the bounds, the steady curve."""

import numpy as np
import xarray as xr

from sweep.backends.choice import CPU
from sweep.core import units
from sweep.core.parameters import PARAMETERS
from sweep.models.recipe import Recipe
from sweep.results import selection


def solve(ds: xr.Dataset, dims: list[str], model: str, metrics: list[str]) -> dict[str, np.ndarray]:
    """The metrics at the coordinates of `ds`, over `dims`."""
    from sweep.models.evaluate import evaluate  # It loads JAX.

    recipe, grid = Recipe.plain(model, metrics), selection.grid_of(ds, dims)
    with CPU.opened() as backend:
        taken = grid if recipe.model.has_batteries else grid.replace(batteries=None)
        results, shape = evaluate(recipe, taken, backend), [ds.sizes[dim] for dim in dims]
    seconds = units.SECONDS[selection.unit_of(ds, "arrival_rate") or "s"]
    return {
        name: np.broadcast_to(
            results[name] * (seconds if recipe.offered[name].kind == "rate" else 1), shape
        )
        for name in metrics
    }


def varies_alone(ds: xr.Dataset, dim: str) -> bool:
    """Whether `dim` is a parameter with no other along it, so that values can be put between."""
    along = [name for name in PARAMETERS if name in ds.coords and dim in ds[name].dims]
    return along == [dim] and ds.sizes[dim] > 1 and bool((np.diff(ds[dim].values) > 0).all())


def refined(ds: xr.Dataset, dim: str, values: np.ndarray) -> xr.Dataset:
    """The coordinates of `ds`, with these values along `dim`."""
    others = ds.coords.to_dataset().drop_dims(dim)
    return others.assign_coords({dim: (dim, values, ds[dim].attrs)})
