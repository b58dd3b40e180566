"""The figures of a sensitivity study and of a plan."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from sweep.core.parameters import PARAMETERS, RESOURCES
from sweep.errors import InputError
from sweep.plots import style
from sweep.plots.view import describe


def _axes(
    ds: xr.Dataset, needs: str, source: str, ax: Any, subtitle: list[str], managed: bool
) -> Any:
    if needs not in ds:
        raise InputError(f"this figure needs a result of sweep.{source}.")
    if ax is not None:
        style.headings(ax, ds.attrs.get("title"), subtitle)
        return ax
    figure = style.new_figure((8.4, 5.2), managed=managed)
    style.headings(figure, ds.attrs.get("title"), subtitle)
    return figure.subplots()


def indices(ds: xr.Dataset, ax: Any = None, *, managed: bool = True) -> Any:
    own, subtitle = ax is None, [*describe(ds), "95% confidence intervals"]
    ax = _axes(ds, "total_order", "sensitivity", ax, subtitle, managed)
    ds, entries = ds.sortby("total_order"), {}
    rows = np.arange(ds.sizes["parameter"])
    looks = {
        "first_order": ("alone (first order)", 0.2),
        "total_order": ("with interactions (total)", -0.2),
    }
    for (name, (text, shift)), colour in zip(looks.items(), style.PALETTE[::4], strict=True):
        value = ds[name].values
        spans = np.maximum([value - ds[f"{name}_low"].values, ds[f"{name}_high"].values - value], 0)
        entries[text] = ax.barh(rows + shift, value, 0.38, xerr=spans, color=colour, capsize=2)
    names = [f"{n}\n{r}" for n, r in zip(ds["parameter"].values, ds["range"].values, strict=True)]
    ax.set_yticks(rows, names, fontsize="small", **style.PLAIN)
    ax.set_xlabel(f"share of the variance of {ds.attrs['metric']}")
    style.legend(ax, entries, beside=own)
    return ax


def _cases(ds: xr.Dataset) -> str | None:
    """The one dimension along which a plan's rates vary."""
    dims = [str(dim) for dim in ds["cost"].dims]
    if len(dims) > 1:
        raise InputError(f"this plan varies along {' and '.join(dims)}. Select all but one first.")
    return dims[0] if dims else None


def _goal(ds: xr.Dataset) -> list[str]:
    wait = [f"mean wait ≤ {ds.attrs['max_wait']}"] if "max_wait" in ds.attrs else []
    return [*describe(ds), f"blocking ≤ {ds.attrs.get('max_blocking', np.nan):g}", *wait]


def front(ds: xr.Dataset, ax: Any = None, *, managed: bool = True) -> Any:
    own = ax is None
    ax = _axes(ds, "front_cost", "plan", ax, _goal(ds), managed)
    dim, target, entries = _cases(ds), ds.attrs["max_blocking"], {}
    if dim:
        ds = ds.isel({dim: np.unique(np.linspace(0, ds.sizes[dim] - 1, 8).round().astype(int))})
    cases = [ds.isel({dim: k}) for k in range(ds.sizes[dim])] if dim else [ds]
    names = style.value_labels(ds, dim) if dim else ["lowest blocking for the cost"]
    star: dict[str, Any] = {
        "marker": "*",
        "markersize": 13,
        "markeredgecolor": "black",
        "linestyle": "none",
    }
    for case, name, colour in zip(cases, names, style.PALETTE, strict=False):
        (entries[name],) = ax.step(
            case["front_cost"], case["front_blocking"], where="post", color=colour
        )
        ax.plot(case["cost"], case["blocking"], color=colour, zorder=3, **star)
    entries["target"] = ax.axhline(target, color="0.3", linestyle="--", linewidth=1)
    entries["cheapest that meets it"] = Line2D([], [], color="white", **star)
    blocking = ds["front_blocking"].values
    lowest = blocking[blocking > 0].min(initial=target)
    ax.set(xlabel="cost", ylabel="blocking probability", yscale="log")
    ax.set_ylim(max(lowest, target * 1e-3) / 2, 1.2)
    ax.grid(alpha=0.25, linewidth=0.5)
    style.legend(ax, entries, beside=own)
    return ax


def sizing(ds: xr.Dataset, ax: Any = None, *, managed: bool = True) -> Any:
    own = ax is None
    dim = _cases(ds) if "front_cost" in ds else "?"
    if dim is None:
        raise InputError("a sizing chart needs a swept rate, such as several arrival rates.")
    ax = _axes(ds, "front_cost", "plan", ax, _goal(ds), managed)
    where, entries = style.positions(ds, dim), {}
    dashes = "-" if style.is_numeric(ds, dim) else "none"
    for name, colour, marker in zip(RESOURCES, style.PALETTE, "os^D", strict=False):
        look = {"color": colour, "marker": marker, "markersize": 4, "linestyle": dashes}
        (entries[PARAMETERS[name].long_name],) = ax.plot(where, ds[name], **look)
    if (failed := ~ds["feasible"].values).any():
        frame, height = ax.get_xaxis_transform(), np.full(failed.sum(), 0.03)
        (entries["no candidate is feasible"],) = ax.plot(
            where[failed], height, "kx", transform=frame
        )
    style.dress_axis(ax, "x", ds, dim)
    ax.set_ylabel("number in the cheapest design")
    ax.set_ylim(bottom=0)
    ax.grid(alpha=0.25, linewidth=0.5)
    style.legend(ax, entries, beside=own)
    return ax


def whole_plan(ds: xr.Dataset) -> Any:
    """A figure with the front, and beside it the sizing chart if a rate is swept.

    Of several swept rates the longest is drawn, and the others are fixed at their middle.
    """
    dims = sorted(ds["cost"].dims, key=lambda dim: -ds.sizes[dim])
    ds = ds.isel({dim: (ds.sizes[dim] - 1) // 2 for dim in dims[1:]})
    if not dims:
        return front(ds, managed=False).figure
    figure = style.new_figure((11.5, 5.0), managed=False)
    for chart, ax in zip((sizing, front), figure.subplots(1, 2), strict=True):
        chart(ds, ax).set_title("")
    ax.get_legend().set(loc="upper left", bbox_to_anchor=(1.02, 1), frame_on=False)
    style.headings(figure, ds.attrs.get("title"), _goal(ds))
    return figure
