"""Bokeh figures whose axes count positions from 0 and show their names."""

from typing import Any

import numpy as np
from bokeh import models, plotting
from matplotlib import ticker

from sweep.explorer.slices import Slicer, number
from sweep.plots import style

TOOLTIPS = [("at", "@place"), ("value", "@text")]
_LONGEST_NAME, _GAP = 24, 2  # In characters.
_CURVE_TICKS, _CURVE_ROOM = 4, 36
_FEW_DECADES = 1e3


def plain(text: str) -> models.PlainText:
    """Bokeh would read $$…$$ in a bare string as mathematics."""
    return models.PlainText(text=text)


def figure(**options: Any) -> Any:
    own = plotting.figure(tools="", toolbar_location=None, **options)
    own.axis.axis_label_text_font_style = "normal"
    return own


def log_ticker(low: float, high: float) -> models.Ticker:
    """Ticks for a log scale. Over few decades, Bokeh's own would crowd at the top."""
    if high > _FEW_DECADES * low:
        return models.LogTicker()
    ticks = ticker.LogLocator(subs=(1, 2, 5), numticks=99).tick_values(low, high)
    return models.FixedTicker(ticks=[float(tick) for tick in ticks if low <= tick <= high])


def _set_label(axis: Any, text: str) -> None:
    if getattr(axis.axis_label, "text", None) != text:
        axis.axis_label = plain(text)


def name_ticks(axis: Any, title: str, names: list[str], most: int, room: int | None = None) -> None:
    """Show at most `most` of the names, and only as many as fit side by side in `room` characters.

    What has not changed is left alone, since each change makes the browser lay out the page again.
    """
    names = [name[:_LONGEST_NAME] for name in names]
    if room:
        most = max(1, min(most, room // (max(map(len, names)) + _GAP)))
    ticks = {at: names[at] for at in range(0, len(names), -(-len(names) // most))}
    if ticks != {at: label.text for at, label in axis.major_label_overrides.items()}:
        axis.ticker = models.FixedTicker(ticks=list(ticks))
        axis.major_label_overrides = {at: plain(name) for at, name in ticks.items()}
    _set_label(axis, title)


class Curve:
    """A variable along one axis, through the chosen station."""

    def __init__(self, dim: str, is_log: bool) -> None:
        self.dim, self.is_log = dim, is_log
        self.points = models.ColumnDataSource({"x": [], "y": []})
        self.chosen = models.ColumnDataSource({"x": [], "y": []})
        scale = "log" if is_log else "linear"
        self.figure = figure(width=305, height=220, y_axis_type=scale, css_classes=["curve"])
        line = self.figure.line("x", "y", source=self.points, color=style.PALETTE[0], width=2)
        self.figure.scatter("x", "y", source=self.chosen, size=8, color="red")
        self.figure.add_tools(models.HoverTool(renderers=[line], mode="vline", tooltips=TOOLTIPS))

    def show(self, slicer: Slicer, positions: np.ndarray, values: np.ndarray) -> None:
        """`positions` and `values` are those of `slicer.curve`."""
        names = slicer.names(self.dim, positions)
        heights = np.where(values > 0, values, np.nan) if self.is_log else values
        texts = list(map(number, values))
        self.points.data = {"x": np.arange(len(names)), "y": heights, "place": names, "text": texts}
        here = np.searchsorted(positions, [slicer.positions[self.dim]])
        self.chosen.data = {"x": here, "y": heights[here]}
        name_ticks(self.figure.xaxis[0], slicer.title(self.dim), names, _CURVE_TICKS, _CURVE_ROOM)
        _set_label(self.figure.yaxis[0], style.label(slicer.ds[slicer.curve_variable], 30))
