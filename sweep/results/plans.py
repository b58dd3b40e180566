"""The answers of a plan, and Sobol indices, as tables with a row for each question or parameter."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.core.parameters import PARAMETERS, RESOURCES
from sweep.inputs.series import times
from sweep.inputs.tables import titles

# The first thing that no candidate gets past. `size` is any of the three, under a profile or in a
# simulation, where the bounds do not tell which.
STAGES = (
    *("none", "bays_and_spaces", "chargers", "batteries", "wait"),
    *("hourly_blocking", "service_level", "size", "too_rare", "unconfirmed"),
    *("blocking", "availability"),
)
TARGET_WORDS = ("loss", "blocking", "worst hour", "mean wait", "service level", "availability")
RESOURCE_WORDS = dict(zip(RESOURCES, ("bays", "spaces", "chargers", "batteries"), strict=True))
_ACHIEVED = ("blocking", "loss", "availability", "worst_hour_blocking", "mean_wait", "p_wait_over")
# Programs read a table's columns by their places too, so these come after all others.
_LAST = ("max_arrival_rate", "added_cost", "_log", "covering_demand_scale", "log_days")


def is_plan(ds: xr.Dataset) -> bool:
    """A result of `solve` or `run` has a status, whatever variables a user has added to it."""
    return "feasible" in ds and "cost" in ds and "status" not in ds


def measure(ds: xr.Dataset) -> str:
    """What a plan's front, its best design and its steady twin are measured by."""
    return "loss" if "front_loss" in ds else "blocking"


def limits_by_row(ds: xr.Dataset) -> list[str]:
    """The coordinates that hold a table's own targets, limits and prices."""
    return [str(name) for name in ds.coords if name in titles.LIMITS]


def is_steady_and_exact(ds: xr.Dataset) -> bool:
    """Whether a plan had neither a profile nor a simulation. Only then is its front whole."""
    return "blocking_by_hour" not in ds and "confirming_seed" not in ds.attrs


def targets(ds: xr.Dataset) -> np.ndarray:
    """Each question's target on the plan's measure; NaN if it has none."""
    names = dict.fromkeys([f"max_{measure(ds)}", "max_loss"])
    limits = (ds.coords.get(name, ds.attrs.get(name, np.nan)) for name in names)
    target = functools.reduce(np.fmin, limits)
    return np.atleast_1d((xr.zeros_like(ds["cost"]).fillna(0) + target).values)


def are_sites(ds: xr.Dataset) -> bool:
    """Sites add up. Other demands for one station do not."""
    return ds["cost"].ndim == 1 and ds["cost"].dims[0] not in PARAMETERS


def is_sensitivity(ds: xr.Dataset) -> bool:
    return "total_order" in ds and "status" not in ds


def cases(ds: xr.Dataset) -> Iterator[xr.Dataset]:
    """Each question of a plan."""
    for index in np.ndindex(*ds["cost"].shape):
        yield ds.isel(dict(zip(ds["cost"].dims, index, strict=True)))


def edges(case: xr.Dataset) -> list[str]:
    """The resources of which a design takes the most that it may."""
    return case["resource"].values[case["at_upper_edge"].values.astype(bool)].tolist()


def bands(values: np.ndarray) -> list[tuple[str, float]]:
    """A day's equal parts as the bands of a config, with like neighbours joined."""
    edges = np.flatnonzero(np.r_[True, np.diff(values.ravel()) != 0, True])
    clocks = [times.clock(edge * times.DAY / values.shape[-1]) for edge in edges]
    return [
        (f"{a}-{b}", values.flat[k]) for a, b, k in zip(clocks, clocks[1:], edges, strict=False)
    ]


def names(ds: xr.Dataset) -> list[str]:
    """The coordinates that tell a plan's questions apart: names first, then the rates."""
    own = [str(n) for n, c in ds.coords.items() if set(c.dims) <= set(ds["cost"].dims)]
    labels = [n for n in own if n not in PARAMETERS and n not in limits_by_row(ds)]
    labels.sort(key=lambda name: ds[name].dtype.kind not in "OTU")
    if len(labels) > 1 and "point" in labels and ds["point"].dtype.kind == "i":
        labels.remove("point")
    return labels + [name for name in PARAMETERS if name in own]


def plan_table(ds: xr.Dataset) -> xr.Dataset:
    """The variables that fit in a row, in the order of a table's columns."""
    dims = ds["cost"].dims
    achieved = [name + end for name in _ACHIEVED for end in ("", "_low", "_high")]
    first = [*RESOURCES, "cost", *achieved, "binds", "at_upper_edge", "feasible", "failing_stage"]
    targets = limits_by_row(ds)
    steady = [str(name) for name in ds if str(name).startswith("steady_")]
    columns = {
        name: ds[name].variable for name in [*names(ds), *first, *targets, *steady] if name in ds
    }
    if "at_upper_edge" in ds:
        texts = np.array([", ".join(edges(case)) for case in cases(ds)], object)
        columns["at_upper_edge"] = xr.Variable(dims, texts.reshape(ds["cost"].shape))
    others = {str(n): v.variable for n, v in ds.items() if v.dims == dims and n not in columns}
    columns |= {name: own for name, own in others.items() if not name.endswith(_LAST)}
    if "assumes" in ds.attrs:
        columns["assumes"] = xr.Variable((), np.array(ds.attrs["assumes"], object))
    columns |= others
    if "stock_target" in ds.data_vars:
        hours = ds["stock_target"].variable
        columns |= {f"stock_target_{hour}": hours.isel(hour=hour) for hour in range(24)}
    return _flat(columns, dict(ds["cost"].sizes), ds)


def metrics(ds: xr.Dataset) -> dict[str, xr.Dataset]:
    """A sensitivity study's result for each of its metrics."""
    if "metric" not in ds.coords:
        return {ds.attrs["metric"]: ds}
    each = (ds.sel(metric=name) for name in ds["metric"].values) if "metric" in ds.dims else [ds]
    return {str(one["metric"].item()): one for one in each}


def metric_unit(one: xr.Dataset) -> str:
    return str(one["unit"].item() if "unit" in one.coords else one["mean"].attrs["units"])


def largest_pairs(one: xr.Dataset, most: int) -> list[xr.Dataset]:
    """One metric's pairs of parameters whose interaction is beyond doubt, the largest first."""
    pairs = itertools.combinations(range(one.sizes.get("other", 0)), 2)
    found = (one.isel(parameter=j, other=k) for j, k in pairs)
    sure = [pair for pair in found if pair["second_order_low"] > 0]
    return sorted(sure, key=lambda pair: -pair["second_order"].item())[:most]


def sensitivity_table(ds: xr.Dataset) -> xr.Dataset:
    own = [name for name in ("metric", "parameter", "range", "unit") if name in ds.variables]
    columns: dict[str, xr.Variable] = {}
    for name in dict.fromkeys([*own, *map(str, ds.data_vars)]):
        along = next((dim for dim in ("other", "quantile") if dim in ds[name].dims), None)
        if along:
            columns |= {f"{name}_{k}": ds[name].sel({along: k}).variable for k in ds[along].values}
        elif "share" not in ds[name].dims:
            columns[name] = ds[name].variable
    return _flat(columns, dict(ds["total_order"].sizes), ds)


def _flat(columns: dict[str, xr.Variable], sizes: dict, ds: xr.Dataset) -> xr.Dataset:
    rows = {
        name: ("row ", column.to_base_variable().set_dims(sizes).values.ravel(), column.attrs)
        for name, column in columns.items()
    }
    return xr.Dataset(rows, attrs=ds.attrs)
