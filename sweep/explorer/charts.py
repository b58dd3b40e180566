"""The explorer's figures, in Bokeh: the map, and a curve along each axis."""

from typing import Any

import matplotlib as mpl
import numpy as np
from bokeh import models, plotting

from sweep.explorer import painting
from sweep.explorer.axis import Axis
from sweep.explorer.slices import Map, Slicer, number
from sweep.plots import style

# The characters that fit along the map's two axes, and along a curve's.
_ACROSS, _UP, _ALONG_A_CURVE = 64, 64, 36
# The browser finds the cell under the pointer itself, so that its value comes at once.
_CELL = """
const find = (source, place) => Math.max(source.data.edge.findLastIndex(e => e <= place), 0)
const i = find(up, special_vars.y), j = find(across, special_vars.x)
const k = i * across.data.edge.length + j, number = cells.data.number[k]
if (format == "place") return [across.data.name[j], up.data.name[i]].filter(Boolean).join(", ")
const [label, ...key] = words.tags
const digits = Number.isFinite(number) ? label + Number(number.toPrecision(4)) : ""
return [key[cells.data.word[k]], digits].filter(Boolean).join(", ")
"""


def plain(text: str) -> models.PlainText:
    """Bokeh would read $$…$$ in a bare string as mathematics."""
    return models.PlainText(text=text)


def _figure(name: str, tools: list[Any], **options: Any) -> Any:
    save = models.SaveTool(filename=f"{name}.png")
    own = plotting.figure(tools=[*tools, "reset", save], css_classes=[name], **options)
    own.toolbar.logo, own.axis.axis_label_text_font_style = None, "normal"
    return own


def _name_ticks(shown: Any, axis: Axis, low: float, high: float, room: int) -> None:
    """What has not changed is left alone, since each change makes the browser lay out the page."""
    ticks = axis.ticks(low, high, room)
    if ticks != {at: label.text for at, label in shown.major_label_overrides.items()}:
        shown.ticker = models.FixedTicker(ticks=list(ticks))
        shown.major_label_overrides = {at: plain(name) for at, name in ticks.items()}
    if getattr(shown.axis_label, "text", None) != axis.title:
        shown.axis_label = plain(axis.title)


def _plain_numbers() -> Any:
    code = "const x = Number(tick.toPrecision(6));"
    code += "return x && Math.abs(x) < 1e-4 ? x.toExponential() : `${x}`"
    return models.CustomJSTickFormatter(code=code)


class MapChart:
    def __init__(self) -> None:
        self.image, self.lines, self.cursor, self.cells, self.across, self.up = (
            models.ColumnDataSource() for _ in range(6)
        )
        self.words = models.Div()  # Only its tags are used: the label of a value, and the key.
        zoom = models.BoxZoomTool()
        size = {"height": 470, "sizing_mode": "stretch_width", "min_border_right": 10}
        figure = _figure("map", [zoom, "pan", "wheel_zoom"], x_range=(0, 1), y_range=(0, 1), **size)
        figure.toolbar.active_drag, figure.grid.visible, self.figure = zoom, False, figure
        drawn = figure.image_rgba("image", "x", "y", "dw", "dh", source=self.image)
        figure.multi_line("xs", "ys", source=self.lines, color="white", width=2.5, alpha=0.6)
        figure.multi_line("xs", "ys", source=self.lines, color="#303030", width=0.9)
        box = {"background_fill_color": "white", "background_fill_alpha": 0.85, "padding": 1}
        figure.text(
            "x", "y", "text", source=self.lines, anchor="center", text_font_size="11px", **box
        )
        figure.scatter(
            "x", "y", source=self.cursor, size=12, fill_color=None, line_color="red", line_width=2
        )
        sources = {"cells": self.cells, "across": self.across, "up": self.up, "words": self.words}
        cell = models.CustomJSHover(args=sources, code=_CELL)
        tips = [("at", "$x{place}"), ("value", "$x{value}")]
        figure.add_tools(
            models.HoverTool(renderers=[drawn], tooltips=tips, formatters={"$x": cell})
        )
        blank = models.LinearColorMapper(["white"], low=0, high=1)
        self.bar = models.ColorBar(color_mapper=blank, width=14, formatter=_plain_numbers())
        figure.add_layout(self.bar, "right")
        self.bar.title_text_font_style = "normal"
        self._shades, self._cuts = None, dict[str, slice]()

    def frame(self, slicer: Slicer) -> None:
        """Set the ranges to the windows. A reset returns to the whole axes."""
        for dim, own in (slicer.x, self.figure.x_range), (slicer.y, self.figure.y_range):
            whole = slicer.along[dim].edges(slice(None))[[0, -1]] if dim else (0, 1)
            start, end = slicer.windows.get(dim or "", whole)
            own.update(
                start=start, end=end, reset_start=whole[0], reset_end=whole[1], bounds=tuple(whole)
            )
        self.figure.yaxis.visible = bool(slicer.y)

    def show(self, slicer: Slicer, shown: Map) -> dict[str, str]:
        """Draw, and return the key."""
        axes = [slicer.along[dim] for dim in shown.cuts]
        edges = [axis.edges(shown.cuts[axis.dim]) for axis in axes]
        up, across = edges if slicer.y else (np.arange(2.0), *edges)
        picture = painting.paint(
            shown.status,
            shown.values,
            slicer.shades,
            [up, across],
            slicer.categories.get(slicer.variable, []),
        )
        extent = {"x": across[:1], "y": up[:1], "dw": [np.ptp(across)], "dh": [np.ptp(up)]}
        self.image.data = {"image": [picture.pixels]} | extent
        # A phase map's cells have their mode as a word, and the blocking as their number.
        has_blocking = slicer.shades is None and shown.blocking is not None
        numbers = shown.values if slicer.shades else shown.blocking
        numbers = np.nan * shown.values if numbers is None else numbers
        self.cells.data = {"number": numbers.ravel(), "word": picture.words.ravel()}
        self.words.tags = ["blocking " * has_blocking, *picture.key]
        is_smooth = len(axes) == 2 and all(axis.is_numeric for axis in axes)
        places = [axis.places[shown.cuts[axis.dim]] for axis in reversed(axes)] * 2
        blocking = shown.blocking if is_smooth and shown.blocking is not None else np.zeros((1, 1))
        self.lines.data = painting.contours(blocking, *places[:2])

        if list(shown.cuts.items()) != list(self._cuts.items()):
            self._cuts, self.up.data = shown.cuts, {"edge": [0], "name": [""]}
            for axis, own, source in zip(
                axes[::-1], edges[::-1], (self.across, self.up), strict=False
            ):
                positions = np.arange(axis.size)[shown.cuts[axis.dim]]
                source.data = {"edge": own[:-1], "name": axis.names(positions)}
        sides = (self.figure.xaxis[0], _ACROSS), (self.figure.yaxis[0], _UP)
        for axis, own, (side, room) in zip(axes[::-1], edges[::-1], sides, strict=False):
            low, high = slicer.windows.get(axis.dim, own[[0, -1]])
            is_named = side is sides[1][0] and not axis.is_numeric  # Those stand above each other.
            _name_ticks(side, axis, low, high, room * (6 if is_named else 1))
        self._show_bar(slicer)
        return picture.key

    def _show_bar(self, slicer: Slicer) -> None:
        self.bar.visible = slicer.shades is not None
        if slicer.shades is not None and slicer.shades is not self._shades:
            self._shades, (low, high) = slicer.shades, slicer.shades.get_clim()
            ticks = (
                models.FixedTicker(ticks=style.log_ticks(low, high, 9)) if slicer.is_log else None
            )
            mapper = models.LogColorMapper if slicer.is_log else models.LinearColorMapper
            palette = list(map(mpl.colors.to_hex, slicer.shades.cmap(range(256))))
            # In this order: the browser takes up a new ticker only with a new mapper.
            self.bar.ticker, self.bar.title = (
                ticks or models.BasicTicker(),
                plain(slicer.variables[slicer.variable]),
            )
            self.bar.color_mapper = mapper(palette, low=low, high=high)

    def mark(self, slicer: Slicer) -> None:
        x, y = (
            slicer.along[d].places[slicer.positions[d]] if d else 0.5 for d in (slicer.x, slicer.y)
        )
        self.cursor.data = {"x": [x], "y": [y]}


class Curve:
    """A variable along one axis, through the chosen station."""

    def __init__(self, slicer: Slicer, dim: str) -> None:
        self.axis, self.is_log = slicer.along[dim], slicer.is_log
        self.points, self.chosen = models.ColumnDataSource(), models.ColumnDataSource()
        self.positions = np.arange(0)
        self.through: object = None  # The other positions, when it was last read.
        low, high = self.axis.edges(slice(None))[[0, -1]]
        size = {"width": 310, "height": 220, "min_border_left": 72, "min_border_top": 8}
        scale = "log" if self.is_log else "linear"
        self.figure = figure = _figure("curve", [], x_range=(low, high), y_axis_type=scale, **size)
        figure.toolbar.autohide, figure.yaxis.formatter = True, _plain_numbers()
        look = {"source": self.points, "color": style.PALETTE[0]}
        drawn = figure.line("x", "y", width=2, **look) if self.axis.is_numeric else None
        if self.axis.size <= 30 or not drawn:
            drawn = figure.scatter("x", "y", size=4 if drawn else 7, **look)
        figure.scatter("x", "y", source=self.chosen, size=9, color="red")
        tips = [("at", "@place"), ("value", "@text")]
        figure.add_tools(models.HoverTool(renderers=[drawn], mode="vline", tooltips=tips))
        _name_ticks(figure.xaxis[0], self.axis, low, high, _ALONG_A_CURVE)
        figure.yaxis.axis_label = plain(style.label(slicer.ds[slicer.curve_variable], 24))

    def show(self, slicer: Slicer) -> None:
        dim, here = self.axis.dim, slicer.positions[self.axis.dim]
        through = {other: at for other, at in slicer.positions.items() if other != dim}
        if through != self.through or here not in self.positions:
            self.through, (self.positions, values) = through, slicer.curve(dim)
            heights = np.where(values > 0, values, np.nan) if self.is_log else values
            texts = {"place": self.axis.names(self.positions), "text": list(map(number, values))}
            self.points.data = {"x": self.axis.places[self.positions], "y": heights} | texts
            shown = heights[np.isfinite(heights)]
            if self.is_log and shown.size:  # Bokeh's own ticks crowd within a decade or two.
                ticks = style.log_ticks(shown.min(), shown.max(), 5) or [float(shown[0])]
                self.figure.yaxis.ticker = models.FixedTicker(ticks=ticks)
        at = np.searchsorted(self.positions, [here])
        self.chosen.data = {name: self.points.data[name][at] for name in "xy"}
