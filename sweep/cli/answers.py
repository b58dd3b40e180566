"""What `sweep sensitivity` and `sweep plan` print."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.planning import STAGES
from sweep.cli import formats
from sweep.core.parameters import PARAMETERS, RESOURCES
from sweep.core.progress import counted
from sweep.core.variables import MODES
from sweep.results import selection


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


def _cases(ds: xr.Dataset) -> Iterator[xr.Dataset]:
    for index in np.ndindex(*ds["cost"].shape):
        yield ds.isel(dict(zip(ds["cost"].dims, index, strict=True)))


def _edges(case: xr.Dataset) -> list[str]:
    return case["resource"].values[case["at_upper_edge"].values].tolist()


def plan_json(ds: xr.Dataset) -> str:
    def record(case: xr.Dataset) -> dict[str, Any]:
        values = {str(n): v.values.tolist() for n, v in case.variables.items() if not v.dims}
        values |= {
            name: int(values[name]) for name in (*RESOURCES, "capacity") if values["feasible"]
        }
        front = case.dropna("front", subset=["front_cost"])
        return values | {
            "mode": MODES[values["mode"]],
            "failing_stage": STAGES[values["failing_stage"]],
            "at_upper_edge": _edges(case),
            "front": {str(n)[6:]: front[n].values for n in front if str(n).startswith("front_")},
        }

    units = {
        n: v.attrs["units"] for n, v in ds.variables.items() if v.attrs.get("units", "1") != "1"
    }
    return formats.dumps(
        ds.attrs | {"units": units, "designs": [record(case) for case in _cases(ds)]}
    )


def _stages(case: xr.Dataset) -> Iterator[tuple[str, str]]:
    v = {name: values.values.tolist() for name, values in case.data_vars.items()}
    seconds = " s" if case["mean_wait"].attrs["units"] == "s" else ""
    if not v["feasible"]:
        yield (
            "infeasible",
            {
                1: f"stage 1 fails: the most bays and spaces still block {v['swap_floor']:.3g}",
                2: f"stage 2 fails: the most chargers still block {v['charge_floor']:.3g}",
                3: "stage 3 fails: bays and chargers could do it, but not with these batteries",
                4: f"the wait fails: at best it is {v['best_wait']:.4g}{seconds}",
            }[v["failing_stage"]],
        )
        yield "best", f"the lowest blocking of any candidate is {v['best_blocking']:.3g}"
        return
    bays, spaces, chargers, batteries = (int(v[name]) for name in RESOURCES)
    needed = math.floor(v["charger_threshold"] * (1 + 1e-12)) + 1
    fewer = "; fewer will do for this target" if chargers < needed else ""
    yield (
        "1. site",
        f"{counted(bays, 'swap bay')} and {counted(spaces, 'parking space')} "
        f"set a floor of {v['swap_bound']:.3g}",
    )
    yield "2. chargers", f"{chargers}; {needed} leave the charging-limited mode{fewer}"
    yield (
        "3. batteries",
        f"{batteries} bring blocking to {v['blocking']:.3g}, "
        f"with a mean wait of {v['mean_wait']:.4g}{seconds}",
    )
    yield "cost", f"{v['cost']:,.10g}"
    if edges := _edges(case):
        yield (
            "note",
            f"at the upper edge of {', '.join(edges)}: a wider range may cost less",
        )


def plan_text(ds: xr.Dataset) -> str:
    wait = f" and mean wait ≤ {ds.attrs['max_wait']}" if "max_wait" in ds.attrs else ""
    blocks = [
        f"Cheapest designs with blocking ≤ {ds.attrs['max_blocking']:g}{wait} "
        f"({ds.attrs['candidates']:,} candidates, {ds.attrs['solved']:,} solved)"
    ]
    varying = [
        str(n) for n, c in ds.coords.items() if n != "resource" and (c.dims or n in PARAMETERS)
    ]
    for case in _cases(ds):
        heading = ", ".join(
            f"{n} = {selection.spelled(case, n, case[n].values.tolist())}" for n in varying
        )
        blocks.append(
            f"{formats.table([[heading]])}\n{formats.table(('', *row) for row in _stages(case))}"
        )
    return "\n\n".join(blocks)
