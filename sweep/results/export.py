"""Write a result as CSV, Parquet or NetCDF, a slab at a time."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from sweep.core import outputs
from sweep.core.parameters import PARAMETERS
from sweep.errors import require
from sweep.inputs.tables import FORMULA
from sweep.results import selection
from sweep.studies.chunks import Layout

SUFFIXES = (".csv", ".tsv", ".parquet", ".nc")
SLAB_ROWS = 2**18


def export(ds: xr.Dataset, path: Path, variables: Sequence[str] | None, overwrite: bool) -> None:
    """See `Accessor.export`."""
    outputs.check(path, SUFFIXES, overwrite)
    if variables:
        chosen = [selection.variable(ds, name) for name in variables]
        # These say whether the others can be trusted.
        flags = [name for name in ("status", "mode", "blocking_reliability") if name in ds]
        ds = ds[list(dict.fromkeys(flags + chosen))]
    suffix = path.suffix.lower()
    for module in {".nc": ("h5netcdf", "h5py"), ".parquet": ("pyarrow.parquet",)}.get(suffix, ()):
        require(module, "export", f"Writing {suffix}")
    # One chunk at a time, and here: not on a cluster that happens to be the default.
    with outputs.replacing(path) as scratch, dask.config.set(scheduler="synchronous"):
        if suffix == ".nc":
            _netcdf(ds, scratch)
        elif suffix == ".parquet":
            _parquet(ds, scratch)
        else:
            _csv(ds, scratch, "\t" if suffix == ".tsv" else ",")


def _netcdf(ds: xr.Dataset, path: Path) -> None:
    ds = ds.copy()
    for name, values in ds.variables.items():
        if values.dtype.kind in "OT":
            ds.coords[name] = values.compute().astype(object)
        if "flag_values" in values.attrs:
            values.attrs["flag_values"] = np.array(values.attrs["flag_values"], values.dtype)
    ds.to_netcdf(path, engine="h5netcdf")


def _slabs(ds: xr.Dataset) -> Iterator[tuple[pd.DataFrame, dict[str, str]]]:
    """The rows in order, and each column's unit. A result's extra dimension becomes columns."""
    sizes = dict(ds["status"].sizes if "status" in ds else ds.sizes)
    steps, room = [], SLAB_ROWS
    for size in reversed(sizes.values()):
        steps.append(min(size, room))
        room = max(room // size, 1)
    layout = Layout(tuple(sizes.values()), tuple(reversed(steps)))
    extras = {dim for v in ds.data_vars.values() for dim in v.dims} - set(sizes)
    labels = [name for name in ds.coords if name not in PARAMETERS and name not in extras]
    names = [*labels, *(name for name in PARAMETERS if name in ds.coords), *ds.data_vars]

    for index in range(len(layout)):
        slab = ds.isel(dict(zip(sizes, layout.region(index), strict=True))).compute()
        shape = {dim: slab.sizes[dim] for dim in sizes}
        columns: dict[str, Any] = {}
        column_units = {}
        for name in names:
            parts = {str(name): slab[name]}
            for dim in (dim for dim in slab[name].dims if dim in extras):
                parts = {
                    f"{title}_{part[dim].item()}": part
                    for title, whole in parts.items()
                    for part in whole.transpose(dim, ...)
                }
            for title, part in parts.items():
                values = part.variable.set_dims(shape).values.ravel()
                if meanings := part.attrs.get("flag_meanings"):
                    values = np.array(meanings.split(), object)[values]
                columns[title] = values.astype(object) if values.dtype.kind in "TU" else values
                column_units[title] = part.attrs.get("units", "1")
        yield pd.DataFrame(columns), column_units


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running a label as a formula."""
    return f"'{value}" if isinstance(value, str) and re.match(FORMULA, value) else value


def _csv(ds: xr.Dataset, path: Path, separator: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for k, (frame, column_units) in enumerate(_slabs(ds)):
            for name in frame.columns:
                if name in ds.coords and not pd.api.types.is_numeric_dtype(frame[name]):
                    frame[name] = frame[name].map({x: _as_text(x) for x in frame[name].unique()})
            header = [_as_text(n if u == "1" else f"{n} ({u})") for n, u in column_units.items()]
            frame.to_csv(
                file, sep=separator, header=k == 0 and header, index=False, lineterminator="\n"
            )


def _parquet(ds: xr.Dataset, path: Path) -> None:
    import pyarrow
    import pyarrow.parquet

    slabs = _slabs(ds)
    frame, column_units = next(slabs)
    fields = pyarrow.Schema.from_pandas(frame, preserve_index=False)
    schema = pyarrow.schema(
        [field.with_metadata({"units": column_units[field.name]}) for field in fields],
        {key: str(value) for key, value in ds.attrs.items()},
    )
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        writer.write_table(pyarrow.Table.from_pandas(frame, schema))
        for frame, _ in slabs:
            writer.write_table(pyarrow.Table.from_pandas(frame, schema))
