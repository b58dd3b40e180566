"""From a slice's values to the picture of a map: its pixels, its key and its contours."""

from typing import Any, NamedTuple

import contourpy
import matplotlib as mpl
import numpy as np

from sweep.plots import style
from sweep.plots.categories import Category

# Cells of unlike sizes are drawn on this many pixels, so that the picture has no seams.
_PIXELS = 640
_BELOW, _ABOVE = "#14001C", "#FFFBD6"
_LABEL = np.array([0.06, 0.05])  # The room that one takes, as shares of the map's sides.
_LEVELS = (0.001, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8)


class Picture(NamedTuple):
    pixels: np.ndarray  # (rows, columns), each four bytes of RGBA.
    words: np.ndarray  # For each cell, which of the `key` it is, or −1.
    key: dict[str, str]  # What a colour means, where that is not on the bar.


def _rgba(colours: Any) -> np.ndarray:
    return (255 * mpl.colors.to_rgba_array(colours)).round().astype(np.uint8).view(np.uint32)[:, 0]


def _spread(edges: np.ndarray) -> np.ndarray:
    """The cell of each pixel along an axis."""
    steps = np.diff(edges)
    if np.ptp(steps) < 1e-3 * steps.mean() / len(steps):
        return np.arange(len(steps))
    middles = edges[0] + (np.arange(_PIXELS) + 0.5) / _PIXELS * (edges[-1] - edges[0])
    return np.searchsorted(edges, middles) - 1


def paint(
    status: np.ndarray,
    values: np.ndarray,
    colours: Any,
    edges: list[np.ndarray],
    categories: list[Category],
) -> Picture:
    """The values are numbers with `colours`, or else positions in `categories`.

    `edges` are those of the rows and of the columns.
    """
    pixels = np.zeros(values.shape, np.uint32)
    if colours is None:
        special = {c.name: (values == k, c.colour) for k, c in enumerate(categories)}
    else:
        low, high = colours.get_clim()
        pixels = colours.to_rgba(np.nan_to_num(values).clip(low, high), bytes=True).view(np.uint32)[
            ..., 0
        ]
        is_finite = np.isfinite(values)
        special = {
            f"below {low:.3g}": (is_finite & (values < low - 1e-9 * abs(low)), _BELOW),
            f"above {high:.3g}": (is_finite & (values > high + 1e-9 * abs(high)), _ABOVE),
        }
    for name, mask in style.special_points(status, None if colours is None else values).items():
        special[name] = mask, style.SPECIAL[name][0]
    words, key = np.full(values.shape, -1, np.int8), dict[str, str]()
    for name, (mask, colour) in special.items():
        if mask.any():
            pixels[mask], words[mask], key[name] = _rgba(colour)[0], len(key), colour
    return Picture(np.ascontiguousarray(pixels[np.ix_(*map(_spread, edges))]), words, key)


def contours(blocking: np.ndarray, x: np.ndarray, y: np.ndarray) -> dict[str, list[Any]]:
    """The lines of some levels of blocking, and for each level one place for its label."""
    found: dict[str, list[Any]] = {"xs": [], "ys": [], "x": [], "y": [], "text": []}
    if min(blocking.shape) < 2 or np.isnan(blocking).all():
        return found
    low, high = np.nanmin(blocking), np.nanmax(blocking)
    levels = [level for level in _LEVELS if low < level < high]
    if len(levels) < 2 and high > 1.001 * low:
        levels = [v for v in mpl.ticker.MaxNLocator(4).tick_values(low, high) if low < v < high]
    lines = contourpy.contour_generator(x, y, np.ma.masked_invalid(np.log(blocking.clip(1e-300))))
    size, labelled = np.array([np.ptp(x), np.ptp(y)]), list[np.ndarray]()
    for level in levels:
        every: Any = lines.lines(np.log(level))
        for k, piece in enumerate(sorted(every, key=len, reverse=True)[:20]):
            # The longest piece has the label, as near its middle as the other labels allow.
            places = piece[(len(piece) * np.array([0.5, 0.35, 0.65, 0.2, 0.8])).astype(int)]
            free = [
                at for at in places if all((abs(at - o) > _LABEL * size).any() for o in labelled)
            ]
            own = free[0] if free and k == 0 else (np.nan, np.nan)
            labelled += free[: k == 0]
            for name, value in zip(
                found, (*piece.T.copy(), *own, style.percent(level)), strict=True
            ):
                found[name].append(value)
    return found
