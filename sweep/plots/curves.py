"""Curves along one axis: exact ones with their bounds, simulated ones with error bars."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from sweep.core.parameters import PARAMETERS
from sweep.core.variables import BOUND_NAMES
from sweep.models import registry
from sweep.models.recipe import Recipe
from sweep.plots import exact, style
from sweep.plots.view import View

_DASHES = ("-", "--", ":", "-.")
_MARKERS = ("o", "s", "^", "D")
_BOUNDS = {"swap_bound": "--", "charge_bound": ":"}
_NEUTRAL = "0.3"


def _key(color: Any = None, **look: Any) -> Line2D:
    return Line2D([], [], color=_NEUTRAL if color is None else color, **look)


def _along(ds: xr.Dataset, name: str, view: View) -> np.ndarray:
    return ds[name].variable.set_dims({view.x: ds.sizes[view.x]}).values


def _exact_curves(
    ds: xr.Dataset, view: View, model: str, names: list[str]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Positions and exact values, between the result's own points too where there is a between."""
    where = style.positions(ds, view.x)
    if exact.varies_alone(ds, view.x) and view.x in PARAMETERS:
        spacing = np.geomspace if style.is_log(ds, view.x) else np.linspace
        where = np.union1d(where, spacing(where[0], where[-1], 150))
        where = np.unique(np.rint(where)) if PARAMETERS[view.x].kind == "count" else where
        ds = exact.refined(ds, view.x, where)
    return where, exact.solve(ds, [view.x], model, names)


def _simulated(ax: Any, ds: xr.Dataset, view: View, k: int, colour: Any) -> dict[str, Any]:
    name, where = view.metrics[k], style.positions(ds, view.x)
    values, errors = _along(ds, name, view), 2 * _along(ds, f"{name}_stderr", view)
    doubtful = np.zeros(len(where), bool)
    if name == "blocking":
        doubtful = _along(ds, "blocking_reliability", view) == 2
    elif name == "blocking_by_hour":
        doubtful = values <= errors
    look = {"marker": _MARKERS[k], "markersize": 4, "linestyle": "none"}
    good = ~doubtful
    ax.errorbar(where[good], values[good], errors[good], color=colour, capsize=2, zorder=3, **look)
    entries = {"simulated, ± 2 standard errors": _key(**look)} if k == 0 else {}
    if doubtful.any():
        hollow = look | {"marker": "v", "markersize": 6, "markerfacecolor": "white"}
        ax.plot(where[doubtful], (values + 1.5 * errors)[doubtful], color=colour, **hollow)
        entries["too few events: upper limit"] = _key(**hollow)
    steady = name.removesuffix("_by_hour")
    if steady in Recipe.plain("finite").asked:
        fine, curves = _exact_curves(ds, view, "finite", [steady])
        joined = style.is_numeric(ds, view.x) and len(fine) > 1
        look = (
            {"linestyle": _DASHES[k]} if joined else {"linestyle": "none", "marker": "_", "ms": 16}
        )
        ax.plot(fine, curves[steady], color=colour, linewidth=1.1, **look)
        entries["exact: exponential times,\nsteady demand"] = _key(linewidth=1.1)
    return entries


def _bounds(ax: Any, ds: xr.Dataset, view: View, colour: Any) -> dict[str, Any]:
    where, curves = _exact_curves(ds, view, "bounds", list(_BOUNDS))
    joined, entries = style.is_numeric(ds, view.x) and len(where) > 1, {}
    for (name, dashes), marker in zip(_BOUNDS.items(), "12", strict=True):
        look = (
            {"linestyle": dashes} if joined else {"linestyle": "none", "marker": marker, "ms": 10}
        )
        ax.plot(where, curves[name], color=colour, linewidth=1, zorder=1.5, gid=name, **look)
        entries[registry.variables()[name].long_name] = _key(linewidth=1, **look)
    return entries


def panel(ax: Any, ds: xr.Dataset, view: View) -> dict[str, Any]:
    """Draw one panel, and return the legend's entries."""
    lines = [ds.isel({view.y: k}) for k in range(ds.sizes[view.y])] if view.y else [ds]
    where, palette = style.positions(ds, view.x), style.colours(len(lines))
    entries: dict[str, Any] = {}
    if view.y:
        names = style.value_labels(ds, view.y)
        symbol = (
            PARAMETERS[view.y].symbols[:1] or (PARAMETERS[view.y].long_name,)
            if view.y in PARAMETERS
            else ()
        )
        # Of many curves, the legend names a few that span the colours.
        for k in np.unique(np.linspace(0, len(lines) - 1, min(len(lines), 8)).round().astype(int)):
            text = " = ".join([*symbol, names[k]])
            entries[f"{text} ({k + 1})" if text in entries else text] = _key(color=palette[k], lw=2)

    joined = style.is_numeric(ds, view.x)
    # Curves often coincide in one mode. Each is thinner than the last, so none hides another.
    widths = np.linspace(3.4, 1.3, len(lines)) if 1 < len(lines) <= 4 else [1.8] * len(lines)
    for row, line in enumerate(lines):
        for k, name in enumerate(view.metrics):
            values, colour = _along(line, name, view), palette[row] if view.y else style.PALETTE[k]
            marker = _MARKERS[k] if len(where) <= 15 or not joined else None
            look = {
                "linestyle": _DASHES[k] if joined else "none",
                "marker": marker,
                "markersize": 4,
            }
            if f"{name}_stderr" in line and name not in BOUND_NAMES:
                entries |= _simulated(ax, line, view, k, colour)
                look["marker"] = _MARKERS[k]
            else:
                finite = np.where(np.isinf(values), np.nan, values)
                ax.plot(where, finite, color=colour, lw=widths[row], **look)
            if len(view.metrics) > 1:
                entries[style.label(line[name], 28)] = _key(
                    color=None if view.y else colour, **look
                )
            # Points without a value sit along the frame: infinite at the top, the others below.
            for kind, mask in style.special_points(_along(line, "status", view), values).items():
                mark = {
                    "marker": style.SPECIAL[kind][1],
                    "linestyle": "none",
                    "ms": 4,
                    "mfc": "none",
                }
                inset = 0.015 * (1 + row % 4)
                height = np.full(mask.sum(), 1 - inset if kind == "infinite" else inset)
                frame, every = ax.get_xaxis_transform(), -(-len(where) // 60)
                ax.plot(where[mask], height, color=colour, transform=frame, markevery=every, **mark)
                ax.set_ymargin(0.11)
                entries[kind] = _key(**mark)
        if view.metrics == ["blocking"]:
            entries |= _bounds(ax, line, view, colour if len(lines) > 1 else _NEUTRAL)
    ax.grid(alpha=0.25, linewidth=0.5)
    return entries


def dress_values(ax: Any, view: View) -> None:
    """Label and scale the y axis, alike in every panel."""
    arrays = [view.ds[name] for name in view.metrics]
    labelled = arrays[0]
    if len(arrays) > 1:  # The legend names each, so the axis says what they have in common.
        kinds = {
            registry.variables()[name].kind if name in registry.variables() else "value"
            for name in view.metrics
        }
        labelled = labelled.assign_attrs(long_name=kinds.pop() if len(kinds) == 1 else "value")
    ax.set_ylabel(style.label(labelled, 40), **style.PLAIN)
    values = np.concatenate([array.values.ravel() for array in arrays])
    limits = style.log_range(values)
    # A curve that merely starts near zero reads better on a linear scale.
    if limits and (
        view.metrics == ["blocking"] or np.nanmedian(values[~np.isinf(values)]) < limits[1] / 30
    ):
        ax.set_yscale("log", nonpositive="mask")
        doubtful = "blocking_reliability" in view.ds and view.metrics == ["blocking"]
        floor = view.ds["blocking_stderr"].min().item() if doubtful else np.inf
        ax.set_ylim(min(limits[0], floor) / 2, limits[1] * 2)
