"""What a result looks like: its coordinates and attributes, in memory and in a store alike."""

import hashlib
import json
from collections.abc import Mapping
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import __version__
from sweep.inputs import units
from sweep.parameters import PARAMETERS
from sweep.study import Coordinate, Study
from sweep.variables import Variable

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
# Longer lists of values are in the coordinates only; the attributes get their digest.
_LISTED = 2000
_EXTRA_NAMES = {"parameter": "rate varied", "resource": "resource added", "hour": "hour of day"}

Entry = tuple[tuple[str, ...], np.ndarray, dict[str, Any]]


def coordinates(study: Study) -> dict[str, Entry]:
    """Each coordinate's dimensions, values and attributes."""
    entries: dict[str, Entry] = {}
    for name, c in study.parameters.items():
        parameter = PARAMETERS[name]
        attrs = {"long_name": parameter.long_name, "units": units.spell(c.unit, parameter.kind)}
        entries[name] = c.dims, c.values, attrs | ({"scale": "log"} if c.log else {})
    for name, c in study.labels.items():
        entries[name] = c.dims, c.values, {"long_name": name, "units": "1"}
    for dim, labels in study.recipe.extras.items():
        values = np.array(labels, object if isinstance(labels[0], str) else np.int64)
        entries[dim] = (dim,), values, {"long_name": _EXTRA_NAMES[dim], "units": "1"}
    return entries


def variable_attrs(study: Study, variable: Variable) -> dict[str, Any]:
    unit = {"rate": study.unit, "time": study.unit and "s"}.get(variable.kind)
    attrs: dict[str, Any] = {
        "long_name": variable.long_name,
        "units": units.spell(unit, variable.kind),
    }
    if variable.flags:
        attrs["flag_values"] = list(range(len(variable.flags)))
        attrs["flag_meanings"] = " ".join(variable.flags)
    return attrs


def axis_table(name: str, c: Coordinate) -> dict[str, Any]:
    """A parameter as a config gives it."""
    table: dict[str, Any] = (
        {"values": c.values.tolist()}
        if c.values.size <= _LISTED
        else {
            "size": c.values.size,
            "sha256": hashlib.sha256(c.values.astype("<f8").tobytes()).hexdigest(),
        }
    )
    if c.dims not in ((), (name,)):
        table["dims"] = list(c.dims)
    if c.unit:
        table["unit"] = units.spell(c.unit, PARAMETERS[name].kind)
    return table | ({"scale": "log"} if c.log else {})


def resolved_config(study: Study) -> dict[str, Any]:
    """The study as a config, with every default filled in."""
    config = study.recipe.model_dump(exclude_none=True)
    if study.unit and "simulation" in config:
        config["simulation"] |= {k: f"{config['simulation'][k]} s" for k in ("horizon", "warmup")}
    return config | {"grid": {name: axis_table(name, c) for name, c in study.parameters.items()}}


def attrs(study: Study, devices: str) -> dict[str, Any]:
    """The dataset's attributes. Tables are JSON text, so that NetCDF can hold them too."""
    libraries = {
        name: metadata.version(name) for name in ("jax", "numpy", "xarray", "zarr", "dask")
    }
    return {
        "sweep_format": FORMAT,
        **({"title": study.title} if study.title else {}),
        "model": study.recipe.model,
        "config": json.dumps(resolved_config(study)),
        "versions": json.dumps({"bscs-sweep": __version__} | libraries),
        "devices": devices,
    }


def assemble(study: Study, results: Mapping[str, np.ndarray], devices: str) -> "xr.Dataset":
    """The results as a dataset in memory."""
    import xarray as xr

    variables = {
        v.name: ((*study.sizes, *study.extra(v)), results[v.name], variable_attrs(study, v))
        for v in study.recipe.variables
    }
    return xr.Dataset(variables, coordinates(study), attrs(study, devices))


def skeleton(study: Study) -> "xr.Dataset":
    """The study's dataset with nothing computed, which takes no memory."""
    blanks = {
        v.name: np.broadcast_to(np.array(v.fill, v.dtype), (*study.shape, *study.extra(v).values()))
        for v in study.recipe.variables
    }
    return assemble(study, blanks, "")
