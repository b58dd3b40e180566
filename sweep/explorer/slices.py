"""What the explorer shows, as plain values. Nothing but the slice on screen is ever read."""

import shlex
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr

from sweep.core.parameters import PARAMETERS
from sweep.core.variables import MODES, OK
from sweep.errors import InputError
from sweep.plots import scales, style
from sweep.results import selection, tidying

PHASE = "mode"
# Along each axis, a map shows at most this many values, and a curve the second number.
MOST_CELLS, MOST_POINTS = 150, 400


def number(value: float) -> str:
    return f"{value:.9g}"


def _spread(size: int, most: int) -> slice:
    return slice(None, None, -(-size // most))


@dataclass
class Map:
    """The cells on screen, row by row."""

    columns: np.ndarray  # The positions along x that are shown.
    rows: np.ndarray
    texts: list[str]
    colours: list[str]
    scale: Any | None  # Matplotlib's norm; None in a phase map.
    palette: list[str]
    legend: dict[str, str]


@dataclass
class Slicer:
    """A result, and what a user has chosen of it."""

    ds: xr.Dataset
    store: str | None = None  # As a command line names it.
    variable: str = PHASE
    x: str = ""
    y: str | None = None
    positions: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.ds = tidying.tidy(self.ds)
        if "status" not in self.ds or PHASE not in self.ds:
            raise InputError("the explorer needs a result of solve or run, with status and mode.")
        self.positions = {str(dim): (size - 1) // 2 for dim, size in self.ds.sizes.items()}
        if not self.axes:
            raise InputError("there is no axis to explore. Sweep a parameter.")
        first = [dim for dim in ("arrival_rate", "chargers") if dim in self.axes]
        self.choose(PHASE, *[*first, *(dim for dim in self.axes if dim not in first), None][:2])

    @property
    def variables(self) -> dict[str, str]:
        """Those that can be shown, and what the page calls them."""
        numeric = (str(n) for n, v in self.ds.data_vars.items() if "flag_values" not in v.attrs)
        return {PHASE: "phase map"} | {name: style.label(self.ds[name], 200) for name in numeric}

    @property
    def axes(self) -> list[str]:
        """The dimensions along which the chosen variable varies."""
        return [str(dim) for dim, size in self.ds[self.variable].sizes.items() if size > 1]

    def choose(self, variable: str, x: str | None, y: str | None) -> None:
        """An axis that does not fit gives way to one that does."""
        self.variable = variable
        self.x = (
            x
            if x and x in self.axes
            else next(d for d in self.axes if d != y or len(self.axes) == 1)
        )
        others = [dim for dim in self.axes if dim != self.x]
        self.y = y if y in others else next(iter(others), None)

    def title(self, dim: str) -> str:
        return style.axis_label(self.ds, dim, 200)

    def names(self, dim: str, positions: np.ndarray | list[int]) -> list[str]:
        """What these positions along `dim` are called."""
        own = self.ds[dim].isel({dim: positions}).coords.to_dataset()
        if dim not in own.coords:
            return [str(position) for position in positions]
        return [name.replace("\n", " ") for name in style.value_labels(own, dim, 200)]

    def _read(self, names: list[str], free: dict[str, slice]) -> xr.Dataset:
        own = self.ds[list(dict.fromkeys(["status", *names]))]
        return own.isel(self.positions | free, missing_dims="ignore").compute()

    def map(self) -> Map:
        dims = [dim for dim in (self.y, self.x) if dim]
        free = {dim: _spread(self.ds.sizes[dim], MOST_CELLS) for dim in dims}
        shown = "blocking" if self.variable == PHASE and "blocking" in self.ds else self.variable
        part = self._read([self.variable, shown], free)
        sizes = {dim: part.sizes[dim] for dim in dims}
        status, values, own = (
            part[name].variable.set_dims(sizes).values.ravel()
            for name in ("status", shown, self.variable)
        )
        values = np.where(status == OK, values, np.nan)
        texts, scale, palette = np.array(list(map(number, values)), object), None, []
        if self.variable == PHASE:
            words = np.array([word.replace("_", "-") for word in MODES], object)
            modes = words[np.nan_to_num(own).astype(int)]
            texts = modes + ", blocking " + texts if shown != PHASE else modes
            colours = np.array([style.MODE_COLOURS.get(mode, "") for mode in modes], object)
            legend = {
                m: c for m, c in style.MODE_COLOURS.items() if (modes[status == OK] == m).any()
            }
        else:
            mappable, legend = scales.of(values)[0], {}
            scale, palette = mappable.norm, list(map(mpl.colors.to_hex, mappable.cmap(range(256))))
            shares = scale(np.clip(np.nan_to_num(values), scale.vmin, scale.vmax))
            colours = np.array(palette, object)[
                np.minimum(np.asarray(shares) * 256, 255).astype(int)
            ]
        for kind, mask in style.special_points(status, None if scale is None else values).items():
            texts[mask], colours[mask] = kind, legend.setdefault(kind, style.SPECIAL[kind][0])
        shown_positions = [np.arange(self.ds.sizes[dim])[free[dim]] for dim in dims]
        rows = shown_positions[0] if self.y else np.array([0])
        return Map(shown_positions[-1], rows, list(texts), list(colours), scale, palette, legend)

    def station(self) -> list[tuple[str, str]]:
        """The parameters and the metrics at the chosen point."""
        point = self._read([str(name) for name in self.ds.data_vars], {})
        labels = [
            str(name) for name in point.coords if name not in (*PARAMETERS, "arrival_profile")
        ]
        given = [*labels, *(name for name in PARAMETERS if name in point.coords)]
        rows = [(n, selection.spelled(point, n, point[n].values[()], 9)) for n in given]
        for name, own in point.data_vars.items():
            if name != "status" and point["status"] != OK:
                continue
            if meanings := own.attrs.get("flag_meanings"):
                text = meanings.split()[int(own)] if np.isfinite(own) else "left out"
            else:
                unit = own.attrs.get("units", "1")
                text = number(own.item()) + (unit[1:] if unit.startswith("1") else f" {unit}")
            rows.append((str(name), text))
        return rows

    @property
    def curve_variable(self) -> str:
        numeric = [name for name in self.variables if name != PHASE]
        default = "blocking" if "blocking" in numeric else next(iter(numeric), PHASE)
        return default if self.variable == PHASE else self.variable

    def curve(self, dim: str) -> tuple[np.ndarray, np.ndarray]:
        """Positions along `dim` through the chosen point, and the values there."""
        size = self.ds.sizes[dim]
        step = _spread(size, MOST_POINTS).step
        along = slice(self.positions[dim] % step, None, step)
        part = self._read([self.curve_variable], {dim: along})
        values = part[self.curve_variable].where(part["status"] == OK).values
        return np.arange(size)[along], np.where(np.isfinite(values), values, np.nan)

    def command(self) -> str:
        """What draws the map on screen: a command, or for a result in memory, a line of Python."""
        fixed = {
            dim: selection.spelled(self.ds, dim, self.ds[dim].values[self.positions[dim]], 15)
            for dim in self.axes
            if dim not in (self.x, self.y)
        }
        kind = "curves" if not self.y else "phase" if self.variable == PHASE else "heatmap"
        metric = None if kind == "phase" else self.curve_variable
        options = {"kind": kind, "metric": metric, "x": self.x, "y": self.y}
        given = {name: value for name, value in options.items() if value}
        if self.store is None:
            keywords = given | ({"at": fixed} if fixed else {})
            return f"ds.sweep.plot({', '.join(f'{k}={v!r}' for k, v in keywords.items())})"
        words = ["sweep", "plot", f"./{self.store}" if self.store.startswith("-") else self.store]
        for name, value in given.items():
            words += [f"-{name}" if len(name) == 1 else f"--{name}", value]
        for dim, value in fixed.items():
            words += ["--at", f"{dim}={value}"]
        return shlex.join([*words, "-o", "figure.png"])
