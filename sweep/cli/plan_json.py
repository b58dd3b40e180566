"""What `sweep plan --json` prints."""

from typing import Any

import xarray as xr

from sweep.cli import formats
from sweep.core.parameters import RESOURCES
from sweep.core.variables import MODES
from sweep.results import plans


def text(ds: xr.Dataset) -> str:
    def record(case: xr.Dataset) -> dict[str, Any]:
        values = {str(n): v.values.tolist() for n, v in case.variables.items() if not v.dims}
        values |= {str(n): v.values for n, v in case.items() if v.dims in (("hour",), ("weekday",))}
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
