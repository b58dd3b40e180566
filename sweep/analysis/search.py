"""The exact cheapest design, and the front of cost against blocking, at one set of rates.

Most candidates are never solved. Blocking is at least the two bounds, at least what Little's
law allows B batteries, and at least that of a design with more chargers and batteries. So a
coarse grid of C and B is solved first, and then only the candidates that could still be the
cheapest or on the front. The wait is monotone in none of this, and is never used to prune.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.compute.evaluate import evaluate
from sweep.errors import RunError
from sweep.recipe import Recipe
from sweep.variables import OK

# Differences below the accuracy promise do not make one design better than another.
_NOISE = 2e-9
_COARSE = 16
# A lane takes at most this many of a station's surviving points.
_RUN = 128


@dataclass(frozen=True)
class Question:
    """`sites` is (2, layouts), with S and V. `prices` are for S, V, C and B."""

    rates: dict[str, float]
    sites: np.ndarray
    chargers: np.ndarray
    batteries: np.ndarray
    prices: tuple[float, ...]
    max_blocking: float
    max_wait: float


@dataclass(frozen=True)
class Answer:
    """A design is S, V, C, B, cost and blocking; `front` has one in each column."""

    design: np.ndarray | None
    front: np.ndarray
    swap_floor: float
    charge_floor: float
    best_blocking: float
    best_wait: float
    solved: int


def _solve(
    question: Question, device: Any, sites: np.ndarray, chargers: np.ndarray, batteries: np.ndarray
) -> dict[str, np.ndarray]:
    """`sites` goes along the first dimension of the result."""
    shape = (-1,) + (1,) * (chargers.ndim - 1)
    grid = {name: np.reshape(rate, shape) for name, rate in question.rates.items()}
    grid |= {"swap_bays": sites[0].reshape(shape), "capacity": sites.sum(0).reshape(shape)}
    recipe = Recipe(metrics=["blocking", "mean_wait", "swap_bound"]).resolve(True)
    results = evaluate(recipe, grid | {"chargers": chargers, "batteries": batteries}, device)
    if (results["status"] != OK).any():
        raise RunError(
            "a candidate did not converge, so the cheapest cannot be told. Check the rates."
        )
    return results


def _front(cost: np.ndarray, blocking: np.ndarray) -> np.ndarray:
    """The designs that block less than any that costs no more, by rising cost."""
    order = np.lexsort((blocking, cost))
    record = np.minimum.accumulate(blocking[order])
    kept, best = [], np.inf
    for k in order[record < np.r_[np.inf, record[:-1]]]:
        if blocking[k] < best * (1 - _NOISE):
            kept.append(k)
            best = blocking[k]
    return np.array(kept, int)


def _runs(wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's layout, and its points as flat indices of (C, B), padded with the last."""
    flat = wanted.reshape(len(wanted), -1)
    length = min(_RUN, flat.sum(1).max())
    runs = [
        np.pad(points, (0, -len(points) % length), "edge").reshape(-1, length)
        for points in map(np.flatnonzero, flat)
    ]
    return np.repeat(np.arange(len(runs)), [len(run) for run in runs]), np.concatenate(runs)


def search(device: Any, question: Question) -> Answer:
    sites, chargers, batteries = question.sites, question.chargers, question.batteries
    arrival, swap, charge = (question.rates[f"{n}_rate"] for n in ("arrival", "swap", "charge"))
    bay, space, charger, battery = question.prices
    cost = (
        (bay * sites[0] + space * sites[1])[:, None, None]
        + charger * chargers[:, None]
        + battery * batteries
    )
    blocking, wait = np.full(cost.shape, np.nan), np.full(cost.shape, np.nan)

    coarse = [
        np.unique(np.linspace(0, len(a) - 1, _COARSE).round().astype(int))
        for a in (chargers, batteries)
    ]
    first = _solve(
        question, device, sites, chargers[None, coarse[0], None], batteries[None, None, coarse[1]]
    )
    cells = np.ix_(np.arange(len(cost)), *coarse)
    blocking[cells], wait[cells] = first["blocking"], first["mean_wait"]

    def standings() -> tuple[np.ndarray, int | None]:
        """The front and the cheapest feasible design so far, as flat indices."""
        quick = np.flatnonzero(wait <= question.max_wait)
        good = quick[blocking.flat[quick] <= question.max_blocking]
        best = good[np.lexsort((blocking.flat[good], cost.flat[good]))[0]] if good.size else None
        return quick[_front(cost.flat[quick], blocking.flat[quick])], best

    # The corner above a candidate already respects the (N,S)-limiting bound.
    above = [np.searchsorted(kept, np.arange(kept[-1] + 1)) for kept in coarse]
    floor = first["blocking"][np.ix_(np.arange(len(cost)), *above)]
    supply = np.minimum(chargers[:, None] * charge, batteries / (1 / swap + 1 / charge))
    floor = np.maximum(floor, 1 - supply / arrival - 1e-15)
    front, best = standings()
    to_beat = np.r_[np.inf, blocking.flat[front]][np.searchsorted(cost.flat[front], cost, "right")]
    could_win = floor * (1 - _NOISE) <= question.max_blocking
    could_win &= cost <= (np.inf if best is None else cost.flat[best])
    wanted = np.isnan(blocking) & (could_win | (floor < to_beat * (1 - _NOISE)))
    if wanted.any():
        rows, points = _runs(wanted)
        c, b = np.divmod(points, len(batteries))
        second = _solve(question, device, sites[:, rows], chargers[c], batteries[b])
        blocking[rows[:, None], c, b], wait[rows[:, None], c, b] = (
            second["blocking"],
            second["mean_wait"],
        )

    def designs(flat: Any) -> np.ndarray:
        site, c, b = np.unravel_index(flat, cost.shape)
        return np.array(
            [*sites[:, site], chargers[c], batteries[b], cost.flat[flat], blocking.flat[flat]]
        )

    front, best = standings()
    waits = wait[blocking <= question.max_blocking]
    return Answer(
        design=None if best is None else designs(best),
        front=designs(front),
        swap_floor=first["swap_bound"].min(),
        charge_floor=max(1 - chargers[-1] * charge / arrival, 0.0),
        best_blocking=np.nanmin(blocking),
        best_wait=waits.min() if best is None and waits.size else np.nan,
        solved=int(np.count_nonzero(~np.isnan(blocking))),
    )
