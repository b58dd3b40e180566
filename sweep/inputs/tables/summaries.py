"""Find the rows of totals and averages in a table, which would otherwise be solved as stations."""

import re
from typing import Any, NamedTuple

import numpy as np

from sweep.inputs.tables.sheets import Row, blank, value

_WORDS = (
    r"(?:grand |sub-? ?)?totals?|sum|summe|gesamt|suma|razem|totale|totaal|итого|всего|合计|总计|"
    r"小计|average|avg|ave|mean|median|mittelwert|moyenne|среднее|平均值?"
)
# "Total", "Total (2 sites)" or "Ave:~12", but not "Total Energies".
_PLAIN = re.compile(rf"\s*(?:{_WORDS})\.?\s*(?:[:：=~(（].*)?", re.IGNORECASE | re.DOTALL)
_LOOSE = re.compile(rf"\b(?:{_WORDS})\b", re.IGNORECASE)
_LEADING_NUMBER = re.compile(r"\s*(\d+(?:[.,]\d+)?)")
# Two rows add up to a third by chance too often for that alone to mean anything.
_ENOUGH_ROWS = 3


class Summaries(NamedTuple):
    """Positions among the rows."""

    certain: list[int]
    doubtful: list[int]  # These could be stations.


def is_summary(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_PLAIN.fullmatch(cell))


def _number(cell: Any) -> float:
    cell = value(cell)
    if isinstance(cell, str):
        found = _LEADING_NUMBER.match(cell)
        return float(found[1].replace(",", ".")) if found else np.nan
    return float(cell) if isinstance(cell, int | float) and abs(cell) < 1e300 else np.nan


class _Match(NamedTuple):
    """How a row's numbers compare with some rows above it."""

    is_sum: np.ndarray  # By column.
    is_mean: np.ndarray
    throughout: bool  # Every number that it has is their sum or their mean.


class _Running:
    """The sums and the spread of some rows' numbers, by column."""

    def __init__(self) -> None:
        self.rows: list[list[float]] = []
        self.count, self.total, self.low, self.high = 0, 0.0, np.inf, -np.inf

    def matches(self, numbers: list[float]) -> "_Match":
        if self.rows:
            new = np.array(self.rows)
            self.count, self.total = self.count + len(new), self.total + new.sum(0)
            self.low, self.high = np.fmin(self.low, new.min(0)), np.fmax(self.high, new.max(0))
            self.rows.clear()
        own = np.array(numbers)
        is_sum = np.isclose(own, self.total, rtol=1e-3, atol=0) & (own > 0)
        rounding = np.where(own % 1 == 0, 0.5, 0.0)
        near_mean = np.abs(own - self.total / max(self.count, 1)) <= rounding + 5e-3 * own
        is_mean = near_mean & (self.low < own) & (own < self.high)
        explained = is_sum | near_mean | np.isnan(own)
        return _Match(is_sum, is_mean, bool((is_sum | is_mean).any() and explained.all()))


def find(rows: list[Row], parameters: list[int], labels: list[int]) -> Summaries:
    """`parameters` and `labels` are the positions of those columns.

    A row is certainly a summary if its name and its numbers both say so, or if it has a word
    such as "Ave:" where a number belongs. One sign without the other leaves a doubt.
    """
    found = Summaries([], [])
    above, section = _Running(), _Running()  # All stations so far, and those since a subtotal.
    named = [k for k in labels if rows and not blank(rows[0][1][k])]
    names = set[str]()  # Of stations such as "Total Energies", which may have many rows.
    for position, (_, cells) in enumerate(rows):
        numbers = [_number(cells[k]) for k in parameters]
        texts = [cell for cell in cells if isinstance(cell, str)]
        worded = set(filter(_LOOSE.search, texts)) - names
        nameless = bool(named) and all(blank(cells[k]) for k in named)
        certain = False
        if position and (worded or nameless or position == len(rows) - 1):
            plain = any(map(is_summary, texts))
            of_all, of_section = above.matches(numbers), section.matches(numbers)
            adds_up = of_all.is_sum.any() or of_section.is_sum.any()
            averages = of_all.is_mean.any() or of_section.is_mean.any()
            if plain:
                certain = bool(adds_up or averages or np.isnan(numbers).any())
            elif above.count > 1:
                throughout = of_all.throughout or of_section.throughout
                certain = bool((worded and throughout) or (nameless and adds_up))
            unnamed_sum = parameters and of_all.is_sum.all() and above.count >= _ENOUGH_ROWS
            if certain:
                found.certain.append(position)
                section = _Running()
            elif plain or unnamed_sum or (nameless and averages) or (worded and adds_up):
                found.doubtful.append(position)
        if not certain:
            names |= {text for text in worded if not is_summary(text)}
            above.rows.append(numbers)
            section.rows.append(numbers)
    return found
