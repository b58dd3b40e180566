"""Estimate a week from dated demand, and pool the weekdays that the data cannot tell apart.

A day's demand is a level times a shape. Weekdays are grouped for each of the two on its own: the
nearest groups are joined for as long as Pearson's test lets the result stand. Where days of one
weekday differ by more than counting explains, the test allows for that much chance.
"""

import itertools

import numpy as np

# The chance that a site without any pattern is given one.
_FALSE_ALARM = 0.001
# Shapes are compared in up to this many parts of the day, with at least this many arrivals each.
_MOST_BLOCKS, _LEAST_ARRIVALS = 12, 5


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom > 0)


def _rates(counts: np.ndarray, exposure: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the counts over the exposure of all rows in its group."""
    member = np.unique(groups)[:, None] == groups
    return member.T @ _ratio(member @ counts, member @ exposure)


def _misfit(counts: np.ndarray, exposure: np.ndarray, groups: np.ndarray) -> float:
    expected = exposure * _rates(counts, exposure, groups)
    return float(_ratio((counts - expected) ** 2, expected).sum())


def _groups(
    counts: np.ndarray, exposure: np.ndarray, weekdays: np.ndarray, free: int, are_counts: bool
) -> np.ndarray:
    """A group for each weekday. The arrays are (days, cells), of which `free` vary freely."""
    from scipy import special  # Its import takes longer than reading most logs.

    seen = exposure.any(1)
    kinds = len(np.unique(weekdays[seen]))
    within, repeats = _misfit(counts, exposure, weekdays), (seen.sum() - kinds) * free
    is_erratic = repeats and (not are_counts or special.chdtrc(repeats, within) < 0.05)
    # Amounts that are not counts, of a single week, can only be taken as they are.
    noise = max(within / repeats if is_erratic else are_counts, 1e-18 * counts.sum())
    member = np.arange(7)[:, None] == weekdays
    sums = member @ counts, member @ exposure

    groups = best = np.arange(7)
    for joined in range(1, 7):
        pairs = itertools.combinations(np.unique(groups), 2)
        options = [np.where(groups == b, a, groups) for a, b in pairs]
        groups = min(options, key=lambda own: _misfit(*sums, own))
        statistic, degrees = _misfit(*sums, groups) / noise, joined * free
        if is_erratic:
            chance = special.fdtrc(degrees, repeats, statistic / degrees)
        else:
            chance = special.chdtrc(degrees, statistic)
        best = groups if chance > _FALSE_ALARM else best
    return best


def pooled(total: np.ndarray, covered: np.ndarray, days: np.ndarray) -> np.ndarray | None:
    """One site's mean amounts as (7, parts), from (days, parts); None if its weekdays are alike."""
    weekdays, are_counts = days % 7, not (total.sum(1).round(6) % 1).any()
    day = _ratio(total.sum(0), covered.sum(0))
    shape = day / day.sum()
    each, exposure = total.sum(1, keepdims=True), covered @ shape[:, None]
    by_level = _groups(each, exposure, weekdays, 1, are_counts)

    weight = covered * _ratio(each, exposure)  # Each day at its own level.
    blocks = np.clip(total.sum() / 7 / _LEAST_ARRIVALS, 2, _MOST_BLOCKS) if are_counts else 24
    block = ((shape.cumsum() - shape / 2) * int(blocks)).astype(int)
    in_block = block[:, None] == np.unique(block[shape > 0])
    free = max(in_block.shape[1] - 1, 1)
    by_shape = _groups(total @ in_block, (weight * shape) @ in_block, weekdays, free, are_counts)
    if not (by_level.any() or by_shape.any()):
        return None

    member = np.arange(7)[:, None] == weekdays
    counts, weights = member @ total, member @ weight
    has_data = (by_shape[:, None] == by_shape) @ weights > 0
    shapes = np.where(has_data, _rates(counts, weights, by_shape), shape)
    shapes = _ratio(shapes, shapes.sum(1, keepdims=True))
    exposure = (covered * shapes[weekdays]).sum(1, keepdims=True)
    return _rates(member @ each, member @ exposure, by_level) * shapes
