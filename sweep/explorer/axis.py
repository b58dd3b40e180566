"""One dimension of a result as the page lays it out: to scale, by its logarithm, or by name."""

from functools import cached_property

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from sweep.plots import style

_LONGEST_NAME, _GAP = 18, 3  # In characters.


class Axis:
    """A *position* counts the values from 0, and a *place* is where one is drawn."""

    def __init__(self, ds: xr.Dataset, dim: str) -> None:
        self.ds, self.dim, self.size = ds, dim, ds.sizes[dim]
        self.title = style.axis_label(ds, dim, 200)
        self.is_numeric = style.is_numeric(ds, dim) and bool(np.isfinite(ds[dim].values).all())
        self.is_log = self.is_numeric and style.is_log(ds, dim)

    @cached_property
    def places(self) -> np.ndarray:
        values = self.ds[self.dim].values if self.is_numeric else np.arange(self.size)
        return np.log10(values) if self.is_log else values.astype(float)

    @cached_property
    def _labels(self) -> xr.Dataset:
        return self.ds[self.dim].coords.to_dataset()

    def names(self, positions: np.ndarray | list[int]) -> list[str]:
        if self.dim not in self._labels.coords:
            return [str(position) for position in positions]
        if self.is_numeric:
            unit = self.ds[self.dim].attrs.get("units", "1")
            unit = unit[1:] if unit.startswith("1") else f" {unit}"
            return [f"{value:.6g}{unit}" for value in self.ds[self.dim].values[positions].tolist()]
        own = self._labels.isel({self.dim: positions})
        return [name.replace("\n", " ") for name in style.value_labels(own, self.dim, 200)]

    def nearest(self, place: float) -> int:
        return int(np.abs(self.places - place).argmin())

    def within(self, window: tuple[float, float] | None, most: int) -> slice:
        """At most so many positions, evenly spread over a window of places, or over all."""
        first, last = map(self.nearest, window) if window else (0, self.size - 1)
        first, last = max(first - 1, 0), min(last + 1, self.size - 1)
        return slice(first, last + 1, -(-(last + 1 - first) // most))

    def edges(self, cut: slice) -> np.ndarray:
        """The borders of these cells, half way between their places."""
        places = self.places[cut]
        steps = np.diff(places) if len(places) > 1 else np.ones(1)
        return np.r_[
            places[0] - steps[0] / 2, places[1:] - np.diff(places) / 2, places[-1] + steps[-1] / 2
        ]

    def ticks(self, low: float, high: float, room: int) -> dict[float, str]:
        """Round values, or else names, as many as fit side by side in so many characters."""
        if not self.is_numeric:
            positions = np.flatnonzero((self.places >= low) & (self.places <= high))
            some = self.names(positions[:: len(positions) // 50 + 1]) or [""]
            most = max(room // (min(max(map(len, some)), _LONGEST_NAME) + _GAP), 1)
            positions = positions[:: max(-(-len(positions) // most), 1)]
            names = [
                n if len(n) <= _LONGEST_NAME else n[: _LONGEST_NAME - 1] + "…"
                for n in self.names(positions)
            ]
            return dict(zip(positions.astype(float).tolist(), names, strict=True))
        most = max(room // 8, 3)
        if self.is_log:
            values = style.log_ticks(10.0 ** max(low, -300), 10.0 ** min(high, 300), most)
            return {float(np.log10(value)): style.plain(value) for value in values}
        locator = MaxNLocator(
            most, steps=[1, 2, 5, 10], integer=self.ds[self.dim].dtype.kind == "i"
        )
        return {
            float(v): style.plain(v) for v in locator.tick_values(low, high) if low <= v <= high
        }
