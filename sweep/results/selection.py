"""Select from a result by value, with units and under any of a parameter's names."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from sweep.core import units
from sweep.core.grid import Grid, quantities
from sweep.core.parameters import PARAMETERS, Parameter, find, fold, spellings
from sweep.errors import InputError, located, suggest

# Enough for a unit conversion's rounding, and for a log axis's twelve digits.
_SAME = 1e-11


def coordinate(ds: xr.Dataset, key: str) -> str:
    """The name of the coordinate or dimension that `key` means."""
    if key in ds.coords or key in ds.dims:
        return key
    names = [str(name) for name in {**ds.coords.variables, **ds.sizes}]
    parameter = find(key)
    for name in names:
        if name in spellings(parameter.quantity) if parameter else fold(name) == fold(key):
            return name
    raise InputError(f"this result has no {key}. {suggest(key, names)}")


def variable(ds: xr.Dataset, key: str) -> str:
    """The name of the variable that `key` means."""
    if fold(key) not in ds.data_vars:
        raise InputError(
            f"this result has no variable {key}. {suggest(key, map(str, ds.data_vars))}"
        )
    return fold(key)


def unit_of(ds: xr.Dataset, name: str) -> str | None:
    """A parameter's unit of time."""
    return units.unit(ds[name].attrs.get("units", ""), PARAMETERS[name].kind)


def spelled(ds: xr.Dataset, name: str, value: Any, digits: int = 12) -> str:
    """A coordinate's value as a person would write it."""
    text = f"{value:.{digits}g}" if isinstance(value, float) else str(value)
    return (
        units.join(text, unit_of(ds, name), PARAMETERS[name].kind) if name in PARAMETERS else text
    )


def grid_of(ds: xr.Dataset, dims: list[str]) -> Grid:
    """The models' inputs for the points of `ds`, with their dimensions in the order `dims`."""
    written = {
        name: (ds[name].variable.set_dims(dims).values, unit_of(ds, name))
        for name in PARAMETERS
        if name in ds.coords
    }
    return Grid(**quantities(written))


def at(ds: xr.Dataset, wanted: Mapping[str, Any]) -> xr.Dataset:
    """See `Accessor.at`."""
    names = [coordinate(ds, key) for key in wanted]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is selected twice.")
    # Capacity and parking spaces convert through swap_bays, so that goes first.
    for name, key in sorted(zip(names, wanted, strict=True), key=lambda p: p[0] != "swap_bays"):
        with located(key):
            ds = _select(ds, name, find(key) if name in PARAMETERS else None, wanted[key])
    return ds


def _select(ds: xr.Dataset, name: str, given: Parameter | None, value: Any) -> xr.Dataset:
    if ds[name].ndim > 1:
        raise InputError("it varies along several dimensions. Use isel or where.")
    axis = np.atleast_1d(ds[name].values)
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if isinstance(value, slice) and given and value.step is None:
        ends = (
            [-np.inf, np.inf] if given.name == name or given.kind == "count" else [np.inf, -np.inf]
        )
        for k, end in enumerate((value.start, value.stop)):
            ends[k] = ends[k] if end is None else _convert(ds, name, given, end)
        found = np.flatnonzero(
            (axis >= min(ends) * (1 - _SAME)) & (axis <= max(ends) * (1 + _SAME))
        )
    else:
        items = value if isinstance(value, list | tuple | range) else [value]
        found = np.array([k for item in items for k in _find(ds, name, given, axis, item)], int)
    if not found.size:
        raise InputError("nothing is selected.")
    if not ds[name].dims:
        return ds
    several = found.size > 1 or isinstance(value, list | tuple | range | slice)
    return ds.isel({ds[name].dims[0]: found if several else found[0]})


def _convert(ds: xr.Dataset, name: str, given: Parameter, value: Any) -> float:
    """`value`, which is given as the parameter `given`, in the terms of the coordinate `name`."""
    quantity, unit = units.quantity(value, given.kind), unit_of(ds, name)
    if quantity.unit and not unit:
        raise InputError(f"{units.show(value)} has a unit, but this result's rates have none.")
    number = float(quantity.to(unit, given.kind))
    if given.name == name:
        return number
    if given.kind == "count":
        if ds["swap_bays"].size > 1:
            raise InputError(f"this result has {name}, so select one value of swap_bays too.")
        return number + ds["swap_bays"].item() * (1 if name == "capacity" else -1)
    if unit and not quantity.unit:
        example = units.join(value, unit, given.kind)
        raise InputError(f'this result has {name}, so {value} needs a unit, as in "{example}".')
    return 1 / number if number else 0.0


def _find(
    ds: xr.Dataset, name: str, given: Parameter | None, axis: np.ndarray, value: Any
) -> np.ndarray:
    value = value.item() if isinstance(value, xr.DataArray) else value
    if axis.dtype.kind not in "iuf":
        texts = [str(label) for label in axis]
        if str(value) not in texts:
            known = list(dict.fromkeys(texts))[:200]
            raise InputError(f"{units.show(value)} is not there. {suggest(str(value), known)}")
        return np.flatnonzero([text == str(value) for text in texts])
    number = _convert(ds, name, given, value) if given else float(units.bare(value))
    distance = np.abs(axis - number)
    if distance.min() <= _SAME * abs(number) * (axis.dtype.kind == "f"):
        return np.flatnonzero(distance == distance.min())
    below, above = axis[axis < number], axis[axis > number]
    near = [pick(side).item() for side, pick in ((below, np.max), (above, np.min)) if side.size]
    listed = " and ".join(spelled(ds, name, neighbour, 15) for neighbour in near)
    which = "its neighbours are" if len(near) > 1 else "the nearest is"
    raise InputError(f"{units.show(value)} is not a value of {name}; {which} {listed}.")
