"""One station's day: its demand, and by hour its stock, its chargers at work and its blocking."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.core import units
from sweep.plots import curves, exact, style
from sweep.plots.view import DAY_LABELS, View
from sweep.results import selection

PANELS = 1 + len(DAY_LABELS)


def _demand(ax: Any, view: View) -> None:
    ds = view.ds
    dims = [view.y] if view.y else []
    mean = xr.Variable(dims, selection.grid_of(ds, dims).arrival_rate * units.SECONDS["h"])
    weights = ds[exact.PROFILE].variable
    rates = weights / weights.mean(exact.PART) * (mean if mean.size > 1 else mean.values.item())
    edges = np.linspace(0, 24, ds.sizes[exact.PART] + 1)
    for row in range(ds.sizes[view.y] if view.y else 1):
        own = rates.isel({view.y: row}, missing_dims="ignore") if view.y else rates
        colour = style.hues(ds, view.y)[row] if view.y else style.PALETTE[0]
        ax.stairs(own.values, edges, baseline=None, color=colour, linewidth=1.1)
    ax.set_ylabel("demand\n(EVs an hour)")
    ax.grid(alpha=0.25, linewidth=0.5)


def draw(panels: list[Any], view: View) -> dict[str, Any]:
    """Draw on panels that stand above each other, and return the legend's entries."""
    _demand(panels[0], view)
    entries: dict[str, Any] = {}
    for ax, (name, label) in zip(panels[1:], DAY_LABELS.items(), strict=True):
        entries |= curves.panel(ax, view.ds, replace(view, metrics=[name]))
        ax.set_ylabel(label)
    for ax in panels:
        ax.set_ylim(bottom=0)
    panels[-1].set_xlabel("hour of day")
    return entries
