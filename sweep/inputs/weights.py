"""A day's weights, from values in order or from values with their times of day."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from sweep.core import units
from sweep.errors import InputError, show, warn
from sweep.inputs.timestamps import DAY, Reader

HOUR = 3600
_FINEST = 300  # Labels that are closer than five minutes are summed by the hour.
_WEEK = 168


def checked(weights: np.ndarray) -> np.ndarray:
    """`weights` has the parts of the day last."""
    totals = weights.sum(-1)
    if not ((weights >= 0).all() and ((totals > 0) & (totals < math.inf)).all()):
        raise InputError("the weights cannot be negative, and at least one must be above zero.")
    return weights


def _weight(item: Any) -> float:
    is_plain = type(item) in (int, float) and 1e-300 < item < 1e300
    return item if is_plain else units.share(item)


def in_order(items: Sequence[Any]) -> np.ndarray:
    """The weights of equal parts of a day."""
    if items and len(items) % _WEEK == 0:
        warn(
            f"these {len(items)} weights look like a week, but are squeezed into one day. "
            "For a typical day, add up the days hour by hour."
        )
    return checked(np.array([_weight(item) for item in items], float))


def times_of(labels: Sequence[Any], reader: Reader) -> np.ndarray:
    """The seconds since midnight that each label stands for."""
    times = [reader.label(label) for label in labels]
    if None in times:
        label = labels[times.index(None)]
        cure = " If they run from 1 to 24, subtract 1." if str(label) in ("24", "24.0") else ""
        raise InputError(f"{show(label)} is not an hour from 0 to 23, or a time of day.{cure}")
    return np.array(times, int)


def part_length(times: np.ndarray) -> int:
    """The length in seconds of the parts that start at these times: an hour, or a part of one."""
    length = math.gcd(HOUR, *map(int, np.unique(times - times[0])))
    return length if length >= _FINEST else HOUR


def by_time(times: np.ndarray, values: np.ndarray, length: int) -> np.ndarray:
    """Add `values`, which have `times` last, into parts of this length. A missing one is 0."""
    weights = np.zeros((DAY // length, *values.shape[:-1]))
    np.add.at(weights, times // length, np.moveaxis(values, -1, 0))
    return np.moveaxis(weights, 0, -1)


def labelled(labels: Sequence[Any], values: np.ndarray) -> np.ndarray:
    """The weights of a Series or a DataArray, whose `labels` lie along the last dimension."""
    if values.dtype.kind not in "iufb":
        values = np.vectorize(units.share, [float])(values)
    if not len(labels):
        raise InputError("there are no weights.")
    if len(labels) > 24 and list(labels) == list(range(len(labels))):
        in_order([1] * len(labels))  # These only count the parts, and a week gets its warning.
        return checked(values.astype(float))
    if np.isnan(values).any():
        warn("weights that are NaN are taken as 0: no demand at that time.")
    times = times_of(labels, Reader())
    if len(set(labels)) < len(labels):
        raise InputError("a time of day is there twice. Give one weight for each.")
    return checked(by_time(times, np.where(np.isnan(values), 0.0, values), part_length(times)))
