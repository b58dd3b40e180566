"""Lay a figure out: its panels, titles, legend and colour bar."""

import math
from typing import Any

import numpy as np
import xarray as xr

from sweep.core.parameters import PARAMETERS
from sweep.errors import InputError
from sweep.inputs.config import Figure
from sweep.plots import curves, maps, style
from sweep.plots import view as views


def _panels(count: int, ax: Any, managed: bool) -> tuple[list[Any], int]:
    """The axes to draw on, and how many stand in a row."""
    if ax is not None:
        given = list(np.ravel(ax))
        if len(given) != count:
            raise InputError(f"this figure has {count} panels, but ax holds {len(given)}.")
        return given, count
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = -(-count // columns)
    size = (8.4, 5.2) if count == 1 else (2.4 + 3.1 * columns, 1.3 + 2.9 * rows)
    figure = style.new_figure(size, managed=managed)
    grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    for spare in grid[count:]:
        spare.remove()
    return list(grid[:count]), columns


def draw(ds: xr.Dataset, options: Figure, *, ax: Any = None, managed: bool = True) -> Any:
    """Draw on `ax`, or on a new figure, and return the axes."""
    if options.file and managed:
        raise InputError("file is for configs. Save this figure with ax.figure.savefig.")
    view = views.resolve(ds, options)
    view.ds.load()
    slices = [view.ds]
    if view.facet:
        slices = [view.ds.isel({view.facet: k}) for k in range(view.ds.sizes[view.facet])]
    panels, columns = _panels(len(slices), ax, managed)
    figure = panels[0].figure
    entries: dict[str, Any] = {}
    if view.kind == "heatmap":
        colours, extend = maps.scale(view.ds[view.metrics[0]].values)

    for k, (panel, part) in enumerate(zip(panels, slices, strict=True)):
        style.dress_axis(panel, "x", part, view.x)
        if view.kind == "curves":
            entries |= curves.panel(panel, part, view)
            curves.dress_values(panel, view)
        else:
            style.dress_axis(panel, "y", part, str(view.y))
            is_phase = view.kind == "phase"
            entries |= (
                maps.phase(panel, part, view) if is_phase else maps.heat(panel, part, view, colours)
            )
        if ax is None:
            lowest = k + columns >= len(panels)
            panel.xaxis.label.set_visible(lowest)
            panel.tick_params(labelbottom=lowest)
            panel.yaxis.label.set_visible(k % columns == 0)
        name = []
        if view.facet:
            prefix = f"{PARAMETERS[view.facet].long_name} = " if view.facet in PARAMETERS else ""
            name = [prefix + style.value_labels(view.ds, view.facet, 34)[k]]
            panel.set_title(name[0], fontsize="medium", **style.PLAIN)
        if ax is not None:
            style.headings(panel, view.title if k == 0 else None, name + view.subtitle)

    if view.kind == "heatmap":
        bar = figure.colorbar(colours, ax=panels, extend=extend, aspect=30)
        bar.set_label(style.label(view.ds[view.metrics[0]]), **style.PLAIN)
    if entries and ax is None and view.kind == "heatmap":
        keys = list(entries.values()), list(entries)
        figure.legend(*keys, loc="outside lower center", ncols=6, frameon=False, fontsize="small")
    elif entries:
        style.legend(panels[columns - 1], entries, beside=ax is None)
    if ax is None:
        style.headings(figure, view.title, view.subtitle)
    return np.array(panels) if view.facet else panels[0]
