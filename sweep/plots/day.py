"""One station's day: what it is given, and by hour its stock, its charging and its blocking."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D

from sweep.core import units
from sweep.plots import curves, exact, style
from sweep.plots.view import DAY_LABELS, View
from sweep.results import selection

_TARIFF, _TARGET = (exact.CARRIED[name][0] for name in ("tariff", "stock_target"))
_OTHER: dict[str, Any] = {"linestyle": "--", "linewidth": 1.0}


def panels(view: View) -> list[str]:
    """What each panel shows, from the top. With electricity, power takes the chargers' place."""
    if "power_by_hour" not in view.metrics:
        return ["demand", *DAY_LABELS]
    price = ["price"] * (_TARIFF in view.ds.coords)
    return ["demand", *price, "power_by_hour", "mean_full_by_hour", "blocking_by_hour"]


def _stairs(ax: Any, view: View, values: xr.Variable, **look: Any) -> None:
    """One line for each hue. A week is drawn as its mean day."""
    ds, days = view.ds, values.attrs.get("days", 1)
    for row in range(ds.sizes[view.y] if view.y in values.dims else 1):
        own = values.isel({view.y: row}, missing_dims="ignore").values.reshape(days, -1).mean(0)
        colour = (
            style.hues(ds, str(view.y), view.controls.cmap)[row]
            if view.y in values.dims
            else style.PALETTE[0]
        )
        look = {"linewidth": 1.1} | look
        ax.stairs(own, np.linspace(0, 24, len(own) + 1), baseline=None, **{"color": colour} | look)
    ax.grid(alpha=0.25, linewidth=0.5)


def _demand(view: View) -> xr.Variable:
    ds, dims = view.ds, [view.y] if view.y else []
    mean = selection.grid_of(ds, dims).as_chain().arrival_rate * units.SECONDS["h"]
    steady = xr.Variable(exact.PART, [1.0])
    weights = ds[exact.PROFILE].variable if exact.PROFILE in ds.coords else steady
    return (
        weights
        / weights.mean(exact.PART)
        * (xr.Variable(dims, mean) if mean.size > 1 else mean.item())
    )


def draw(axes: list[Any], view: View) -> dict[str, Any]:
    """Draw on axes that stand above each other, and return the legend's entries."""
    ds, entries = view.ds, dict[str, Any]()
    other = _OTHER | ({} if view.y else {"color": style.PALETTE[1]})
    for ax, name in zip(axes, panels(view), strict=True):
        if name == "demand":
            _stairs(ax, view, _demand(view))
        elif name == "price":
            _stairs(ax, view, ds[_TARIFF].variable)
        else:
            entries |= curves.panel(ax, ds, replace(view, metrics=[name]))
        if name == "mean_full_by_hour" and _TARGET in ds.coords:
            _stairs(ax, view, ds[_TARGET].variable, **other)
            entries["stock target: full or on charge"] = Line2D(
                [], [], **_OTHER, color=other.get("color", "0.3")
            )
        if f"{name}_unscheduled" in ds:
            always: dict[str, Any] = {"linestyle": ":", "color": "0.3"}
            _stairs(ax, view, ds[f"{name}_unscheduled"].variable, **always)
            entries["always charging"] = Line2D([], [], **always)
        if name == "power_by_hour" and "peak_power" in ds:
            limit = ax.axhline(ds["peak_power"].item(), color="0.15", linestyle="-.", linewidth=0.9)
            entries["limit on the power"] = limit
        labels = {
            "demand": "demand\n(EVs an hour)",
            "price": "price\nof a kWh",
            "power_by_hour": "power\n(kW)",
        }
        ax.set_ylabel((DAY_LABELS | labels)[name])
        ax.set_ylim(bottom=min(0, 1.1 * ax.dataLim.ymin))
    axes[-1].yaxis.set_major_formatter(style.percent)
    is_week = any(ds[name].attrs["days"] == 7 for name in exact.profiles(ds))
    axes[-1].set_xlabel("hour of day, averaged over the week" if is_week else "hour of day")
    return entries
