"""Read numbers, durations and rates such as "1/30", "4 min 40 s" and "120 per hour".

Values are parsed into exact fractions and never evaluated. A unit is a length of time; whether
it multiplies or divides follows from the parameter.
"""

import math
import numbers
import re
import unicodedata
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from sweep.errors import InputError

SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_WORDS = {
    word: unit
    for unit, words in {
        "s": "s sec secs second seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
    }.items()
    for word in words.split()
}
_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,3})?"
_NUMBER = rf"[+-]?{_DECIMAL}(?:\s*/\s*{_DECIMAL})?"
_PER = r"(?:(?:(?:evs?|swaps?)\s*)?(?:/|per\s)\s*([a-z]+)|([a-z]+)\s*(?:\^|\*\*)?-1)"
_EXAMPLES = {
    "rate": 'a rate such as "120/h" or "2 per minute"',
    "time": 'a time such as "90 s" or "4 min 40 s"',
    "count": "a plain number",
}


class Quantity(NamedTuple):
    """An exact value, and its unit of time if it has one."""

    value: Fraction
    unit: str | None

    def to(self, unit: str | None, kind: str) -> Fraction:
        """The value in `unit`. A bare value is taken to be in it already."""
        return self.value * factor(self.unit, unit, kind)


def factor(old: str | None, new: str | None, kind: str) -> Fraction:
    """What turns a rate or a time in the unit `old` into one in `new`."""
    ratio = Fraction(SECONDS[old], SECONDS[new]) if old and new else Fraction(1)
    return 1 / ratio if kind == "rate" else ratio


def spell(unit: str | None, kind: str) -> str:
    """The `units` attribute, in a form that pint and UDUNITS read."""
    return "1" if unit is None else f"1/{unit}" if kind == "rate" else unit


def show(value: Any) -> str:
    """A value as a message quotes it."""
    text = f'"{value}"' if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def _plain(text: str) -> str:
    # A space keeps NFKC from reading 1½ as 11/2; exponents other than −1 stay unreadable.
    text = re.sub("(?=[¼-¾⅐-⅞])", " ", text).replace("⁻¹", "-1")
    text = unicodedata.normalize("NFKC", re.sub("[⁰¹²³⁴-⁹]", "?", text))
    return text.replace("\u2212", "-").replace("\u2044", "/").lower().strip()


def _fraction(text: str) -> Fraction:
    top, _, bottom = text.partition("/")
    if len(text) > 400 or not Fraction(bottom or 1):
        raise InputError(f"{show(text)} is not a finite number.")
    return Fraction(top) / Fraction(bottom or 1)


def unit(text: Any, kind: str) -> str | None:
    """Read a unit on its own, as in a header or a `units` attribute."""
    plain = _plain(str(text))
    if plain in ("", "1", "-", "dimensionless") or (kind == "count" and plain == "count"):
        return None
    if kind == "time" and plain in _WORDS:
        return _WORDS[plain]
    per = re.fullmatch(rf"1?\s*{_PER}", plain)
    if kind == "rate" and per and (per[1] or per[2]) in _WORDS:
        return _WORDS[per[1] or per[2]]
    options = ", ".join(spell(name, kind) for name in SECONDS)
    cure = "A count has none." if kind == "count" else f"Use one of {options}."
    raise InputError(f"{show(text)} is not a unit for a {kind}. {cure}")


def _read(text: str, kind: str) -> Quantity:
    plain = _plain(text)
    if re.fullmatch(_NUMBER, plain):
        return Quantity(_fraction(plain), None)
    per = re.fullmatch(rf"({_NUMBER})\s*(?:(?<=\s)1\s*)?{_PER}", plain)
    if kind == "rate" and per and (per[2] or per[3]) in _WORDS:
        return Quantity(_fraction(per[1]), _WORDS[per[2] or per[3]])
    term = rf"({_NUMBER})\s*([a-z]+)\s*"
    terms = re.findall(term, plain) if re.fullmatch(f"(?:{term}){{1,4}}", plain) else []
    if kind == "time" and terms and all(word in _WORDS for _, word in terms):
        parts = [Quantity(_fraction(number), _WORDS[word]) for number, word in terms]
        lengths = [SECONDS[str(part.unit)] for part in parts]
        if lengths == sorted(set(lengths), reverse=True) and (len(parts) == 1 or "-" not in plain):
            # The smallest unit keeps "4 min 40 s" a round number.
            return Quantity(
                Fraction(sum(p.to(parts[-1].unit, kind) for p in parts)), parts[-1].unit
            )
    if re.search(r"\d,\d", plain):
        raise InputError(
            f"{show(text)} has a comma, which could mark decimals or thousands. Write "
            f"{show(text.replace(',', '.'))} or {show(text.replace(',', ''))}."
        )
    raise InputError(f"cannot read {show(text)}. Write {_EXAMPLES[kind]}.")


def quantity(value: Any, kind: str) -> Quantity:
    """Read one value of a parameter of this kind: "rate", "time" or "count"."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if hasattr(value, "magnitude") and hasattr(value, "units"):
        return Quantity(quantity(value.magnitude, kind).value, unit(value.units, kind))
    if isinstance(value, str) and len(value) <= 400:
        result = _read(value, kind)
    elif isinstance(value, timedelta | np.timedelta64) and kind == "time":
        seconds = np.timedelta64(value) / np.timedelta64(1, "s")
        result = Quantity(quantity(seconds, kind).value, "s")
    elif isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real | Decimal):
        raise InputError(f"cannot read {show(value)}. Write {_EXAMPLES[kind]}.")
    elif isinstance(value, numbers.Rational):
        result = Quantity(Fraction(int(value.numerator), int(value.denominator)), None)
    elif math.isfinite(value):
        # The shortest decimal that names the float is the one that was typed.
        result = Quantity(Fraction(repr(float(value))), None)
    else:
        raise InputError(f"{value} is not a finite number.")
    if result.value and not 1e-300 <= abs(result.value) <= 1e300:
        raise InputError(f"{show(value)} is out of range: keep it between 1e-300 and 1e300.")
    return result


def bare(value: Any) -> Fraction:
    """Read a number without a unit."""
    return quantity(value, "count").value


def whole(value: Any) -> int:
    """Read a whole number, which may be written 12, 12.0 or "12"."""
    number = bare(value)
    if number.denominator != 1:
        raise InputError(f"{show(value)} is not a whole number.")
    return int(number)


def duration(value: Any, has_units: bool) -> float:
    """Read a length of time as seconds, or as a bare number if the rates are bare."""
    time = quantity(value, "time")
    if time.value < 0:
        raise InputError(f"{show(value)} is negative.")
    if time.value and has_units and not time.unit:
        raise InputError(
            f'{show(value)} has no unit, but the rates have. Write "{value} min", say.'
        )
    if time.unit and not has_units:
        raise InputError(
            f"{show(value)} has a unit, but the rates have none. Give all or none one."
        )
    return float(time.to("s", "time"))


def join(number: Any, unit: str | None, kind: str) -> str:
    """A number with its unit, as a config takes it: "120/h" or "90 s"."""
    if unit is None:
        return f"{number}"
    return f"{number}/{unit}" if kind == "rate" else f"{number} {unit}"
