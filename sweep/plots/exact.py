"""Exact values to draw beside a result's own: the threshold, the bounds, a simulation's twin."""

import numpy as np
import xarray as xr

from sweep.backends.choice import CPU
from sweep.core import units
from sweep.core.options import WaitLimits
from sweep.core.parameters import PARAMETERS, SPREADS, optional_among, outside_among
from sweep.core.profiles import DEMAND, Profile
from sweep.core.variables import BOUND_NAMES
from sweep.errors import InputError
from sweep.models import registry
from sweep.models.specification import Specification, check_count
from sweep.results import dataset, selection

# A view carries a result's profile under this name, along a dimension that nothing selects from.
PROFILE, PART = "profile of demand", "part of the day"
# The same for each profile, by its key. The attribute `days` is the length of its period.
CARRIED = {key: (f"{key} by part", f"part of {key}") for key in dataset.PROFILES}
CARRIED[DEMAND.key] = PROFILE, PART
PROFILES, PARTS = zip(*CARRIED.values(), strict=True)


def _spec(ds: xr.Dataset, model: str, metrics: list[str]) -> Specification:
    given = selection.parameters(ds)
    optional = [n for n in (*optional_among(given), *outside_among(given)) if n not in SPREADS]
    if DEMAND.key in registry.lookup(model).options:
        optional += [key for key, (name, _) in CARRIED.items() if name in ds.coords]
    days = max((ds[name].attrs["days"] for name in profiles(ds)), default=1)
    if "p_wait_over" not in metrics:
        return Specification.plain(model, metrics, optional, days)
    unit = units.unit(ds["wait_limit"].attrs.get("units", ""), "time")
    limits = WaitLimits(values=np.atleast_1d(ds["wait_limit"]).tolist(), unit=unit)
    return Specification.plain(model, metrics, optional, days, wait_limits=limits)


def solve(ds: xr.Dataset, dims: list[str], model: str, metrics: list[str]) -> dict[str, np.ndarray]:
    """The metrics at the coordinates of `ds`, over `dims`, which can include their own."""
    from sweep.models.evaluate import evaluate  # It loads JAX.

    spec = _spec(ds, model, metrics)
    of_grid = [dim for dim in dims if dim not in spec.dimensions]
    grid = selection.grid_of(ds, of_grid)
    grid = grid if spec.model.has_batteries else grid.replace(batteries=None)
    if spec.days:
        grid = grid.over_time(
            {
                key: Profile(
                    ds[name].variable.set_dims([*of_grid, part]).values, ds[name].attrs["days"]
                )
                for key, (name, part) in CARRIED.items()
                if name in ds.coords
            }
        )
    if spec.model.has_batteries:  # The result may be of a model that goes further.
        for name in "capacity", "batteries":
            check_count(name, getattr(grid, name).max(), spec.model)
        spec.model.check(spec.options, spec.asked, grid.as_chain().flat())
    with CPU.opened() as backend:
        results = evaluate(spec, grid, backend)
    unit = selection.unit_of(ds, selection.giving(ds, "arrival_rate"))
    seconds, found = units.SECONDS[unit or "s"], {}
    for name in metrics:
        variable = spec.offered[name]
        values = np.broadcast_to(results[name], [ds.sizes[d] for d in of_grid] + [*variable.shape])
        own = {dim.name: list(dim.labels) for dim in variable.dims}
        array = xr.DataArray(values, own, [*of_grid, *own]).sel({d: ds[d].values for d in own})
        found[name] = array.transpose(*dims).values * (seconds if variable.kind == "rate" else 1)
    return found


def bounds(ds: xr.Dataset, dims: list[str]) -> dict[str, np.ndarray]:
    """The charger threshold; and for the plain station, its bounds and the limit of blocking."""
    is_plain = not optional_among(selection.parameters(ds))
    names = [*BOUND_NAMES, "blocking"] if is_plain else ["charger_threshold"]
    return solve(ds, dims, registry.implied(()).name, names)


def twin(ds: xr.Dataset) -> str | None:
    """The exact model of which this result holds estimates, if it does."""
    model = registry.MODELS.get(ds.attrs.get("model", ""))
    if not (model and model.exact_twins and is_whole(ds)):
        return None
    if not (carried := profiles(ds)):
        return model.exact_twins[0]
    return model.exact_twins[1] if all(np.isfinite(ds[name]).all() for name in carried) else None


def profiles(ds: xr.Dataset) -> list[str]:
    """The coordinates of a view that vary with time."""
    return [name for name in PROFILES if name in ds.coords]


def twin_values(ds: xr.Dataset, dim: str, name: str) -> np.ndarray | None:
    """A variable of the twin along `dim`, unless it has none, or these stations are too large."""
    try:
        return solve(ds, [dim], model, [name])[name] if (model := twin(ds)) else None
    except InputError:
        return None


def is_whole(ds: xr.Dataset) -> bool:
    """Whether `ds` still has every parameter, so that its stations can be solved."""
    return not ds.attrs.get("lost")


def varies_alone(ds: xr.Dataset, dim: str) -> bool:
    """Whether `dim` is a parameter with no other along it, so that values can be put between."""
    along = [
        name for name in (*PARAMETERS, *PROFILES) if name in ds.coords and dim in ds[name].dims
    ]
    return along == [dim] and ds.sizes[dim] > 1 and bool((np.diff(ds[dim].values) > 0).all())


def refined(ds: xr.Dataset, dim: str, values: np.ndarray) -> xr.Dataset:
    """The coordinates of `ds`, with these values along `dim`."""
    others = ds.coords.to_dataset().drop_dims(dim).assign_attrs(ds.attrs)
    return others.assign_coords({dim: (dim, values, ds[dim].attrs)})
