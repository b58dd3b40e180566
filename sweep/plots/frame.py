"""The frame around a figure that is not of a sweep: a plan's, or a sensitivity study's."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xarray as xr

from sweep.inputs.config import Page
from sweep.plots import canvas, style

Entries = dict[str, Any]  # Of a legend.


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
        canvas.headings(ax, title, subtitle)
        canvas.legend(ax, entries, page.legend)
        return
    texts = style.texts(ds, title, *subtitle)
    with canvas.opened(natural, page.size, page.dpi, texts, managed=managed) as figure:
        yield figure, entries
        canvas.legend(figure, entries, page.legend)
        panels = [own for own in figure.axes if own.get_label() != "<colorbar>"]
        canvas.headings(figure, title, subtitle, panels)


def single(target: Any) -> Any:
    """The axes of a frame that has one panel."""
    return target.subplots() if isinstance(target, canvas.Canvas) else target
