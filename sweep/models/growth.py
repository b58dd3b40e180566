"""What one more of a resource does: increments, and the bottleneck."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from sweep.core import accuracy
from sweep.core.grid import Grid
from sweep.core.variables import BOTTLENECK
from sweep.models.base import LOST_BY_REPLICATION, Solution
from sweep.models.specification import Specification

Solver = Callable[[Specification, Grid], Solution]
# The quantities that rise with a resource. A new bay leaves the parking spaces as they are.
_RAISED = {"swap_bays": ("swap_bays", "capacity"), "parking_spaces": ("capacity",)}
# In a simulation, this is the chance that noise alone gives a resource its lead.
_FALSE_LEAD = 0.01


def _with_one_more(resource: str, grid: Grid) -> Grid:
    return grid.replace(**{name: grid.get(name) + 1 for name in _RAISED.get(resource, (resource,))})


def _dense_axis(resource: str, grid: Grid) -> int | None:
    """The axis along which a resource rises in steps of one, while nothing else changes."""
    counts = grid.get(resource)
    axes = [axis for axis, length in enumerate(counts.shape) if length > 1]
    if len(axes) != 1 or (np.diff(counts.ravel()) != 1).any():
        return None
    inputs = [*grid.quantities.values(), *grid.by_time.values(), *grid.own.values()]
    return axes[0] if sum(values.shape[axes[0]] > 1 for values in inputs) == 1 else None


def _part(solution: Solution, cuts: dict[int, slice]) -> Solution:
    """A view of a solution, cut along some axes."""

    def cut(values: Any) -> Any:
        for axis, kept in cuts.items():
            if np.ndim(values) and values.shape[axis] > 1:
                values = values[*(slice(None),) * axis, kept]
        return values

    return Solution(
        {name: cut(values) for name, values in solution.values.items()},
        cut(solution.converged),
        {name: list(map(cut, slopes)) for name, slopes in solution.slopes.items()},
        cut(solution.valid),
    )


def increments(
    solve: Solver, spec: Specification, grid: Grid, before: Solution
) -> dict[str, np.ndarray]:
    """What one more of each resource changes."""
    names = spec.options.increments
    changes: dict[str, list[np.ndarray]] = {name: [] for name in names}
    for resource in spec.model.resources if names else ():
        after = solve(spec.only(names), _with_one_more(resource, grid))
        for name in names:
            converged = np.asarray(after.converged)[..., *(None for _ in spec.offered[name].dims)]
            changes[name].append(
                np.where(converged, after.values[name] - before.values[name], np.nan)
            )
    return {
        f"{name}_increment": np.stack(np.broadcast_arrays(*parts), -1)
        for name, parts in changes.items()
    }


def with_bottleneck(solve: Solver, spec: Specification, grid: Grid) -> Solution:
    """The solution on a grid, with the resource whose growth lowers the loss most, in proportion.

    With one more than k of it, the loss L becomes L′. Its score is ln(L/L′) / ln((k + 1)/k).
    """
    # A dense axis holds the neighbours of its points, once it has one more value at its end.
    axes = {name: _dense_axis(name, grid) for name in ("chargers", "batteries")}
    dense = {name: axis for name, axis in axes.items() if axis is not None}
    longer = {
        name: np.append(grid.get(name), grid.get(name).max(keepdims=True) + 1, axis)
        for name, axis in dense.items()
    }
    whole, inside = solve(spec, grid.replace(**longer)), dict.fromkeys(dense.values(), slice(-1))
    before = _part(whole, inside)

    is_estimate = LOST_BY_REPLICATION in before.values
    name = LOST_BY_REPLICATION if is_estimate else spec.loss
    converged, losses, widths = before.converged, [], []
    for resource in BOTTLENECK.flags[1:]:
        if resource in dense:
            after = _part(whole, inside | {dense[resource]: slice(1, None)})
        else:
            after = solve(spec.only([spec.loss]), _with_one_more(resource, grid))
        converged = converged & after.converged
        losses.append(after.values[name])
        widths.append(np.log1p(1 / getattr(grid, resource)))
    if is_estimate:
        codes = _beyond_noise(before.values[name], losses, widths)
    else:
        relative = spec.model.tolerance(np, grid.chargers, np.array(np.nan))
        codes = _exactly(before.values[name], losses, widths, relative, spec.offered[name].slack)
    return Solution(
        before.values | {BOTTLENECK.name: codes}, converged, before.slopes, before.valid
    )


def _exactly(
    loss: np.ndarray,
    losses: list[np.ndarray],
    widths: list[np.ndarray],
    relative: np.ndarray,
    absolute: float,
) -> np.ndarray:
    # A change that is within the accuracy promise is no help.
    helps_below = loss * (1 - accuracy.BOTH * relative) - accuracy.BOTH * absolute
    scores = [
        np.log(loss / np.maximum(after, absolute)) * ((after < helps_below) / width)
        for after, width in zip(losses, widths, strict=True)
    ]
    highest = reduce(np.maximum, scores)
    winners = [(score == highest) & (highest > 0) for score in scores]
    return np.select(winners, np.arange(1, len(scores) + 1, dtype="int8"), np.int8(0))


def _beyond_noise(
    lost: np.ndarray, losses: list[np.ndarray], widths: list[np.ndarray]
) -> np.ndarray:
    """Each array of EVs that were lost is (..., replications).

    All stations see the same random numbers, so the noise of a lead is judged replication by
    replication. That is far less than the noise of the losses themselves.
    """
    from scipy import special

    replications = lost.shape[-1]
    total = lost.sum(-1, keepdims=True) + 0.5  # Half an event keeps a logarithm finite.
    # The first resource is none, with a score of 0. A share is a replication's part in a score.
    scores, shares, floors = [np.zeros(1)], [np.zeros(1)], [np.zeros(1)]
    for after, width in zip(losses, widths, strict=True):
        total_after, width = after.sum(-1, keepdims=True) + 0.5, width[..., None]
        scores.append(np.log(total / total_after) / width)
        shares.append((lost / total - after / total_after) / width)
        # Few events can agree by chance, so the difference has at least the variance of a count.
        floors.append(abs(total - total_after) / (total * total_after * width**2))
    score, share, floor = (
        np.stack(np.broadcast_arrays(*parts)) for parts in (scores, shares, floors)
    )
    best = score.argmax(0)[None]
    lead, apart = (np.take_along_axis(values, best, 0) - values for values in (score, share))
    variance = replications * apart.var(-1, ddof=1, keepdims=True)
    variance = np.maximum(variance, np.take_along_axis(floor, best, 0) + floor)
    is_clear = lead > special.stdtrit(replications - 1, 1 - _FALSE_LEAD) * np.sqrt(variance)
    return np.where(is_clear.sum(0) == len(scores) - 1, best[0], 0)[..., 0].astype("int8")
