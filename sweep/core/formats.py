"""Numbers and tables as text for people, and strict JSON for programs."""

import json
import math
import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def table(rows: Iterable[Sequence[Any]]) -> str:
    """Columns, aligned left. Control characters in users' text do not reach the terminal."""
    cells = [[re.sub("[\x00-\x1f\x7f-\x9f]", " ", str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip_longest(*cells, fillvalue="")]
    lines = ("  ".join(c.ljust(w) for c, w in zip(row, widths, strict=False)) for row in cells)
    return "\n".join(line.rstrip() for line in lines)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value


def dumps(value: Any) -> str:
    """JSON has no NaN or infinity: they become null and "Infinity"."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)
