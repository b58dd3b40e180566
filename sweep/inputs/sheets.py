"""Find the header and the rows in a CSV file, a workbook or a DataFrame."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from sweep.core.parameters import PARAMETERS, find
from sweep.errors import InputError, require
from sweep.inputs import files

Rows = list[tuple[int, list[Any]]]


class Sheet(NamedTuple):
    """A header, and the rows below it with their numbers. `line` is what a row is called."""

    header: list[str]
    rows: Rows
    line: str
    delimiter: str = ""


def split_header(cell: Any) -> tuple[str, str | None]:
    """The name and the unit in a header such as "swap_time (s)"."""
    text = "" if cell is None else str(cell).strip()
    found = re.fullmatch(r"(.+?)\s*[(\[（]([^()\[\]]*)[)\]）]", text, re.DOTALL)
    return (found[1], found[2].strip()) if found else (text, None)


def blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def _recognised(cells: list[Any]) -> int:
    return sum(find(split_header(cell)[0]) is not None for cell in cells)


def _locate(rows: Rows, line: str, delimiter: str = "") -> Sheet | None:
    """The table that starts at the first row to name a parameter. Above it is a title."""
    rows = [(number, cells) for number, cells in rows if not all(map(blank, cells))]
    for k, (_, cells) in enumerate(rows[:100]):
        below = rows[k + 1][1] if k + 1 < len(rows) else []
        if _recognised(cells) and _recognised(below) <= max(_recognised(cells), 1):
            header = ["" if cell is None else str(cell).strip() for cell in cells]
            return Sheet(header, rows[k + 1 :], line, delimiter)
    return None


def _split(text: str, delimiter: str, *, strict: bool) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        if not strict:
            return []
        raise InputError(f"line {reader.line_num}: {error}. Is a quote left open?") from None
    # An open quote swallows the rows after it without a complaint from the reader.
    if strict and rows and any("\n" in cell for cell in rows[-1][1]) and text.count('"') % 2:
        start = rows[-2][0] + 1 if len(rows) > 1 else 1
        raise InputError(f"line {start}: a quote is opened and never closed.")
    return rows


def _from_text(text: str) -> Sheet | None:
    def names_found(delimiter: str) -> int:
        sheet = _locate(_split(text[:65536], delimiter, strict=False), "line")
        return _recognised(sheet.header) if sheet else 0

    delimiter = max(";\t,|", key=names_found)
    sheet = _locate(_split(text, delimiter, strict=True), "line", delimiter)
    return sheet._replace(delimiter="") if sheet and len(sheet.header) == 1 else sheet


def _from_workbook(data: bytes) -> Sheet | None:
    openpyxl = require("openpyxl", "excel", "Reading a workbook")
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except Exception as error:
        raise InputError(f"this is not a readable .xlsx workbook ({error}).") from None
    found = {}
    for page in book.worksheets:
        rows = [(k, list(cells)) for k, cells in enumerate(page.iter_rows(values_only=True), 1)]
        if sheet := _locate(rows, "row"):
            found[page.title] = sheet
    if len(found) > 1:
        raise InputError(f"the sheets {', '.join(found)} each hold stations. Keep one.")
    return next(iter(found.values()), None)


def _from_frame(frame: Any) -> Sheet:
    if any(frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    rows = [(k, row) for k, row in enumerate(cells, 1) if not all(map(blank, row))]
    return Sheet([str(name).strip() for name in frame.columns], rows, "row")


def read(source: Any) -> Sheet:
    """The table in a file or a DataFrame."""
    sheet: Sheet | None
    if isinstance(source, Path):
        data = files.read_bytes(source)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("this is an old or encrypted Excel file. Save it as .xlsx or CSV.")
        is_workbook = data.startswith(b"PK\x03\x04")
        sheet = _from_workbook(data) if is_workbook else _from_text(files.decode(data))
    elif hasattr(source, "columns") and hasattr(source, "notna"):
        sheet = _from_frame(source)
    else:
        raise InputError("give the path of a CSV, TSV or xlsx file, or a pandas DataFrame.")
    if sheet is None or not _recognised(sheet.header):
        raise InputError(
            f"no header names a parameter. Name the columns from {', '.join(PARAMETERS)}, "
            "and separate them by commas, semicolons or tabs."
        )
    if not sheet.rows:
        raise InputError("there are no rows below the header.")
    return sheet
