"""What `sweep sensitivity` prints, the JSON of `sweep plan`, and the files that both write."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sweep.cli import formats
from sweep.core import outputs
from sweep.core.parameters import RESOURCES
from sweep.core.schema import validate
from sweep.core.variables import MODES
from sweep.errors import InputError
from sweep.inputs.config import Page
from sweep.results import plans

_CHARTS, _TABLES = (".png", ".svg", ".pdf"), (".csv", ".tsv", ".xlsx", ".parquet", ".nc")


def writer(
    paths: list[Path], overwrite: bool, options: dict[str, Any]
) -> Callable[[xr.Dataset], None]:
    """Check the outputs now, before any work, and return what writes them."""
    page = validate(Page, options)
    if len({path.absolute() for path in paths}) < len(paths):
        raise InputError("the same output is named twice.")
    for path in paths:
        outputs.check(path, _CHARTS + _TABLES, overwrite=True)
    charts = [path for path in paths if path.suffix.lower() in _CHARTS]
    tables = [path for path in paths if path not in charts]
    # Each of these loads a heavy library.
    if charts:
        from sweep.plots import analyses, files
        from sweep.plots import plans as plan_charts
    if tables:
        from sweep.results import export
    for path in paths:
        (files if path in charts else export).check(path, overwrite)

    def write(ds: xr.Dataset) -> None:
        for path in tables:
            export.export(ds, path, None, overwrite)
        for path in charts:
            if plans.is_plan(ds):
                files.write(plan_charts.whole(ds, page), path)
            else:
                files.write(analyses.indices(ds, None, page, managed=False).figure, path)

    return write


def indices_json(ds: xr.Dataset) -> str:
    names = ds["parameter"].values.tolist()
    columns = {
        key: dict(zip(names, ds[key].values, strict=True)) for key in [*ds.data_vars, "range"]
    }
    return formats.dumps(ds.attrs | {"parameter": names} | columns)


def indices_text(ds: xr.Dataset) -> str:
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


def plan_json(ds: xr.Dataset) -> str:
    def record(case: xr.Dataset) -> dict[str, Any]:
        values = {str(n): v.values.tolist() for n, v in case.variables.items() if not v.dims}
        values |= {str(n): v.values for n, v in case.items() if v.dims == ("hour",)}
        values |= {
            name: int(values[name]) for name in (*RESOURCES, "capacity") if values["feasible"]
        }
        front = case.dropna("front", subset=["front_cost"])
        return values | {
            "mode": MODES[values["mode"]],
            "failing_stage": plans.STAGES[values["failing_stage"]],
            "at_upper_edge": plans.edges(case),
            "front": {str(n)[6:]: front[n].values for n in front if str(n).startswith("front_")},
        }

    units = {
        n: v.attrs["units"] for n, v in ds.variables.items() if v.attrs.get("units", "1") != "1"
    }
    return formats.dumps(
        ds.attrs | {"units": units, "designs": [record(case) for case in plans.cases(ds)]}
    )
