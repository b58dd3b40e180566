"""Set a station's results against targets, and find the largest demand that meets them."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep.core import accuracy, units
from sweep.core.grid import Grid
from sweep.core.options import Targets
from sweep.errors import InputError, located

# Targets that hold at this many times the most that a station can serve hold at any demand. A day
# takes the longer to solve, the more EVs arrive.
_ENDLESS, _ENDLESS_BY_DAY, _NONE = 1e6, 100, 1e-9
_MOST_STEPS = 80


class Scores(NamedTuple):
    """What a target can limit, for some designs; or the limits themselves.

    A search is led by the `loss`, which is the blocking unless drivers give up.
    """

    loss: np.ndarray | float
    blocking: np.ndarray | float = math.inf
    hourly_blocking: np.ndarray | float = math.inf  # In the worst hour.
    wait: np.ndarray | float = math.inf  # The mean.
    late: np.ndarray | float = math.inf  # The share that misses the service level's time.
    unavailable: np.ndarray | float = math.inf  # The share of a fleet that is on site.

    def within(self, limits: "Scores") -> np.ndarray:
        """Where every limit is kept. A design that has not been solved is NaN, and keeps none."""
        kept = [np.less_equal(score, limit) for score, limit in zip(self, limits, strict=True)]
        return np.logical_and.reduce(np.broadcast_arrays(*kept))

    def excess(self, limits: "Scores") -> np.ndarray:
        """How far the worst score is past its limit, on a scale that is nearly straight in ln λ."""
        worst = np.array(-np.inf)
        for name, score, limit in zip(self._fields, self, limits, strict=True):
            if limit < (math.inf if name == "wait" else 1):
                both = np.maximum(np.broadcast_arrays(score, limit), 1e-300)
                odds = both if name == "wait" else both / np.maximum(1 - both, 1e-16)
                worst = np.maximum(worst, np.log(odds[0]) - np.log(odds[1]))
        return worst


def limits(
    targets: Targets, has_units: bool, own: Mapping[str, float] | None = None, key: str = "targets"
) -> Scores:
    """Each limit, which is infinite if there is none. `own` are those of a table's row."""
    given: dict[str, Any] = {name: getattr(targets, name) for name in Targets.model_fields}
    if targets.max_wait is not None:
        with located(f"{key}.max_wait"):
            given["max_wait"] = units.duration(targets.max_wait, has_units)
    given = {k: v for k, v in given.items() if v is not None} | dict(own or {})
    found = Scores(
        loss=given.get("max_loss", math.inf),
        blocking=given.get("max_blocking", math.inf),
        hourly_blocking=given.get("max_hourly_blocking", math.inf),
        wait=given.get("max_wait", math.inf),
        late=1 - targets.service_level.share if targets.service_level else math.inf,
        unavailable=1 - given.get("min_availability", -math.inf),
    )
    if not any(map(math.isfinite, found)):
        raise InputError(f"{key}.max_blocking is missing. Give that, or any other target.")
    return found


def metrics(limits: Scores, optional: Collection[str]) -> list[str]:
    """The variables that these limits are about."""
    names = "loss", "blocking", "blocking_by_hour", "mean_wait", "p_wait_over", "availability"
    limited = [name for name, limit in zip(names, limits, strict=True) if limit < math.inf]
    return ["blocking", *(name for name in limited if name != "loss" or "abandon_rate" in optional)]


def scores(
    results: dict[str, np.ndarray], errors: float = 0.0, rare_hours: np.ndarray | bool = False
) -> Scores:
    """The scores in a model's results, raised by so many standard errors. Those not asked are 0.

    The `rare_hours` count with their estimates alone.
    """

    def raised(name: str) -> np.ndarray:
        signs: dict[str, Any] = {"blocking_by_hour": ~np.asarray(rare_hours), "availability": -1}
        reach = signs.get(name, 1) * errors
        return results[name] + reach * results[f"{name}_stderr"] if errors else results[name]

    zero = np.zeros(results["blocking"].shape)
    hourly = "blocking_by_hour" in results
    return Scores(
        loss=raised("loss" if "loss" in results else "blocking"),
        blocking=raised("blocking"),
        unavailable=1 - raised("availability") if "availability" in results else zero,
        hourly_blocking=np.fmax.reduce(raised("blocking_by_hour"), axis=-1) if hourly else zero,
        wait=raised("mean_wait") if "mean_wait" in results else zero,
        late=raised("p_wait_over")[..., 0] if "p_wait_over" in results else zero,
    )


def largest_demand(
    score: Callable[[Grid], Scores],
    grid: Grid,
    limits: Scores,
    tolerance: float = accuracy.DEMAND,
    *,
    is_near: bool = False,
) -> np.ndarray:
    """The largest arrival rate at which each point keeps the limits; NaN if a solve fails.

    `score` takes a flat grid, and `is_near` says that the grid's own demand is a good start.
    This is the secant method in ln λ, held within a bracket. It takes
    all points side by side, and about half the solves of SciPy's bracketing and `find_root`.
    """
    shape, grid = grid.shape, grid.flat()
    round_trip = 1 / grid.swap_rate + 1 / grid.charge_rate
    most = np.minimum(grid.swap_rate * grid.swap_bays, grid.charge_rate * grid.chargers)
    most = np.log(np.minimum(most, grid.stock / round_trip))
    reach = _ENDLESS if grid.profile is None else _ENDLESS_BY_DAY
    blocked = min(float(limits.loss), float(limits.blocking))
    highest = most + math.log(max(reach, 2 / (1 - blocked) if blocked < 1 else 0))
    lowest = most + math.log(_NONE)
    peak = 1 if grid.profile is None else grid.profile.max(1) / grid.profile.mean(1)

    found, rows = np.full(len(most), np.nan), np.arange(len(most))
    x = np.log(grid.arrival_rate) if is_near else most + np.log(0.6 / peak)
    low, high = np.full(len(x), -np.inf), np.full(len(x), np.inf)
    before = x_before = np.full(len(x), np.nan)
    for step in range(_MOST_STEPS):
        excess = score(grid.take(rows).replace(arrival_rate=np.exp(x))).excess(limits)
        excess = np.broadcast_to(excess, x.shape)
        low, high = np.where(excess <= 0, x, low), np.where(excess > 0, x, high)
        slope = (excess - before) / (x - x_before) if step else np.full(len(x), 4.0)
        stride = 2.0**step
        guess = x - np.clip(excess / np.where(slope > 0, slope, 1e-300), -stride, stride)
        is_close = (np.abs(guess - x) < tolerance / 3) & (step > 0)
        is_stray = ~((guess > low) & (guess < high)) | (step > 12 and step % 2 == 1)
        guess = np.where(is_stray & ~is_close & np.isfinite(high - low), (low + high) / 2, guess)

        answer = np.where(is_close | (high - low < tolerance / 2), guess - tolerance / 3, np.nan)
        answer = np.where(low >= highest[rows], np.inf, np.maximum(answer, low))
        answer = np.where(high <= lowest[rows], -np.inf, answer)
        found[rows] = np.exp(answer)
        left = np.isnan(answer) & ~np.isnan(excess)
        if not left.any():
            break
        guess = np.clip(guess, lowest[rows], highest[rows])
        rows, x_before, before, x, low, high = (
            v[left] for v in (rows, x, excess, guess, low, high)
        )
    return found.reshape(shape)
