"""Read the time of day in a timestamp, or in a label such as 8, "08:30" or "3 PM".

Only the time of day is needed, so 03/04/2026 is fine whichever of its numbers is the month.
"""

import datetime
import re
import zoneinfo
from functools import lru_cache
from typing import Any

import numpy as np

from sweep.errors import InputError, show

DAY = 86400
# Excel counts days from 1900, and these are the years 1954 to 2119. Unix counts seconds from 1970.
_EXCEL_DAYS, _UNIX_SECONDS = (2e4, 8e4), (1e9, 5e9)
_HALVES = {"am": 0, "pm": 12, "上午": 0, "下午": 12, "午前": 0, "午後": 12, "오전": 0, "오후": 12}
_STAMP = re.compile(
    r"(?P<date>.*?)(?:^|[\s,_]+|(?<=\d)t|(?<=日))(?:at |um |à )?"
    r"(?P<before>[上下]午|午[前後]|오[전후])?\s*"
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>[0-5]\d)(?:[:.](?P<second>[0-5]\d|60)(?:[.,]\d+)?)?)?"
    r"\s*(?P<half>[ap]\.?\s?m\.?)?\s*(?:h|uhr)?"
    r"\s*(?P<zone>(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?|z|[a-z]{2,4}t|utc|msk)?"
    r"\s*(?:\[?[a-z]+/[a-z_/]+\]?|\([a-z ]+\))?(?P<year> \d{4})?"
)


def zone(name: str | None) -> datetime.tzinfo | None:
    try:
        return zoneinfo.ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise InputError(f'there is no time zone {name}. Name one like "Europe/Zurich".') from None


@lru_cache(maxsize=4096)
def _is_date(text: str) -> bool:
    numbers = [int(part) for part in re.findall(r"\d+", text)]
    if re.fullmatch(r"\d{8}", text):
        numbers = [int(text[:4]), int(text[4:6]), int(text[6:])]
    elif len(numbers) == 2:  # The month is a word, in any language.
        return bool(re.search(r"[^\W\d_]{3}", text)) and 1 <= min(numbers) <= 31
    if len(numbers) != 3:
        return False
    a, b, c = numbers
    for year, month, day in (a, b, c), (c, b, a), (c, a, b):
        try:
            datetime.date(year + 2000 * (year < 100), month, day)
        except (ValueError, OverflowError):
            continue
        return True
    return False


def _clock(found: re.Match[str]) -> int | None:
    hour, half = int(found["hour"]), re.sub(r"[.\s]", "", found["half"] or found["before"] or "")
    rest = 60 * int(found["minute"] or 0) + min(int(found["second"] or 0), 59)
    if half:
        return 3600 * (hour % 12 + _HALVES[half]) + rest if hour <= 12 else None
    return 3600 * hour + rest if hour < 24 else None


def _since_midnight(time: datetime.datetime | datetime.time) -> int:
    return 3600 * time.hour + 60 * time.minute + time.second


class Reader:
    """Gives the seconds since midnight. Stamps that name their zone are moved to `local`."""

    def __init__(self, local: datetime.tzinfo | None = None) -> None:
        self.local = local
        self.saw_utc = self.saw_other_zone = False

    def _of_moment(self, moment: datetime.datetime) -> int:
        if moment.tzinfo is not None:
            if self.local:
                moment = moment.astimezone(self.local)
            elif moment.tzname() == "UTC":
                self.saw_utc = True
            else:
                self.saw_other_zone = True
        return _since_midnight(moment)

    def _of_number(self, number: float) -> int | None:
        if _EXCEL_DAYS[0] < number < _EXCEL_DAYS[1]:
            return round(number % 1 * DAY) % DAY
        for scale in 1, 1000:
            if _UNIX_SECONDS[0] < number / scale < _UNIX_SECONDS[1]:
                return self._of_moment(
                    datetime.datetime.fromtimestamp(number / scale, datetime.UTC)
                )
        return None

    def _of_text(self, text: str) -> int | None:
        if len(text) > 15 and text[4] == "-":
            try:
                return self._of_moment(datetime.datetime.fromisoformat(text))
            except ValueError:
                pass
        if re.fullmatch(r"\d{5,13}([.,]\d+)?", text):
            return self._of_number(float(text.replace(",", ".")))
        found = _STAMP.fullmatch(text.lower()[:100])
        if not found or not (found["minute"] or found["half"]):
            return None
        date = found["date"] + (found["year"] or "")
        # Without a date before it, 11.08.22 is one itself.
        if not (_is_date(date) if date else text.count(".") < 2 or found["half"]):
            return None
        seconds = _clock(found)
        if seconds is None or not found["zone"]:
            return seconds
        offset = re.sub(r"utc|gmt|z|\s", "", found["zone"]) or "+00"
        offset = re.sub(r"^([+-])(\d)(?=:|$)", r"\g<1>0\2", offset)
        if not self.local:
            is_utc = not offset.strip("+-0:")
            self.saw_utc, self.saw_other_zone = (
                self.saw_utc or is_utc,
                self.saw_other_zone or not is_utc,
            )
            return seconds
        try:
            midnight = datetime.datetime.fromisoformat(f"{date.replace('/', '-')}T00:00{offset}")
        except ValueError:
            raise InputError(
                f"{show(text)} cannot be moved to another zone. Remove timezone to count the "
                'hours as they are written, or write the stamps like "2026-03-04 08:15+01:00".'
            ) from None
        return self._of_moment(midnight + datetime.timedelta(seconds=seconds))

    def stamp(self, cell: Any) -> int | None:
        """The time of day of a timestamp, or None if `cell` is not one."""
        if isinstance(cell, str):
            return self._of_text(cell.strip())
        if isinstance(cell, np.datetime64):
            cell = cell.astype("M8[us]").item()
        if isinstance(cell, datetime.datetime):
            return self._of_moment(cell) if cell == cell else None  # pandas' NaT is not itself.
        if isinstance(cell, datetime.time):
            return _since_midnight(cell)
        return self._of_number(cell) if isinstance(cell, int | float) else None

    def label(self, cell: Any) -> int | None:
        """The same for the label of a weight, which can also be an hour, or a span of them."""
        cell = getattr(cell, "left", cell)  # An interval of pandas.
        if isinstance(cell, np.timedelta64):
            cell = cell.astype("m8[us]").item()
        if isinstance(cell, datetime.timedelta):
            cell = cell.total_seconds() / 3600
        if isinstance(cell, str):
            span = re.fullmatch(
                r"\s*([\d:.]+\s*(?:[ap]m)?)\s*[-–]\s*[\d:.]+\s*(?:h|[ap]m)?\s*", cell
            )
            cell = span[1] if span else cell
            if hours := re.fullmatch(r"\s*(\d\d?(?:\.\d)?)\s*h?\s*", cell):
                cell = float(hours[1])
        if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
            return round(float(cell) * 3600) % DAY if 0 <= cell < 24 else None
        return self.stamp(cell)
