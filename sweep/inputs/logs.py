"""A day's weights from a file: a table with a row for each hour, or a log of timestamps."""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sweep.core import limits, units
from sweep.core.parameters import fold
from sweep.errors import InputError, located, show, suggest, warn
from sweep.inputs import cells, sheets, summaries, timestamps, weights
from sweep.inputs.sheets import Sheet, blank, split_header
from sweep.inputs.weights import HOUR

# The title of the column that says which hour a weight is for.
_TIME_TITLE = re.compile(
    r"(start_|local_)?(hours?|hr|h|time|timestamp|datetime|period|interval)(_of_(the_)?day|_start)?"
    r"|start|from|stunde|uhrzeit|heure|hora|小时|时间"
)
# Without such a column, a table is read in order if it has this many rows.
_WHOLE_DAYS = (24, 48, 96, 144, 288)


class ProfileFile(sheets.File):
    """The form of `arrival_profile` that names a file."""

    column: str
    by: str | None = None
    timezone: str | None = None


class Entry(NamedTuple):
    """What matters of a row."""

    sheet: Sheet
    number: int
    value: Any
    site: str
    time: Any

    @property
    def place(self) -> str:
        within = f"sheet {self.sheet.name}, " if self.sheet.name else ""
        return f"{within}{self.sheet.line} {self.number}"


def site_key(label: Any) -> str:
    """A site's name in a form that is the same in any file."""
    whole = isinstance(label, float) and label.is_integer()
    return "" if label is None else " ".join(str(int(label) if whole else label).split())


def _is(title: str, name: str) -> bool:
    return fold(name) in (fold(title), fold(split_header(title)[0]))


def _position(sheet: Sheet, name: str) -> int:
    exact = [k for k, title in enumerate(sheet.header) if fold(title) == fold(name)]
    found = exact or [k for k, title in enumerate(sheet.header) if _is(title, name)]
    if len(found) > 1:
        raise InputError(f"two columns are named {name}. Rename one.")
    if not found:
        raise InputError(f"there is no column {name}. {suggest(name, filter(None, sheet.header))}")
    return found[0]


def _entries(found: list[Sheet], source: ProfileFile) -> Iterator[Entry]:
    for sheet in found:
        value = _position(sheet, source.column)
        site = _position(sheet, source.by) if source.by else None
        others = [k for k, title in enumerate(sheet.header) if k not in (value, site)]
        timed = [k for k in others if _TIME_TITLE.fullmatch(fold(split_header(sheet.header[k])[0]))]
        time = timed[0] if timed else others[0] if len(others) == 1 else None
        width = len(sheet.header)
        for number, row in sheet.rows:
            if len(row) > width and sheet.line == "line" and not all(map(blank, row[width:])):
                if width > 1:
                    raise InputError(f"line {number} has more cells than the header.")
                row = [";".join(row)]
            row = row if len(row) >= width else [*row, *[None] * width]
            name = "" if site is None else site_key(row[site])
            when = None if time is None else row[time]
            if not (summaries.is_summary(row[0]) or summaries.is_summary(when)):
                yield Entry(sheet, number, row[value], name, when)


def _count(entries: Iterator[Entry], reader: timestamps.Reader) -> dict[str, np.ndarray]:
    counts: dict[str, list[int]] = defaultdict(lambda: [0] * 24)
    empty, first_empty, past_midnight = 0, "", False
    for entry in entries:
        if blank(entry.value):
            empty, first_empty = empty + 1, first_empty or entry.place
            continue
        try:
            seconds = reader.stamp(entry.value)
        except InputError as error:
            raise InputError(f"{entry.place}: {error}") from None
        if seconds is None:
            raise InputError(
                f"{entry.place}: {show(entry.value)} is not a timestamp with a time of day. "
                'Write it like "2026-03-04 08:15".'
            )
        counts[entry.site][seconds // HOUR] += 1
        past_midnight = past_midnight or seconds > 0
    if not counts:
        raise InputError("the column is empty. Choose one that has timestamps or weights.")
    if not past_midnight:
        raise InputError("these are dates without a time of day. Choose a column that has one.")
    if empty:
        warn(f"rows without a timestamp are left out: {empty:,}, the first at {first_empty}.")
    return {site: np.array(hours, float) for site, hours in counts.items()}


def _weigh(
    entries: list[Entry], reader: timestamps.Reader, decimal: str | None
) -> dict[str, np.ndarray]:
    stated = cells.Mark(decimal, stated=True) if decimal else None
    mark = stated or cells.decimal_mark((e.value for e in entries), (), entries[0].sheet.delimiter)
    values, times, rows, seen = [], [], defaultdict(list), set()
    has_times = any(entry.time is not None for entry in entries)
    for k, entry in enumerate(entries):
        with located(entry.place):
            if blank(entry.value):
                raise InputError("the weight is empty. Write 0 if there is no demand.")
            values.append(units.share(cells.item(entry.value, "rate", None, None, mark)))
            if has_times:
                times.append(weights.times_of([entry.time], reader)[0])
                if (entry.site, entry.time) in seen:
                    raise InputError(
                        f"{show(entry.time)} is there twice. Give each hour one row; if the rows "
                        'are for several sites, name their column, as in by = "site".'
                    )
                seen.add((entry.site, entry.time))
        rows[entry.site].append(k)
    if times:
        length = weights.part_length(np.array(times))
        all_times, all_values = np.array(times), np.array(values)
        return {s: weights.by_time(all_times[k], all_values[k], length) for s, k in rows.items()}
    lengths = {len(own) for own in rows.values()}
    if len(lengths) > 1 or not lengths <= set(_WHOLE_DAYS):
        raise InputError(
            "these are not timestamps, and no column says which hour each weight is for. "
            "Name that column hour."
        )
    return {site: np.array(values)[own] for site, own in rows.items()}


def read(source: ProfileFile) -> dict[str, np.ndarray]:
    """Each site's weights. Without `by` there is one site, named ""."""
    reader = timestamps.Reader(timestamps.zone(source.timezone))
    with sheets.opened(source, lambda title: _is(title, source.column), is_log=True) as found:
        entries = _entries(found, source)
        top = list(itertools.islice(entries, 24))
        filled = [entry.value for entry in top if not blank(entry.value)]
        if not top:
            raise InputError("there are no rows below the header.")
        entries = itertools.chain(top, entries)
        if _are_weights(filled):
            table = list(itertools.islice(entries, limits.AXIS + 1))
            limits.check_rows(len(table))
            result = _weigh(table, reader, source.decimal)
        else:
            result = _count(entries, reader)
    if reader.saw_utc and not reader.saw_other_zone:
        warn(
            "the timestamps are in UTC, and so are the hours of the result. "
            'For local hours, add the zone, as in timezone = "Europe/Zurich".'
        )
    return result


def _as_number(value: Any) -> float | None:
    try:
        return units.share(str(value).replace(",", "."))
    except InputError:
        return None


def _are_weights(values: list[Any]) -> bool:
    """Whether most cells are numbers, and not a spreadsheet's or a computer's count of time."""
    numbers = [(value, n) for value in values if (n := _as_number(value)) is not None]
    others = len(values) - len(numbers)
    # The first cell breaks a tie.
    if not numbers or len(numbers) + (_as_number(values[0]) is not None) <= others:
        return False
    as_times = [timestamps.Reader().stamp(value) for value, _ in numbers]
    # Whole numbers in the range of Excel's dates would all be midnight.
    return not (None not in as_times and any(as_times) and numbers[0][1] > 24)
