"""Colours, labels and titles that all figures share."""

import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweep.core.parameters import PARAMETERS
from sweep.results import selection

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MODE_COLOURS = {"charging-limited": "#F3C469", "critical": "#009E73", "swapping-limited": "#9FD3F2"}
# Points without a plain value: their colour in a map, and their marker beside a curve.
SPECIAL = {
    "pending": ("#FFFFFF", "s"),
    "invalid": ("#B0B0B0", "x"),
    "not converged": ("#B22200", "+"),
    "infinite": ("#F7C8E0", "^"),
    "undefined": ("#5A5A5A", "d"),
}
# Users' text must not be read as mathematics or TeX.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
# A log scale starts where values span this ratio, and shows at most the second one.
LOG_FROM, LOG_SPAN = 1e3, 1e-16


def special_points(status: np.ndarray, values: np.ndarray | None = None) -> dict[str, np.ndarray]:
    """The masks of the special points that there are."""
    masks = {"pending": status == 0, "invalid": status == 2, "not converged": status == 3}
    if values is not None:
        masks |= {"infinite": np.isinf(values), "undefined": np.isnan(values) & (status == 1)}
    return {name: mask for name, mask in masks.items() if mask.any()}


def log_range(values: np.ndarray) -> tuple[float, float] | None:
    """The limits of a log scale, if the values call for one."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    if not positive.size or finite.min() < 0 or positive.max() < LOG_FROM * positive.min():
        return None
    return max(positive.min(), positive.max() * LOG_SPAN), positive.max()


def label(array: xr.DataArray, width: int = 48) -> str:
    """A long name with its symbol and its unit."""
    name = str(array.name)
    symbols = PARAMETERS[name].symbols[:1] if name in PARAMETERS else ()
    unit = array.attrs.get("units", "1")
    text = " ".join([array.attrs.get("long_name", name), *symbols])
    return textwrap.fill(text if unit == "1" else f"{text} ({unit})", width)


def value_labels(ds: xr.Dataset, dim: str, width: int = 28) -> list[str]:
    """A name for each position along `dim`. A table's rows go by their first text column."""
    if dim not in ds.coords or (dim == "point" and ds[dim].dtype.kind == "i"):
        texts = [n for n, c in ds.coords.items() if c.dims == (dim,) and c.dtype.kind in "OTU"]
        dim = str(texts[0]) if texts else dim
    names = (selection.spelled(ds, dim, value, 6) for value in ds[dim].values.tolist())
    return [textwrap.fill(name, width, max_lines=3, placeholder=" …") for name in names]


def is_numeric(ds: xr.Dataset, dim: str) -> bool:
    """Whether `dim` is drawn to scale. Otherwise its positions are 0, 1, 2 with names."""
    values = ds[dim].values
    return dim != "point" and values.dtype.kind in "iuf" and bool((np.diff(values) > 0).all())


def is_log(ds: xr.Dataset, dim: str) -> bool:
    values = ds[dim].values
    if not is_numeric(ds, dim) or values[0] <= 0 or len(values) < 2:
        return False
    ratios = values[1:] / values[:-1]
    even = len(values) > 3 and values[-1] > 50 * values[0] and np.ptp(np.log(ratios)) < 0.3
    return ds[dim].attrs.get("scale") == "log" or bool(even)


def positions(ds: xr.Dataset, dim: str) -> np.ndarray:
    return ds[dim].values.astype(float) if is_numeric(ds, dim) else np.arange(float(ds.sizes[dim]))


def dress_axis(ax: Any, which: str, ds: xr.Dataset, dim: str) -> None:
    """Give the x or y axis its label, scale and ticks."""
    axis, where = getattr(ax, f"{which}axis"), positions(ds, dim)
    axis.set_label_text("station" if dim == "point" else label(ds[dim]), **PLAIN)
    if is_log(ds, dim):
        getattr(ax, f"set_{which}scale")("log")
    elif not is_numeric(ds, dim):
        step, names = -(-len(where) // 20), value_labels(ds, dim, 18)
        crowded = which == "x" and sum(len(n.partition("\n")[0]) + 2 for n in names[::step]) > 70
        slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(where[::step], names[::step], **PLAIN, **slant)
    elif len(where) == 1:
        axis.set_ticks(where)
    elif ds[dim].dtype.kind == "i":
        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def colours(count: int) -> list[Any]:
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.92, count)))


def legend(ax: Any, entries: dict[str, Any], *, beside: bool) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "frameon": False} if beside else {}
    # Labels are set afterwards, because matplotlib drops those that start with an underscore.
    box = ax.legend(list(entries.values()), ["-"] * len(entries), fontsize="small", **place)
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, **PLAIN)


def _wrap(parts: list[str], width: int) -> str:
    """Join the parts, breaking lines between them."""
    glued = ", ".join(part.replace(" ", "\0") for part in parts)
    return textwrap.fill(glued, width, break_on_hyphens=False).replace("\0", " ")


def headings(target: Any, title: str | None, subtitle: list[str]) -> None:
    """Put a title and a subtitle above a figure of our own, or above somebody else's axes."""
    if not isinstance(target, Figure):
        width = int(target.get_position().width * target.figure.bbox.width / target.figure.dpi * 15)
        lines = [textwrap.fill(title, width)] if title else []
        target.set_title("\n".join([*lines, _wrap(subtitle, width)]), fontsize="small", **PLAIN)
        return
    inches = target.get_figwidth()
    below = _wrap(subtitle, int(inches * 14.5))
    # Blank lines make the layout leave room for the subtitle.
    above = textwrap.fill(title or "", int(inches * 10)) + "\n " * (below.count("\n") + bool(title))
    heading = target.suptitle(above or " ", fontsize="large", **PLAIN)
    note = mpl.text.Annotation(
        below,
        (0.5, 0),
        xycoords=heading,
        ha="center",
        va="bottom",
        size="small",
        color="0.25",
        **PLAIN,
    )
    target.add_artist(note).set_in_layout(False)


def new_figure(size: tuple[float, float], *, managed: bool) -> Figure:
    """A figure that pyplot shows if `managed`, or else one that only goes to a file."""
    if not managed:
        return Figure(figsize=size, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")
