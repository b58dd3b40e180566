"""`ds.sweep`: select, draw and export a result."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias, TypedDict, Unpack, cast

import xarray as xr

from sweep.core.schema import validate
from sweep.errors import require
from sweep.inputs.config import Figure, Page
from sweep.results import selection, tidying

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap

    from sweep.explorer.server import Explorer

# One Axes, or with `facet` an array of them.
Panels: TypeAlias = "Axes | np.ndarray"


class PageOptions(TypedDict, total=False):
    """The keywords that every figure takes.

    Attributes:
        title: In place of the study's. An empty one removes it.
        subtitle: Whether to state the model and the fixed values above the figure.
        size: A width such as `"85mm"`, or both sides, such as `"7x4in"`.
        dpi: Dots per inch, when the figure is saved.
        legend: False for none, or a place within the axes, such as `"upper right"`.
        ax: Your own Axes to draw on; one for each panel, if there are several.
    """

    title: str | None
    subtitle: bool
    size: str | tuple[float, float] | None
    dpi: float | None
    legend: bool | str
    ax: Panels | None


class FigureOptions(PageOptions, total=False):
    """Those of `PageOptions`, and more for a figure of a sweep.

    Attributes:
        facet: An axis to make panels of.
        at: Values to select first, as `at` takes them.
        scale: `"linear"` or `"log"`, for a heat map's colours or the height of curves.
        limits: The lowest and the highest value on that scale. Either can be None.
        levels: The contours of a map, such as `["1%", "5%"]`, or lines across curves.
        cmap: A colour map of Matplotlib, or its name.
    """

    facet: str | None
    at: Mapping[str, object]
    scale: Literal["linear", "log"] | None
    limits: Sequence[float | str | None] | None
    levels: Sequence[float | str] | None
    cmap: str | Colormap | None


class Accessor:
    """What `ds.sweep` offers on any dataset, once `sweep` is imported.

    A figure fixes the axes that it leaves over at their middle value, and its subtitle says so.
    The examples use this result:

        >>> import sweep
        >>> ds = sweep.solve(arrival_rate=["60/h", "120/h"], swap_time="90 s",
        ...                  charge_time="1 h", chargers=[60, 80], capacity=12, swap_bays=2)
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def at(self, **values: object) -> xr.Dataset:
        """Select by value: with units, by a rate or its time, by symbol, or by a table's label.

        Args:
            **values: For each coordinate a value, a list, a slice, or text such as `"10..50"`.
                A bare number is in the coordinate's own unit.

        Returns:
            The selected part. A list or a range keeps its dimension.

        Raises:
            InputError: If a value is not on its axis. The nearest is never taken instead.

        Examples:
            >>> float(ds.sweep.at(lam="2/min", C=60).blocking)
            0.5
        """
        return selection.at(self._ds, values)

    def phase_map(
        self,
        x: str | None = None,
        y: str | None = None,
        by: str | None = None,
        **options: Unpack[FigureOptions],
    ) -> Panels:
        """Colour a map by what limits each station, with the threshold and contours of blocking.

        Args:
            x: The horizontal axis.
            y: The vertical axis.
            by: Any variable that holds categories: flags, text, truth values, or a few numbers.
                By default it is `bottleneck` if the result has that, and otherwise `mode`.
            **options: See `FigureOptions`.

        Returns:
            The Axes, or with `facet` an array of them.

        Examples:
            >>> ds.sweep.phase_map("arrival_rate", "chargers").get_ylabel()
            'chargers C'
        """
        return self.plot(kind="phase", x=x, y=y, by=by, **options)

    def heatmap(
        self,
        metric: str = "blocking",
        x: str | None = None,
        y: str | None = None,
        **options: Unpack[FigureOptions],
    ) -> Panels:
        """Draw one variable over two axes, on a log scale if that shows its range better.

        Args:
            metric: The variable.
            x: The horizontal axis.
            y: The vertical axis.
            **options: See `FigureOptions`.

        Returns:
            The Axes, or with `facet` an array of them.

        Examples:
            >>> ds.sweep.heatmap("mean_wait", x="C", y="lam").get_xlabel()
            'chargers C'
        """
        return self.plot(kind="heatmap", metric=metric, x=x, y=y, **options)

    def curves(
        self,
        metric: str | Sequence[str] = "blocking",
        x: str | None = None,
        hue: str | None = None,
        **options: Unpack[FigureOptions],
    ) -> Panels:
        """Draw variables along one axis.

        Blocking comes with both lower bounds. Simulated values have error bars, and stand over
        the exact curve.

        Args:
            metric: One variable, or up to four. Those of each unit share a panel.
            x: The horizontal axis.
            hue: An axis with a curve for each value.
            **options: See `FigureOptions`.

        Returns:
            The Axes, or with `facet` an array of them.

        Examples:
            >>> ds.sweep.curves("throughput", x="lam", hue="C").get_ylabel()
            'throughput (1/h)'
        """
        return self.plot(kind="curves", metric=metric, x=x, hue=hue, **options)

    def day(self, hue: str | None = None, **options: Unpack[FigureOptions]) -> np.ndarray:
        """Draw a station's day by hour: demand, full batteries, chargers at work and blocking.

        With electricity, it has the price, the power and the stock target too. Simulated values
        stand over the exact ones. A plan gives the day of its design.

        Args:
            hue: An axis with a curve for each value.
            **options: See `FigureOptions`.

        Returns:
            The Axes, from the top.

        Examples:
            >>> station = dict(lam="4/h", nu="20/h", mu="1/h", N=3, S=1, C=6, B=6)
            >>> sweep.solve(**station, arrival_profile=[1, 3]).sweep.day()[-1].get_xlabel()
            'hour of day'
        """
        if tidying.is_plan(self._ds):
            from sweep.planning.report.figures import schedule

            ax, ds = options.pop("ax", None), self.at(**options.pop("at", {}))
            return schedule(ds, ax, validate(Page, options))
        return cast("np.ndarray", self.plot(kind="day", hue=hue, **options))

    def plot(
        self,
        *,
        kind: Literal["phase", "heatmap", "curves", "day"] | None = None,
        metric: str | Sequence[str] | None = None,
        x: str | None = None,
        y: str | None = None,
        hue: str | None = None,
        by: str | None = None,
        **options: Unpack[FigureOptions],
    ) -> Panels:
        """Draw the figure that `sweep plot` would with these options.

        Args:
            kind: Only needed if the other options leave it open.
            metric: The variable, or several for curves.
            x: The horizontal axis.
            y: The vertical axis of a map.
            by: The categories that colour a phase map.
            hue: An axis with a curve for each value.
            **options: See `FigureOptions`.

        Returns:
            The Axes, or with `facet` an array of them.

        Examples:
            >>> ds.sweep.plot(metric="blocking", x="C", facet="lam").shape
            (2,)
        """
        from sweep.plots import drawing  # It loads matplotlib, like every figure's module.

        ax = options.pop("ax", None)
        chosen = {"kind": kind, "metric": metric, "x": x, "y": y, "hue": hue, "by": by}
        given = {key: value for key, value in chosen.items() if value is not None}
        return drawing.draw(self._ds, validate(Figure, given | options), ax=ax)

    def indices(self, **options: Unpack[PageOptions]) -> Axes:
        """Draw the bar chart of a result of `sweep.sensitivity`.

        Args:
            **options: See `PageOptions`.

        Returns:
            The Axes.

        Examples:
            >>> grid = dict(lam={"start": 1, "stop": 3}, nu=[2, 3], mu=1, N=2, S=1, C=9)
            >>> len(sweep.sensitivity({"model": "bounds", "grid": grid}).sweep.indices().patches)
            4
        """
        from sweep.sensitivity_analysis import figure

        return figure.indices(self._ds, options.pop("ax", None), validate(Page, options))

    def front(self, **options: Unpack[PageOptions]) -> Axes:
        """Draw cost against blocking, from a result of `sweep.plan`.

        Args:
            **options: See `PageOptions`.

        Returns:
            The Axes.

        Examples:
            >>> plan.sweep.front().get_xlabel()
            'cost'
        """
        from sweep.planning.report import figures

        return figures.front(self._ds, options.pop("ax", None), validate(Page, options))

    def sizing(self, **options: Unpack[PageOptions]) -> Axes:
        """Draw the cheapest design for each demand or site, from a result of `sweep.plan`.

        Args:
            **options: See `PageOptions`.

        Returns:
            The Axes.

        Examples:
            >>> plan.sweep.sizing().get_xlabel()
            'arrival rate λ (1/h)'
        """
        from sweep.planning.report import figures

        return figures.sizing(self._ds, options.pop("ax", None), validate(Page, options))

    def explore(self, *, port: int | None = None) -> Explorer:
        """Serve a page to explore the result on: a map, sliders, and any station's metrics.

        It needs the extra `explore`, and listens on this machine only.

        Args:
            port: By default, a free one.

        Returns:
            The explorer, which a notebook shows in place. It has a `url`, and runs until `stop()`.

        Examples:
            >>> explorer = ds.sweep.explore()
            >>> explorer.url.startswith("http://127.0.0.1:")
            True
            >>> explorer.stop()
        """
        require("bokeh", "explore", "The explorer")
        from sweep.explorer.server import Explorer
        from sweep.explorer.slices import Slicer

        return Explorer(Slicer(self._ds, self._ds.encoding.get("store")), port)

    def export(
        self,
        path: str | os.PathLike[str],
        variables: str | Sequence[str] | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Write the result to a file, in bounded memory.

        Args:
            path: It ends in `.csv`, `.tsv`, `.xlsx` or `.parquet` for a row for each point, or in
                `.nc` for NetCDF. A plan has a row for each question, and Sobol indices for each
                parameter.
            variables: Those to write, by default all. `status` and `mode` always come along.
            overwrite: Whether to replace a file that is there.

        Examples:
            >>> ds.sweep.export("result.csv", "blocking")
            >>> with open("result.csv") as file:
            ...     len(file.readlines())
            5
        """
        from sweep.results.export import export  # It loads Dask.

        names = [variables] if isinstance(variables, str) else variables
        ds, path = tidying.without_pint(self._ds), Path(path).expanduser()
        is_table = path.suffix.lower() != ".nc"
        if tidying.is_plan(ds) and is_table:
            from sweep.planning.report import records

            records.export(ds, path, names, overwrite)
        elif tidying.is_sensitivity(ds) and is_table:
            from sweep.sensitivity_analysis import report

            export(report.table(ds), path, names, overwrite, kept=["metric", "parameter"])
        else:
            export(ds if tidying.is_plan(ds) else tidying.tidy(ds), path, names, overwrite)
