"""A figure of a given size that saves itself as a journal wants it, its headings and its legend."""

import itertools
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from sweep.inputs.config import Size
from sweep.plots import fonts
from sweep.plots.style import PLAIN

# Text as text: TrueType in a PDF, where the default is Type 3, and characters in an SVG.
_SAVING: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
# Up to this width in inches, a figure is set for one column of a journal.
NARROW = 5.0
# The mean width of a character, and small and tiny text, as shares of the font's size.
_CHARACTER, SMALL, _TINY = 0.56, 0.833, 0.7


class Canvas(Figure):
    """`panels` are the axes that the headings centre on."""

    panels: Sequence[Any] = ()
    heading: Any = None
    heading_inches = 0.0  # The headings' longest line, estimated, with a character each side.
    file_dpi: float | None = None
    lacks_glyphs = False

    @contextmanager
    def _told_once(self) -> Iterator[None]:
        with warnings.catch_warnings():
            if self.lacks_glyphs:
                warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            yield

    def draw(self, renderer: Any) -> None:
        with self._told_once():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        if self.file_dpi:
            options.setdefault("dpi", self.file_dpi)
        with mpl.rc_context(_SAVING), self._told_once():
            super().savefig(*arguments, **options)


class _Centring(ConstrainedLayoutEngine):
    def execute(self, fig: Any) -> None:
        super().execute(fig)
        if fig.heading and fig.panels:
            boxes = [panel.get_position() for panel in fig.panels]
            centre = (min(b.x0 for b in boxes) + max(b.x1 for b in boxes)) / 2
            # Long names can push the panels so far right that the headings would be cut off.
            fig.heading.set_x(min(centre, 1 - fig.heading_inches / fig.get_figwidth() / 2))


@contextmanager
def opened(
    natural: tuple[float, float],
    size: Size | None,
    dpi: float | None,
    texts: Iterable[object],
    *,
    managed: bool,
) -> Iterator[Canvas]:
    """A new figure to draw on inside the block. pyplot shows it if it is `managed`.

    `natural` is its size in inches unless another is asked for, and `texts` are the user's own.
    """
    width, height = size or natural
    is_narrow = width <= NARROW
    # Headings and legends take more lines in a narrow figure.
    height = height or width * natural[1] / natural[0] + 1.2 * is_narrow
    families, lacks_glyphs = fonts.families(texts)
    settings: Any = {"font.family": families, "axes.formatter.use_mathtext": True}
    if is_narrow:
        settings |= {"font.size": 8.5, "axes.linewidth": 0.6}
    figure: Any
    if managed:
        from matplotlib import pyplot

        # A notebook's first figure turns on the setting that shows the later ones. Inside the
        # block below, that would be undone.
        figure = pyplot.figure(figsize=(width, height), layout=_Centring(), FigureClass=Canvas)
    else:
        figure = Canvas(figsize=(width, height), layout=_Centring())
    figure.file_dpi, figure.lacks_glyphs = dpi, lacks_glyphs
    with mpl.rc_context(settings), warnings.catch_warnings():
        if lacks_glyphs:
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield figure
        for ax in figure.axes:  # Ticks are made later, when these settings no longer hold.
            size_of_ticks = mpl.rcParams["font.size"] * (0.9 if is_narrow else 1)
            ax.tick_params(which="both", labelsize=size_of_ticks, labelfontfamily=families)


def characters(inches: float, scale: float = 1.0) -> int:
    """How many fit in a line of this length, at this share of the font's size."""
    return max(int(inches * 72 / (_CHARACTER * scale * mpl.rcParams["font.size"])), 8)


def _columns(names: list[str], room: int) -> int:
    """As many columns of a legend as fit in so many characters, and evenly filled."""
    lengths = [max(map(len, name.split("\n"))) + 7 for name in names]

    def fits(columns: int) -> bool:
        # Matplotlib fills the columns in turn, and the first ones take one entry more.
        rows, longer = divmod(len(lengths), columns)
        starts = [k * rows + min(k, longer) for k in range(columns + 1)]
        return sum(max(lengths[a:b]) for a, b in itertools.pairwise(starts)) <= room

    most = max(count for count in range(1, len(names) + 1) if count == 1 or fits(count))
    even = math.ceil(len(names) / math.ceil(len(names) / most))
    return even if fits(even) else most


def _inches(ax: Any) -> float:
    """The width of somebody else's axes."""
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi


def _share(ax: Any) -> float:
    """Of the font's size, for text around somebody else's axes."""
    return SMALL if _inches(ax) > 3 else _TINY


def legend(target: Any, entries: dict[str, Any], where: bool | str = True) -> None:
    """Below a figure of our own or somebody else's axes; or `where` it is wanted within them."""
    is_ours = isinstance(target, Canvas)
    if entries and where:
        names, place, share = (
            list(entries),
            dict[str, Any](loc=where),
            SMALL if is_ours else _share(target),
        )
        if where is True:
            room = characters(
                target.get_figwidth() - 0.1 if is_ours else 1.1 * _inches(target), share
            )
            names = [textwrap.fill(name, room - 7) for name in names]
            place = {"ncols": _columns(names, room), "frameon": False, "columnspacing": 1.2}
            place |= {"loc": "outside lower center"} if is_ours else _below(target)
        owner = target.axes[0] if is_ours and where is not True else target
        # Labels are set afterwards, because matplotlib drops those that start with an underscore.
        size = share * mpl.rcParams["font.size"]
        box = owner.legend(list(entries.values()), ["-"] * len(names), fontsize=size, **place)
        for text, name in zip(box.get_texts(), names, strict=True):
            text.set(text=name, **PLAIN)
    if not is_ours:
        _make_room(target)


def _below(ax: Any) -> dict[str, Any]:
    """The place of a legend under the label of the x axis."""
    labels = ax.xaxis.get_tightbbox()
    drop = (ax.bbox.y0 - labels.y0 if labels else 0) / ax.figure.dpi
    anchor = ax.transAxes + mpl.transforms.ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    tight = {"borderaxespad": 0.1, "labelspacing": 0.25, "handlelength": 1.6, "handletextpad": 0.5}
    return {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": anchor} | tight


def _make_room(ax: Any) -> None:
    """Without a layout engine, axes give up the height by which their text leaves the figure."""
    figure = ax.get_figure(root=True)
    if figure.get_layout_engine() is None and ax.get_subplotspec() and ax.figure is figure:
        whole, box = (
            ax.get_tightbbox().transformed(figure.transFigure.inverted()),
            ax.get_position(),
        )
        below, above = max(0.01 - whole.y0, 0), max(whole.y1 - 0.99, 0)
        if 0 < below + above < 0.75 * box.height:
            ax.set_position([box.x0, box.y0 + below, box.width, box.height - below - above])
            ax.set_in_layout(True)


def _wrap(parts: list[str], width: int) -> str:
    """Join the parts, breaking lines between them."""
    glued = ", ".join(part.replace(" ", "\0") if len(part) < width else part for part in parts)
    return textwrap.fill(glued, width, break_on_hyphens=False).replace("\0", " ")


def headings(
    target: Any, title: str | None, subtitle: list[str], panels: Sequence[Any] = ()
) -> None:
    """A title and a subtitle, above the `panels` of our own figure or somebody else's axes."""
    if not isinstance(target, Canvas):
        width, size = (
            characters(_inches(target), _share(target)),
            _share(target) * mpl.rcParams["font.size"],
        )
        lines = [textwrap.fill(title or "", width), _wrap(subtitle, width)]
        target.set_title("\n".join(filter(None, lines)), fontsize=size, **PLAIN)
        return
    if not (title or subtitle):
        return
    scale = 1.2 if target.get_figwidth() > NARROW else 1.05
    inches = target.get_figwidth() - 0.75
    below = _wrap(subtitle, characters(inches, SMALL))
    # Blank lines make the layout leave room for the subtitle.
    blank = math.ceil((below.count("\n") + 1) * SMALL / scale) if below else 0
    lines = [*textwrap.wrap(title or "", characters(inches, scale)), *[" "] * blank]
    size = scale * mpl.rcParams["font.size"]
    target.heading = target.suptitle("\n".join(lines), fontsize=size, **PLAIN)
    longest = max(scale * max(map(len, lines), default=0), SMALL * max(map(len, below.split("\n"))))
    target.heading_inches = (longest + 2) * _CHARACTER * mpl.rcParams["font.size"] / 72
    target.panels = panels or target.axes
    look: dict[str, Any] = {
        "ha": "center",
        "va": "bottom",
        "size": "small",
        "color": "0.25",
    } | PLAIN
    note = mpl.text.Annotation(below, (0.5, 0), xycoords=target.heading, **look)
    target.add_artist(note).set_in_layout(False)
