"""Phase maps and heat maps."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sweep.core.parameters import PARAMETERS
from sweep.plots import exact, style
from sweep.plots.view import View

_FINE = 600
_CONTOUR = "#404040"


def _edges(ds: xr.Dataset, dim: str) -> np.ndarray:
    """The borders of the cells, half way between the points."""
    log = style.is_log(ds, dim)
    centres = np.log(style.positions(ds, dim)) if log else style.positions(ds, dim)
    steps = (
        np.diff(centres) if len(centres) > 1 else np.array([max(abs(centres[0]) / 5, 1e-9) or 1])
    )
    edges = np.r_[
        centres[0] - steps[0] / 2, centres[1:] - np.diff(centres) / 2, centres[-1] + steps[-1] / 2
    ]
    return np.exp(edges) if log else edges


def _values(ds: xr.Dataset, name: str, view: View) -> np.ndarray:
    sizes = {dim: ds.sizes[dim] for dim in (view.y, view.x)}
    return ds[name].variable.set_dims(sizes).values


def _fill(ax: Any, ds: xr.Dataset, view: View, values: Any, **options: Any) -> Any:
    edges = _edges(ds, view.x), _edges(ds, str(view.y))
    # As vectors, many cells make a huge file and show seams.
    return ax.pcolormesh(*edges, values, rasterized=True, **options)


def _regions(
    ax: Any, ds: xr.Dataset, view: View, masks: dict[str, np.ndarray], colours: dict[str, str]
) -> dict[str, Any]:
    """Paint each mask in its colour, later ones on top, and return the legend's entries."""
    if not masks:
        return {}
    codes = np.select(list(masks.values())[::-1], list(range(len(masks)))[::-1], -1)
    cmap = colors.ListedColormap([colours[name] for name in masks])
    _fill(ax, ds, view, np.ma.masked_less(codes, 0), cmap=cmap, vmin=-0.5, vmax=len(masks) - 0.5)
    return {name: Patch(facecolor=colours[name], edgecolor="0.4", linewidth=0.5) for name in masks}


def _special(ax: Any, ds: xr.Dataset, view: View, values: np.ndarray | None) -> dict[str, Any]:
    masks = style.special_points(_values(ds, "status", view), values)
    return _regions(ax, ds, view, masks, {name: look[0] for name, look in style.SPECIAL.items()})


def _fine_bounds(ds: xr.Dataset, view: View) -> tuple[list[np.ndarray], dict[str, np.ndarray]]:
    """A fine mesh, and the bounds solved on it, so that curves do not follow the cells.

    Along an axis of whole numbers or of stations, they hold their value across each cell.
    """
    fine, mesh = ds.coords.to_dataset(), []
    for dim in view.x, str(view.y):
        edges = _edges(ds, dim)
        if _is_smooth(ds, dim):
            spacing = np.geomspace if style.is_log(ds, dim) else np.linspace
            mesh.append(spacing(max(edges[0], edges[1] * 1e-3 * (edges[0] <= 0)), edges[-1], _FINE))
            fine = exact.refined(fine, dim, mesh[-1])
        else:
            inset = np.diff(edges) * 1e-6
            mesh.append(np.c_[edges[:-1] + inset, edges[1:] - inset].ravel())
            fine = fine.assign_coords({dim: ds[dim]}).isel({dim: np.arange(len(mesh[-1])) // 2})
    dims = [str(view.y), view.x]
    solved = exact.solve(fine, dims, "bounds", ["charger_threshold", "blocking"])
    return mesh, solved | {"chargers": fine["chargers"].variable.set_dims(dims).values}


def _is_smooth(ds: xr.Dataset, dim: str) -> bool:
    """Whether the bounds mean something between the values of `dim`."""
    return exact.varies_alone(ds, dim) and (dim == "chargers" or PARAMETERS[dim].kind != "count")


def _threshold(ax: Any, mesh: list[np.ndarray], bounds: dict[str, np.ndarray]) -> dict[str, Any]:
    excess = np.ma.masked_invalid(bounds["charger_threshold"] - bounds["chargers"])
    if not excess.count() or not excess.min() < 0 < excess.max():
        return {}
    ax.contour(*mesh, excess, [0], colors="black", linewidths=1.8).set_gid("threshold")
    return {"charger threshold": Line2D([], [], color="black", linewidth=1.8)}


def _label_spots(ax: Any, lines: Any) -> list[np.ndarray]:
    """The point of each contour with the most room. Matplotlib's own choice can be on the frame."""
    ax.autoscale_view()
    to_frame = ax.transData + ax.transAxes.inverted()
    paths, threshold = (
        [p.vertices[:: len(p) // 200 + 1] for c in drawn for p in c.get_paths() if len(p)]
        for drawn in ([lines], [c for c in ax.collections if c.get_gid() == "threshold"])
    )
    spots = []
    for own in paths:
        points = to_frame.transform(own)
        room = np.minimum(points, 1 - points).min(1)
        if others := [path for path in paths + threshold if path is not own]:
            gaps = np.linalg.norm(points[:, None] - to_frame.transform(np.vstack(others)), axis=-1)
            room = np.minimum(room, 2 * gaps.min(1))
        if room.max() > 0.02:
            spots.append(own[room.argmax()])
    return spots


def _contours(ax: Any, where: list[np.ndarray], values: np.ndarray) -> dict[str, Any]:
    blocking = np.ma.masked_invalid(values)
    if not blocking.count():
        return {}
    low, high = blocking.min(), blocking.max()
    levels = [v for v in (1e-9, 1e-6, 1e-4, 0.01, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9) if low < v < high]
    if len(levels) < 3 and high > low * 1.001:
        levels = [v for v in mpl.ticker.MaxNLocator(6).tick_values(low, high) if low < v < high]
    if not levels:
        return {}
    # Small probabilities fall geometrically from cell to cell, so interpolate their logarithm.
    heights = np.ma.log(np.ma.maximum(blocking, 1e-300))
    lines = ax.contour(
        *where, heights, np.log(levels), colors=_CONTOUR, linewidths=0.7, linestyles="-"
    )
    if spots := _label_spots(ax, lines):
        ax.clabel(lines, fmt=lambda level: f"{np.exp(level):.3g}", fontsize="small", manual=spots)
    return {"blocking probability": Line2D([], [], color=_CONTOUR, linewidth=0.7)}


def phase(ax: Any, ds: xr.Dataset, view: View) -> dict[str, Any]:
    """Draw one panel, and return the legend's entries."""
    mode = _values(ds, "mode", view)
    masks = {name: mode == code for code, name in enumerate(style.MODE_COLOURS, 1)}
    entries = _regions(
        ax, ds, view, {n: m for n, m in masks.items() if m.any()}, style.MODE_COLOURS
    )
    (mesh, bounds), dims = _fine_bounds(ds, view), (view.x, str(view.y))
    entries |= _special(ax, ds, view, None) | _threshold(ax, mesh, bounds)
    if "batteries" not in ds.coords and all(_is_smooth(ds, dim) for dim in dims):
        entries |= _contours(ax, mesh, bounds["blocking"])
    elif view.metrics and all(style.is_numeric(ds, d) and ds.sizes[d] > 1 for d in dims):
        where = [style.positions(ds, dim) for dim in dims]
        entries |= _contours(ax, where, _values(ds, "blocking", view))
    return entries


def scale(values: np.ndarray) -> tuple[mpl.cm.ScalarMappable, str]:
    """The colours for a heat map of these values, and which end of the bar is open."""
    finite = values[np.isfinite(values)]
    if limits := style.log_range(values):
        extend = "min" if finite.min() < limits[0] else "neither"
        return mpl.cm.ScalarMappable(colors.LogNorm(*limits), "viridis"), extend
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 1.0)
    reach = max(-low, high)
    if min(-low, high) > 1e-6 * reach:
        # No white in the middle: that is the colour of pending points.
        both = colors.LinearSegmentedColormap.from_list("signs", ["#08467F", "#F0EBC8", "#A05A00"])
        return mpl.cm.ScalarMappable(colors.Normalize(-reach, reach), both), "neither"
    if high - low <= 1e-9 * reach:
        low, high = low - (reach or 1) / 10, high + (reach or 1) / 10
    return mpl.cm.ScalarMappable(colors.Normalize(low, high), "viridis"), "neither"


def heat(ax: Any, ds: xr.Dataset, view: View, colours: mpl.cm.ScalarMappable) -> dict[str, Any]:
    """Draw one panel, and return the legend's entries."""
    values = _values(ds, view.metrics[0], view)
    shown = np.ma.maximum(np.ma.masked_invalid(values), colours.norm.vmin or 0.0)
    _fill(ax, ds, view, shown, cmap=colours.cmap, norm=colours.norm)
    entries = _special(ax, ds, view, values)
    if view.metrics == ["blocking"] and "blocking_reliability" in ds:
        doubtful = _values(ds, "blocking_reliability", view) == 2
        masks = {"too few events": doubtful} if doubtful.any() else {}
        entries |= _regions(ax, ds, view, masks, {"too few events": "#E8DCC0"})
    return entries
