"""The sheets of a plan's workbook that are for people: a summary, the assumptions, a schedule."""

import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep.core import units
from sweep.core.parameters import ONE_OF, PARAMETERS
from sweep.core.profiles import PROFILES
from sweep.results import plan_words, plans, selection, tabular
from sweep.results.plans import RESOURCE_WORDS

_COUNT, _PERCENT = "#,##0", "0.00%"
_WIDEST, _NOTE_WIDTH, _LINE = (
    70,
    100,
    15,
)  # Widths are in characters, and a line's height in points.


class Column(NamedTuple):
    title: str
    values: Sequence[Any] | np.ndarray
    format: str = "General"
    adds_up: bool = False


def _money(ds: xr.Dataset, values: np.ndarray) -> str:
    """A number format. The user's currency stands in quotes, so it stays text."""
    has_cents = np.nanmax(np.abs(values), initial=0) < 1000 and (np.nan_to_num(values) % 1).any()
    currency = re.sub(r"[\x00-\x1f\"\\]", "", ds.attrs.get("currency", ""))
    return _COUNT + ".00" * bool(has_cents) + (f' "{currency}"' if currency else "")


def _name_columns(ds: xr.Dataset) -> Iterator[Column]:
    for name in plan_words.headings(ds):
        title = PARAMETERS[name].long_name if name in PARAMETERS else name
        unit = re.sub("^1/", "per ", ds[name].attrs.get("units", "1"))
        unit = {"per d": "per day", "per h": "per hour"}.get(unit, unit)
        title = title[:1].upper() + title[1:] + (f" ({unit})" if unit != "1" else "")
        values = _flat(ds, name)
        is_long = (
            values.dtype.kind == "f" and name in PARAMETERS and (values.round(3) != values).any()
        )
        yield Column(
            title, values.tolist(), "#,##0.0" if is_long and values.min() > 10 else "General"
        )


def _flat(ds: xr.Dataset, name: str) -> np.ndarray:
    return ds[name].variable.set_dims(dict(ds["cost"].sizes)).values.ravel()


def _summary(ds: xr.Dataset) -> Iterator[Column]:
    yield from _name_columns(ds)
    for name, word in RESOURCE_WORDS.items():
        yield Column(word.capitalize(), _flat(ds, name), _COUNT, adds_up=True)
    for name, word in RESOURCE_WORDS.items():
        if f"min_{name}" in ds.coords:
            added = _flat(ds, name) - np.nan_to_num(_flat(ds, f"min_{name}"))
            yield Column(f"{word.capitalize()} to add", added, _COUNT, adds_up=True)
    for name, title in {
        "cost": "Cost",
        "added_cost": "Cost to add",
        "purchase_cost": "Purchase",
        "energy_cost": "Electricity a day",
        "energy_cost_unscheduled": "Electricity a day, always charging",
    }.items():
        if name in ds:
            yield Column(title, _flat(ds, name), _money(ds, ds[name].values), adds_up=True)
    measure = plans.measure(ds)
    if np.isfinite(target := plans.targets(ds)).any():
        yield Column("Target", target.ravel(), _PERCENT)
    for name, title in {
        "blocking": "Turned away",
        "loss": "Lost",
        f"{measure}_over_log": f"{'Lost' if measure == 'loss' else 'Turned away'} over the log",
        "worst_hour_blocking": "Turned away in the worst hour",
        "availability": "Fleet on the road",
    }.items():
        if name in ds:
            yield Column(title, _flat(ds, name), _PERCENT)
    if f"steady_{measure}" in ds and ds["cost"].size > 1:
        yield Column("If steady", _flat(ds, f"steady_{measure}"), _PERCENT)
    has_units = ds["mean_wait"].attrs["units"] == "s"
    for name, title in {
        "mean_wait": "Mean wait",
        "mean_wait_unscheduled": "Mean wait, always charging",
    }.items():
        if name in ds:
            yield Column(
                title + " (s)" * has_units, _flat(ds, name), _COUNT if has_units else "0.000"
            )
    if "p_wait_over" in ds:
        within = ds.attrs["service_within"]
        yield Column(f"Start within {within}", 1 - _flat(ds, "p_wait_over"), "0.0%")
    unit = units.unit(ds["max_arrival_rate"].attrs["units"], "rate")
    per = {None: "", "d": " (per day)", "h": " (per hour)"}.get(unit, f" (per {unit})")
    most = _flat(ds, "max_arrival_rate")
    yield Column(f"Can carry{per}", most, _COUNT if np.nanmin(most, initial=99) > 20 else "0.000")
    if "misses_over_log" in ds and ds["misses_over_log"].any():
        yield Column("Demand scale that covers the log", _flat(ds, "covering_demand_scale"), "0.00")
    yield Column("What binds", [plan_words.remark(ds, case) for case in plans.cases(ds)])


def _assumptions(ds: xr.Dataset) -> Iterator[tuple[str, Any, str]]:
    """Each one's title, value and number format."""
    if "title" in ds.attrs:
        yield "Study", ds.attrs["title"], "General"
    yield "Targets", plan_words.targets(ds), "General"
    for one in ONE_OF:
        title, price = f"Price of a {one.replace('_', ' ')}", ds.attrs.get(f"{one}_cost")
        if f"{one}_cost" in ds.coords:
            yield title, "by site, on the first sheet", "General"
        elif price is not None:
            yield title, price, _money(ds, np.array(price))
    for name in selection.parameters(ds):
        if len(values := np.unique(ds[name].values)) == 1:
            title = PARAMETERS[name].long_name.capitalize()
            yield title, selection.spelled(ds, name, values[0], 6), "General"
    for key in (key for key in PROFILES if f"{key}_read" in ds.attrs):
        yield key.replace("_", " ").capitalize(), ds.attrs[f"{key}_read"], "General"
    yield "Model", ds.attrs["model"], "General"
    yield from (("Note", note, "General") for note in plan_words.notes(ds))


def _schedule(ds: xr.Dataset) -> Iterator[Column]:
    """A row for each hour; and a column for each site, or for one site what the hour looks like."""
    hours = plans.bands(np.arange(24))
    yield Column("Hours", [band for band, _ in hours])
    is_single = ds["cost"].size == 1
    if is_single or not set(ds["tariff"].dims) & set(ds["cost"].dims):
        prices = ds["tariff"].values.reshape(-1, ds["tariff"].shape[-1]).mean(0)
        by_hour = prices.repeat(24).reshape(24, -1).mean(1)
        yield Column("Price per kWh", by_hour, _money(ds, np.array(0.5)).replace(".00", ".000", 1))
    for case in plans.cases(ds):
        names = (selection.spelled(ds, n, case[n].values[()], 6) for n in plan_words.headings(ds))
        title = "Batteries to keep full or on charge" if is_single else ", ".join(names)
        yield Column(title, case["stock_target"].values, _COUNT)
        if is_single:
            yield Column("Mean power (kW)", case["power_by_hour"].values, _COUNT)
            yield Column("Full batteries", case["mean_full_by_hour"].values, "0.0")
            yield Column("Turned away", case["blocking_by_hour"].values, _PERCENT)


def _put(sheet: Any, row: int, column: int, value: Any, format: str = "General") -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        value = None if math.isnan(value) else "any"
    cell = (
        tabular.as_text(sheet.cell(row, column), value)
        if isinstance(value, str)
        else sheet.cell(row, column, value)
    )
    cell.number_format = format
    return cell


def _bold() -> Any:
    from openpyxl import styles

    return styles.Font("Calibri", 11, bold=True)  # The font of the other cells.


def _table(sheet: Any, columns: list[Column], total: str = "") -> None:
    from openpyxl import styles, utils

    bold, rows = _bold(), len(columns[0].values)
    for k, column in enumerate(columns, 1):
        is_text = any(isinstance(value, str) for value in column.values)
        head = _put(sheet, 1, k, column.title)
        head.font, head.fill = bold, styles.PatternFill("solid", fgColor="DDE8F0")
        head.alignment = styles.Alignment("left" if is_text else "right", "bottom", wrap_text=True)
        for row, value in enumerate(column.values, 2):
            cell = _put(sheet, row, k, value, column.format)
            if is_text and k > 1:
                cell.alignment = head.alignment = styles.Alignment("left", "bottom", indent=1)
        if total:
            own = np.nansum(column.values) if column.adds_up else total if k == 1 else None
            last = _put(sheet, rows + 2, k, own, column.format)
            last.font, last.border = bold, styles.Border(top=styles.Side("thin"))
        texts = [*column.title.split(), *(v for v in column.values[:500] if isinstance(v, str))]
        least = 11 + 2 * column.format.count('"') + 2 * (len(column.title) > 26)
        width = min(max(least, *(len(text) + 3 for text in texts)), _WIDEST)
        sheet.column_dimensions[utils.get_column_letter(k)].width = width
    sheet.row_dimensions[1].height = 48
    sheet.freeze_panes = "B2"


def add_sheets(ds: xr.Dataset, path: Path) -> None:
    """Add them to a workbook that has the results, and let it open on the summary."""
    import openpyxl

    book, count = openpyxl.load_workbook(path), int(ds["feasible"].sum())
    total = "Total" if count == ds["cost"].size else f"Total of {count}"
    _table(book.create_sheet("summary"), list(_summary(ds)), total * plans.are_sites(ds))
    if "stock_target" in ds.data_vars and ds["cost"].size < tabular.XLSX_COLUMNS - 2:
        _table(book.create_sheet("schedule"), list(_schedule(ds)))
    sheet = book.create_sheet("assumptions")
    for row, (title, value, form) in enumerate(_assumptions(ds), 1):
        left = openpyxl.styles.Alignment("left", "top", wrap_text=True)
        head, cell = _put(sheet, row, 1, title), _put(sheet, row, 2, value, form)
        head.font, head.alignment, cell.alignment = _bold(), left, left
        lines = len(textwrap.wrap(str(value), _NOTE_WIDTH - 5))
        sheet.row_dimensions[row].height = _LINE * max(lines, 1)
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 26, _NOTE_WIDTH
    for own in book.worksheets:
        own.sheet_view.tabSelected = own.title == "summary"
    for own in book.worksheets[1:]:  # On paper, each is one page wide.
        own.sheet_properties.pageSetUpPr = openpyxl.worksheet.properties.PageSetupProperties(
            fitToPage=True
        )
        own.page_setup.orientation, own.page_setup.fitToHeight = "landscape", 0
    book.active = 1
    book.save(path)
