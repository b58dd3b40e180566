"""Read a day's profile of demand, in any of its forms, and give each site its own."""

import sys
from typing import Any

import numpy as np

from sweep.core.parameters import fold
from sweep.errors import InputError, located, show, suggest, warn
from sweep.inputs import logs, timestamps, weights
from sweep.studies.study import Coordinate

Labels = dict[str, Coordinate]


def read(spec: Any, labels: Labels) -> Coordinate:
    """The weights of equal parts of a day. Labels along its other dimensions join `labels`."""
    if isinstance(spec, logs.ProfileFile):
        return _from_file(spec, labels)
    xarray, pandas = sys.modules.get("xarray"), sys.modules.get("pandas")
    if xarray and isinstance(spec, xarray.DataArray):
        return _from_array(spec, labels)
    if pandas and isinstance(spec, pandas.Series) and spec.dtype.kind != "M":
        if isinstance(spec.index, pandas.RangeIndex) and spec.index.start == 0 and len(spec) < 24:
            warn(
                f"a Series is read by its labels, so these are the hours 0 to {len(spec) - 1} and "
                "the others have no demand. For equal parts of a day, give a list."
            )
        values = spec.to_numpy(dtype=object, na_value=np.nan)
        return Coordinate((), weights.labelled(list(spec.index), values))
    if isinstance(spec, str) or not hasattr(spec, "__len__") or hasattr(spec, "columns"):
        raise InputError(
            "give a list of weights, a Series or DataArray by hour, or a file and its column, "
            'as in { file = "log.csv", column = "arrival" }.'
        )
    items = list(spec)
    if items and (hasattr(items[0], "hour") or isinstance(items[0], np.datetime64)):
        times = weights.times_of(items, timestamps.Reader())
        return Coordinate((), weights.by_time(times, np.ones(len(times)), weights.HOUR))
    return Coordinate((), weights.in_order(items))


def _positions(own: list[Any], wanted: np.ndarray, name: str) -> list[int]:
    """Where each wanted site is among a profile's own."""
    known = {logs.site_key(label): k for k, label in enumerate(own)}
    for label in wanted:
        if logs.site_key(label) not in known:
            nearest = suggest(logs.site_key(label), list(known)[:200])
            raise InputError(f"it has nothing for the {name} {show(label)}. {nearest}")
    return [known[logs.site_key(label)] for label in wanted]


def _from_file(source: logs.ProfileFile, labels: Labels) -> Coordinate:
    if source.by is None:
        with located(str(source.file)):
            return Coordinate((), weights.checked(logs.read(source)[""]))
    sites = next((c for name, c in labels.items() if fold(name) == fold(source.by)), None)
    if sites is None or len(sites.dims) != 1:
        raise InputError(f'by = "{source.by}" needs a points table that has this column too.')
    with located(str(source.file)):
        found = logs.read(source)
        rows = np.array(list(found.values()))[_positions(list(found), sites.values, source.by)]
        for site, row in zip(sites.values, rows, strict=True):
            with located(f"{source.by} {site}"):
                weights.checked(row)
    return Coordinate(sites.dims, rows)


def _from_array(array: Any, labels: Labels) -> Coordinate:
    day = next((dim for dim in array.dims if dim in ("hour", "day_part")), None)
    if day is None and array.ndim != 1:
        raise InputError("name the array's dimension of the day hour.")
    day = day or array.dims[0]
    array, dims = array.transpose(..., day), []
    for dim in map(str, array.dims[:-1]):
        known = labels.get(dim)
        if known and len(known.dims) == 1 and dim in array.coords:
            # By label, and on the dimension of a table if `dim` is one of its columns.
            array = array.isel({dim: _positions(list(array[dim].values), known.values, dim)})
        elif dim in array.coords:
            labels[dim] = Coordinate((dim,), array[dim].to_numpy())
        dims.append(known.dims[0] if known and len(known.dims) == 1 else dim)
    if day in array.coords and day != "day_part":
        return Coordinate(tuple(dims), weights.labelled(list(array.indexes[day]), array.to_numpy()))
    weights.in_order([1] * array.sizes[day])  # A week gets its warning.
    return Coordinate(tuple(dims), weights.checked(array.to_numpy().astype(float)))
