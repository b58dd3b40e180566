"""What `sweep sensitivity` prints."""

import numpy as np
import xarray as xr

from sweep.cli import formats


def as_json(ds: xr.Dataset) -> str:
    names = ds["parameter"].values.tolist()
    columns = {
        key: dict(zip(names, ds[key].values, strict=True)) for key in [*ds.data_vars, "range"]
    }
    return formats.dumps(ds.attrs | {"parameter": names} | columns)


def as_text(ds: xr.Dataset) -> str:
    def cell(row: xr.Dataset, order: str) -> str:
        value, low, high = (round(float(row[order + end]), 3) + 0 for end in ("", "_low", "_high"))
        return f"{value:6.3f} ({low:.3f} to {high:.3f})"

    rows = [("parameter", "range", " first order", " total")]
    for k in np.argsort(-ds["total_order"].values):
        row = ds.isel(parameter=k)
        rows.append(
            (
                row["parameter"].item(),
                row["range"].item(),
                cell(row, "first_order"),
                cell(row, "total_order"),
            )
        )
    about = f"{ds.attrs['metric']}, {ds.attrs['model']} model, {ds.attrs['samples']:,} samples"
    return f"Sobol indices of {about}, with 95% intervals\n\n{formats.table(rows)}"
