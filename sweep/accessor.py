"""`ds.sweep`: select, draw and export a result."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from sweep import selection
from sweep.inputs.config import Figure
from sweep.inputs.schema import validate


class Accessor:
    """The figures take `x`, `facet`, `at`, `title` and `ax`. They return their Axes, or with
    `facet` an array of them. Axes that are left over are fixed at their middle value, and the
    subtitle says so."""

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def at(self, **values: Any) -> xr.Dataset:
        """Select by value: with units, by a rate or its time, by symbol, or by a table's label.

        A list or a slice keeps the dimension. A bare number is in the coordinate's own unit. A
        value that is not on the axis is an error.

        >>> import sweep
        >>> ds = sweep.solve(model="bounds", arrival_rate=["60/h", "120/h"], swap_time="90 s",
        ...                  charge_time="1 h", chargers=[60, 80], capacity=12, swap_bays=2)
        >>> float(ds.sweep.at(lam="2/min", C=60).blocking)
        0.5
        """
        return selection.at(self._ds, values)

    def phase_map(self, x: str | None = None, y: str | None = None, **options: Any) -> Any:
        """The operating modes over two axes, with the threshold and contours of blocking."""
        return self.plot(kind="phase", x=x, y=y, **options)

    def heatmap(
        self, metric: str = "blocking", x: str | None = None, y: str | None = None, **options: Any
    ) -> Any:
        """One variable over two axes, on a log scale if it spans decades."""
        return self.plot(kind="heatmap", metric=metric, x=x, y=y, **options)

    def curves(
        self,
        metric: str | Sequence[str] = "blocking",
        x: str | None = None,
        hue: str | None = None,
        **options: Any,
    ) -> Any:
        """Variables along `x`, with `hue` as colour. Blocking comes with both lower bounds, and
        simulated values with error bars, over the exact curve."""
        return self.plot(kind="curves", metric=metric, x=x, hue=hue, **options)

    def plot(self, *, ax: Any = None, **options: Any) -> Any:
        """The figure that `sweep plot` would draw with these options."""
        from sweep.plots import drawing

        return drawing.draw(self._ds, validate(Figure, options), ax=ax)

    def indices(self, *, ax: Any = None) -> Any:
        """The bar chart of a result of `sweep.sensitivity`."""
        from sweep.plots import analyses

        return analyses.indices(self._ds, ax)

    def front(self, *, ax: Any = None) -> Any:
        """Cost against blocking, from a result of `sweep.plan`."""
        from sweep.plots import analyses

        return analyses.front(self._ds, ax)

    def sizing(self, *, ax: Any = None) -> Any:
        """The cheapest design against the swept rate, from a result of `sweep.plan`."""
        from sweep.plots import analyses

        return analyses.sizing(self._ds, ax)

    def export(
        self,
        path: str | os.PathLike[str],
        variables: str | Sequence[str] | None = None,
        *,
        overwrite: bool = False,
    ) -> None:
        """Write .csv, .tsv, .parquet or .nc in bounded memory, always with `status` and `mode`."""
        from sweep.export import export

        names = [variables] if isinstance(variables, str) else variables
        export(self._ds, Path(path).expanduser(), names, overwrite)
