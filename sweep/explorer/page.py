"""The explorer's page, in Bokeh. A user's text only ever goes where Bokeh shows it as text."""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
from bokeh import events, layouts, models
from bokeh.document import Document

from sweep.errors import RunError
from sweep.explorer import charts
from sweep.explorer.slices import Map, Slicer
from sweep.plots import style

_TICKS, _ROOM = 8, 84  # Across the map: ticks, and the characters of their names.
_WRAPPED = "pre { white-space: pre-wrap; overflow-wrap: anywhere; margin: 0 }"


def _text(text: str = "", **options: Any) -> models.Div:
    return models.Div(text=text, render_as_text=True, **options)


class Page:
    """One visitor's page. Each browser tab has its own choices."""

    def __init__(self, slicer: Slicer, document: Document) -> None:
        self.slicer, self.updating = slicer, False
        self.drawn: dict[str, charts.Curve] = {}  # The curves on screen, by axis.
        self.cells = models.ColumnDataSource()
        self.cursor = models.ColumnDataSource({"column": [], "row": []})
        variables = list(slicer.variables.items())
        self.variable = models.Select(title="show", options=variables, value=slicer.variable)
        self.x, self.y = models.Select(title="across"), models.Select(title="up")
        for select in self.variable, self.x, self.y:
            select.width, select.css_classes = 260, [f"choose-{select.title}"]
            select.on_change("value", lambda attr, old, new: self._react(self._on_choice))
        self.sliders = {str(dim): self._slider(dim) for dim, n in slicer.ds.sizes.items() if n > 1}
        self.map, self.bar = self._map()
        self.legend, self.curves = layouts.row(), layouts.row(styles={"flex-wrap": "wrap"})
        self.station = models.PreText(css_classes=["station"], width=340, stylesheets=[_WRAPPED])
        self.command = models.PreText(css_classes=["command"], width=1240, stylesheets=[_WRAPPED])
        self.notice = _text(styles={"color": "#B22200"})
        self._react(self._on_choice)

        document.title = "bscs-sweep explorer"
        title = slicer.ds.attrs.get("title") or slicer.store or "A sweep"
        sliders = [part for pair in self.sliders.values() for part in pair]
        controls = layouts.column(self.variable, self.x, self.y, *sliders)
        hint = _text("Click the map to choose a station.", styles={"color": "#555"})
        main = layouts.row(
            controls, layouts.column(self.map, self.legend), layouts.column(hint, self.station)
        )
        heading = _text(str(title), styles={"font-size": "18px"}, css_classes=["title"])
        document.add_root(layouts.column(heading, self.notice, main, self.command, self.curves))

    def _slider(self, dim: Any) -> tuple[models.Div, models.Slider]:
        last, start = self.slicer.ds.sizes[dim] - 1, self.slicer.positions[dim]
        slider = models.Slider(start=0, end=last, value=start, step=1, width=250, tooltips=False)
        slider.update(
            show_value=False,
            title=None,
            css_classes=[f"slide-{self.slicer.ds[dim].name}".replace(" ", "-")],
        )
        slide = partial(self._on_slide, dim, slider)
        slider.on_change("value", lambda attr, old, new: self._react(slide))
        return _text(width=260, margin=(8, 5, 0, 5)), slider

    def _map(self) -> tuple[Any, models.ColorBar]:
        figure = charts.figure(
            width=640, height=480, x_range=(0, 1), y_range=(0, 1), css_classes=["map"]
        )
        cell = {"width": 1, "height": 1, "source": self.cells, "dilate": True}
        drawn = figure.rect("column", "row", fill_color="colour", line_color=None, **cell)
        figure.scatter(
            "column",
            "row",
            source=self.cursor,
            size=12,
            fill_color=None,
            line_color="red",
            line_width=2,
        )
        figure.add_tools(models.HoverTool(renderers=[drawn], tooltips=charts.TOOLTIPS))
        figure.on_event(events.Tap, lambda tap: self._react(partial(self._on_tap, tap)))
        figure.grid.visible = False
        bar = models.ColorBar(
            color_mapper=models.LinearColorMapper(["white"], low=0, high=1), width=14
        )
        figure.add_layout(bar, "right")
        return figure, bar

    def _react(self, action: Callable[[], None]) -> None:
        """Run `action`, unless the page itself is setting a control."""
        if self.updating:
            return
        self.updating = True
        try:
            action()
            self._show_station()
            self.notice.text = ""
        except RunError as error:  # The store has been replaced, or does not answer.
            self.notice.text = str(error)
        finally:
            self.updating = False

    def _on_choice(self) -> None:
        slicer = self.slicer
        x, y = self.x.value or slicer.x, self.y.value or slicer.y
        if x == y:  # Choosing the other axis swaps the two.
            x, y = slicer.y or x, slicer.x
        slicer.choose(self.variable.value, x, y)
        options = [(dim, slicer.title(dim)) for dim in slicer.axes]
        self.x.update(options=options, value=slicer.x)
        self.y.update(options=options, value=slicer.y or "", visible=bool(slicer.y))
        for dim, pair in self.sliders.items():
            for part in pair:
                part.visible = dim in slicer.axes and dim not in (slicer.x, slicer.y)
        self._show_map()

    def _on_slide(self, dim: str, slider: models.Slider) -> None:
        self.slicer.positions[dim] = int(slider.value)
        self._show_map()

    def _on_tap(self, tap: Any) -> None:
        slicer = self.slicer
        for dim, shown, at in (
            (slicer.x, self.shown.columns, tap.x),
            (slicer.y, self.shown.rows, tap.y),
        ):
            if dim:
                slicer.positions[dim] = int(shown[np.clip(round(at), 0, len(shown) - 1)])
                self.sliders[dim][1].value = slicer.positions[dim]

    def _show_map(self) -> None:
        slicer = self.slicer
        self.shown = shown = slicer.map()
        across = slicer.names(slicer.x, shown.columns)
        up = slicer.names(slicer.y, shown.rows) if slicer.y else [""]
        row, column = np.divmod(np.arange(len(shown.texts)), len(across))
        places = [f"{x}, {y}" if slicer.y else x for y in up for x in across]
        cells = {"column": column, "row": row, "place": places}
        self.cells.data = cells | {"text": shown.texts, "colour": shown.colours}
        self.map.x_range.update(start=-0.5, end=len(across) - 0.5)
        self.map.y_range.update(start=-0.5, end=len(up) - 0.5)
        charts.name_ticks(self.map.xaxis[0], slicer.title(slicer.x), across, _TICKS, _ROOM)
        self.map.yaxis.visible = bool(slicer.y)
        if slicer.y:
            charts.name_ticks(self.map.yaxis[0], slicer.title(slicer.y), up, 2 * _TICKS)
        self._show_key(shown)

    def _show_key(self, shown: Map) -> None:
        self.bar.visible = shown.scale is not None
        if shown.scale is not None:
            is_log = isinstance(shown.scale, mpl.colors.LogNorm)
            low, high = shown.scale.vmin, shown.scale.vmax
            mapper = models.LogColorMapper if is_log else models.LinearColorMapper
            # In this order: the browser takes up a new ticker only with a new mapper.
            self.bar.ticker = charts.log_ticker(low, high) if is_log else models.BasicTicker()
            self.bar.color_mapper = mapper(shown.palette, low=low, high=high)
        if [key.text for key in self.legend.children] == list(shown.legend):
            return
        swatch = {"padding-left": "6px", "outline": "1px solid #ddd", "padding-right": "6px"}
        self.legend.children = [
            _text(
                name, styles=swatch | {"border-left": f"16px solid {colour}"}, css_classes=["key"]
            )
            for name, colour in shown.legend.items()
        ]

    def _show_station(self) -> None:
        slicer, shown = self.slicer, self.shown
        at = [
            np.abs(own - slicer.positions.get(dim or "", 0)).argmin()
            for dim, own in ((slicer.x, shown.columns), (slicer.y, shown.rows))
        ]
        self.cursor.data = {"column": [at[0]], "row": [at[1]]}
        for dim, (label, _) in self.sliders.items():
            label.text = f"{slicer.title(dim)}: {slicer.names(dim, [slicer.positions[dim]])[0]}"
        rows = slicer.station()
        width = max(len(name) for name, _ in rows) + 2
        self.station.text = "\n".join(name.ljust(width) + text for name, text in rows)
        self.command.text = slicer.command()
        self.drawn = {dim: self._curve(dim) for dim in slicer.axes}
        self.curves.children = [curve.figure for curve in self.drawn.values()]

    def _curve(self, dim: str) -> charts.Curve:
        """The curve along `dim`. A new figure is slow to appear, so the one on screen is reused.

        One that has left the screen is not: Bokeh would bring it back with its old ranges.
        """
        positions, values = self.slicer.curve(dim)
        is_log, curve = bool(style.log_range(values)), self.drawn.get(dim)
        if curve is None or curve.is_log != is_log:
            curve = charts.Curve(dim, is_log)
        curve.show(self.slicer, positions, values)
        return curve
