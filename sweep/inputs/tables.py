"""Read a `points` table: one station a row."""

import datetime
import difflib
import re
from typing import Any

import numpy as np

from sweep.core import limits, units
from sweep.core.parameters import PARAMETERS, Parameter, find, fold
from sweep.errors import InputError, located
from sweep.inputs import axes, sheets
from sweep.inputs.sheets import Sheet, blank
from sweep.models.registry import reserved

# What a spreadsheet takes for the start of a formula; exports put an apostrophe before it.
FORMULA = r"'*\s*[=+\-@\t\r\n]"
_PLAIN = re.compile(r"\d{1,20}(\.\d{0,30})?(e[+-]?\d\d?)?")
_GROUPED = r"(?<![\d.,])[1-9]\d{{0,2}}({0}\d{{3}})+(?![\d.,eE])"
_SUMMARY = re.compile(r"\s*((grand |sub-?)?totals?|sum)\s*:?\s*", re.IGNORECASE)
_FILLER = (
    "n no nr num number of count total mean avg average per in "
    "s sec seconds min minutes h hr hour hours d day"
).split()
_NEAR = {name: name for name in PARAMETERS} | {
    "lambda": "arrival_rate",
    "arrivals": "arrival_rate",
    "swapping_time": "swap_time",
    "charging_time": "charge_time",
    "bays": "swap_bays",
    "parking": "parking_spaces",
    "spaces": "parking_spaces",
    "battery": "batteries",
}


def read(source: Any) -> tuple[dict[Parameter, axes.Values], dict[str, np.ndarray]]:
    """The table's parameters, and its other columns as labels."""
    sheet = sheets.read(source)
    limits.check_axis(len(sheet.rows))
    width = max((k + 1 for k, title in enumerate(sheet.header) if title), default=0)
    for number, cells in sheet.rows:
        if not all(map(blank, cells[width:])):
            raise InputError(
                f"{sheet.line} {number} has more cells than the header. Name every column, "
                "write decimals with a point, and put text that holds a separator in quotes."
            )
        if len(cells) < width and sheet.delimiter:
            raise InputError(
                f"{sheet.line} {number} has {len(cells)} cells, but the header has {width}. "
                f"Fill in {sheet.header[len(cells)]}, or end the line with its separators."
            )
    _refuse_summary(sheet)
    columns = [[cells[k] for _, cells in sheet.rows] for k in range(width)]
    named = [find(sheets.split_header(title)[0]) for title in sheet.header[:width]]
    texts = [
        c for p, cells in zip(named, columns, strict=True) if p for c in cells if isinstance(c, str)
    ]
    mark = _decimal_mark(" ".join(texts), sheet.delimiter)

    parameters: dict[Parameter, axes.Values] = {}
    labels: dict[str, np.ndarray] = {}
    for k, (title, parameter, cells) in enumerate(zip(sheet.header, named, columns, strict=False)):
        if parameter in parameters:
            raise InputError(f"two columns give {parameter.name}. Keep one.")
        if parameter:
            parameters[parameter] = _column(sheet, title, parameter, cells, mark)
        elif title or not all(map(blank, cells)):
            name = _label_name(title or f"column_{k + 1}")
            if name.casefold() in map(str.casefold, labels):
                raise InputError(f"two columns are named {title}. Rename one.")
            labels[name] = _label(cells, mark, from_text=sheet.line == "line")
    if "point" in labels and len(set(labels["point"])) < len(sheet.rows):
        labels["input_point"] = labels.pop("point")
    return parameters, labels


def _refuse_summary(sheet: Sheet) -> None:
    """A spreadsheet's last row of totals would otherwise be solved as one more station."""
    number, cells = sheet.rows[-1]
    for cell in cells:
        if _SUMMARY.fullmatch(str(cell)) and len(sheet.rows) > 2:
            raise InputError(
                f'{sheet.line} {number} says "{cell.strip()}", so it looks like a summary of the '
                "rows above. Remove it, or rename it if it is a station."
            )


def _decimal_mark(text: str, delimiter: str) -> str:
    """The mark that the table's unambiguous numbers use; empty if nothing settles it."""
    comma, point = (
        bool(re.search(rf"\d{m}\d", re.sub(_GROUPED.format(m), "", text))) for m in (",", r"\.")
    )
    if comma != point:
        return "," if comma else "."
    return "" if comma or delimiter == ";" else "."


def _with_point(cell: str, mark: str) -> str:
    """The cell with a decimal point. 1,200 and 1.200 are read only where the mark is known."""
    for sign, pattern in (",", ","), (".", r"\."):
        if sign != mark and re.search(_GROUPED.format(pattern), cell):
            decimal = cell.replace(sign, ".")
            decimal = re.sub(r"(\.\d{3})", r"\g<1>0", decimal)
            raise InputError(
                f'"{cell}" could have decimals or thousands. '
                f"Write {cell.replace(sign, '')} or {decimal}."
            )
    return re.sub(r"(?<=\d),(?=\d)", ".", cell)


def _column(
    sheet: Sheet, title: str, parameter: Parameter, cells: list[Any], mark: str
) -> axes.Values:
    kind, written = parameter.kind, sheets.split_header(title)[1]
    with located(f"column {title}"):
        unit = None if written is None or find(written) == parameter else units.unit(written, kind)
    items: list[Any] = []
    for (number, _), cell in zip(sheet.rows, cells, strict=True):
        if mark == "." and isinstance(cell, str) and _PLAIN.fullmatch(cell):
            cell = float(cell)
        if (
            type(cell) in (int, float)
            and 1e-300 < cell < 1e15
            and (kind != "count" or cell % 1 == 0)
        ):
            items.append(cell)
            continue
        with located(f"{sheet.line} {number}, column {title}"):
            if blank(cell):
                raise InputError("the cell is empty. Fill it in, or remove the row.")
            if isinstance(cell, datetime.time):
                cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
            items.append(_with_point(cell.strip(), mark) if isinstance(cell, str) else cell)
            axes.check(items[-1], kind)
    with located(f"column {title}"):
        return axes.read(items, kind, unit)


def _label_name(title: str) -> str:
    name = fold(sheets.split_header(title)[0])
    if reserved(name):
        # A result that was exported beside the parameters, or a measurement of one.
        return f"input_{name}"
    core = "_".join(word for word in re.split(r"[\W_]+", name) if word and word not in _FILLER)
    if near := difflib.get_close_matches(core, _NEAR, n=1, cutoff=0.83):
        raise InputError(
            f"column {title} is not a parameter, but looks like {_NEAR[near[0]]}. Name it "
            f'"{_NEAR[near[0]]}", with any unit in brackets, or "{name}_label" if it is a label.'
        )
    # The name becomes a folder in the store.
    safe = re.sub(r'[\\/:*?"<>|\x00-\x1f]|^[._]+|\.$|\.(?=json$)', "_", " ".join(title.split()))
    return "point" if name == "point" else re.sub("^_+", "_", safe)[:80]


def _label(cells: list[Any], mark: str, *, from_text: bool) -> np.ndarray:
    """Numbers if every cell is plainly one, else text: 007 is a name."""
    texts = ["" if cell is None else str(cell).replace("\u00a0", " ").strip() for cell in cells]
    if all(re.fullmatch(r"0|-?[1-9]\d{0,14}", text) for text in texts):
        return np.array([int(text) for text in texts])
    sign = "[.,]" if mark != "." else r"\."
    number = rf"-?(0|[1-9]\d{{0,14}})({sign}\d+)?(e[+-]\d+)?"
    if all(re.fullmatch(number, text) for text in texts) and not any(
        other != mark and re.search(_GROUPED.format(re.escape(other)), " ".join(texts))
        for other in ",."
    ):
        values = np.array([float(text.replace(",", ".")) for text in texts])
        # Versions 1.1 and 1.10 are different names.
        if len(set(values)) == len(set(texts)):
            return values
    if from_text:
        texts = [re.sub(f"^'(?={FORMULA})", "", text) for text in texts]
    return np.array(texts, object)
