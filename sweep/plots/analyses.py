"""The figure of a sensitivity study, and the frame that it shares with a plan's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from sweep.core.parameters import PARAMETERS
from sweep.errors import InputError
from sweep.inputs.config import Page
from sweep.models import registry
from sweep.plots import canvas, style
from sweep.plots.view import describe

Entries = dict[str, Any]


def check(ds: xr.Dataset, needs: str, source: str) -> None:
    if needs not in ds:
        raise InputError(f"this figure needs a result of sweep.{source}.")


@contextmanager
def framed(
    ds: xr.Dataset,
    ax: Any,
    page: Page,
    subtitle: list[str],
    natural: tuple[float, float] = (7.0, 4.8),
    *,
    managed: bool = True,
) -> Iterator[tuple[Any, Entries]]:
    """The user's axes or a new figure to draw on, and a dict to put the legend's entries in."""
    title = ds.attrs.get("title") if page.title is None else page.title
    subtitle = subtitle if page.subtitle else []
    entries: Entries = {}
    if ax is not None:
        yield ax, entries
        canvas.legend(ax, entries)
        canvas.headings(ax, title, subtitle)
        return
    texts = style.texts(ds, title, *subtitle)
    with canvas.opened(natural, page.size, page.dpi, texts, managed=managed) as figure:
        yield figure, entries
        canvas.legend(figure, entries)
        panels = [own for own in figure.axes if own.get_label() != "<colorbar>"]
        canvas.headings(figure, title, subtitle, panels)


def single(target: Any) -> Any:
    """The axes of a frame that has one panel."""
    return target.subplots() if isinstance(target, canvas.Canvas) else target


def indices(ds: xr.Dataset, ax: Any, page: Page, *, managed: bool = True) -> Any:
    check(ds, "total_order", "sensitivity")
    subtitle = [*describe(ds), "95% confidence intervals"]
    with framed(ds, ax, page, subtitle, managed=managed) as (target, entries):
        ax, ds = single(target), ds.sortby("total_order")
        rows = np.arange(ds.sizes["parameter"])
        for name, text, shift, colour, hatch in (
            ("first_order", "alone (first order)", 0.2, style.PALETTE[0], ""),
            ("total_order", "with interactions (total)", -0.2, style.PALETTE[4], "///"),
        ):
            value, low, high = (ds[name + end].values for end in ("", "_low", "_high"))
            look = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
            spans = np.maximum([value - low, high - value], 0)
            entries[text] = ax.barh(rows + shift, value, 0.38, xerr=spans, capsize=2, **look)
        words = (PARAMETERS[n].long_name if n in PARAMETERS else n for n in ds["parameter"].values)
        names = [f"{word}\n{span}" for word, span in zip(words, ds["range"].values, strict=True)]
        ax.set_yticks(rows, names, **style.PLAIN)
        metric = ds.attrs["metric"]
        about = registry.variables()[metric].long_name if metric in registry.variables() else metric
        about = f"the logarithm of {about}" if ds.attrs.get("scale") == "log" else about
        ax.set_xlabel(f"share of the variance of\n{about}")
    return ax
