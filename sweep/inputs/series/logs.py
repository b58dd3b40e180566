"""Read a long log of ordinary rows with pandas, and parse each distinct date and hour only once."""

from typing import Any

import numpy as np

from sweep.inputs.series import sites, times
from sweep.inputs.series.columns import SAMPLE, Layout
from sweep.inputs.series.records import Collector
from sweep.inputs.tables.sheets import Sheet

_BLOCK, _LONGEST_STAMP = 50_000, 64


def _within_the_hour(cells: Any) -> tuple[np.ndarray, np.ndarray]:
    """The timestamps at their full hours, and the seconds since. Those follow the first colon."""
    longest = max(map(len, cells))
    text = np.array(cells, f"U{min(longest, _LONGEST_STAMP) + 16}")
    letters, rows = text.view("i4").reshape(len(text), -1), np.arange(len(text))[:, None]
    places = (letters == ord(":")).argmax(1)[:, None] + np.arange(16)
    after = letters[rows, places]  # As in ":15:22.5+01:00".
    digits = after - ord("0")
    is_digit = (digits >= 0) & (digits <= 9)
    has_seconds = after[:, 3] == ord(":")
    minutes, seconds = 10 * digits[:, 1] + digits[:, 2], 10 * digits[:, 4] + digits[:, 5]
    fits = (after[:, 0] == ord(":")) & is_digit[:, 1:3].all(1) & (minutes < 60)
    fits &= ~has_seconds | (is_digit[:, 4:6].all(1) & (seconds < 60))
    if longest > _LONGEST_STAMP or not fits.all():
        raise ValueError("these are no ordinary timestamps")
    is_clock = np.logical_and.accumulate(is_digit | (after == ord(":")) | (after == ord(".")), 1)
    letters[rows, places] = np.where(is_clock & is_digit, ord("0"), after)
    return text, 60 * minutes + has_seconds * seconds


def in_bulk(sheet: Sheet, layout: Layout, collector: Collector, zone: str) -> bool:
    """Add all rows to the `collector`, unless one is odd: then they must be read one by one."""
    time, site = layout.time, layout.site
    is_plain = not (layout.amount or layout.day or layout.minute)
    if not (sheet.in_blocks and time and is_plain and len(time.cells) >= SAMPLE):
        return False
    import pandas as pd

    blocks, known = [], dict[str, times.Moment | None]()
    try:
        for frame in sheet.in_blocks(_BLOCK, [c.position for c in (time, site) if c]):
            text, later = _within_the_hour(frame[time.position].to_numpy(object))
            starts = np.r_[True, text[1:] != text[:-1]]
            which, hours = pd.factorize(text[starts].astype(object))
            known |= {hour: layout.read(hour) for hour in hours if hour not in known}
            moments = [m for m in map(known.get, hours) if m and m.seconds is not None]
            if len(moments) < len(hours) or frame.shape[1] != len(sheet.header):
                return False
            moments = [moment._replace(zone=moment.zone or zone) for moment in moments]
            place, names = pd.factorize(frame[site.position]) if site else (0 * later, [""])
            fields = np.array([which[starts.cumsum() - 1], later, place], "i4")
            blocks.append((moments, list(map(sites.name, names)), fields))
    except (ValueError, TypeError):  # The errors of pandas' parser are among these.
        return False
    for block in blocks:
        collector.add_events(*block)
    return True
