"""Choose the best candidate along some axes of a study, a block of candidates at a time."""

import math
from collections.abc import Iterable

import numpy as np

from sweep.core.variables import INVALID, NOT_CONVERGED, OK, STATUS, Variable
from sweep.models.derived import FEASIBLE, OBJECTIVE

Results = dict[str, np.ndarray]
AT_EDGE = Variable("at_edge", "whether the choice is at an end of an axis", "truth")


def best(
    blocks: Iterable[tuple[np.ndarray, Results]],
    over: list[int],
    maximize: bool,
    variables: list[Variable],
) -> tuple[np.ndarray, Results]:
    """The number of the best candidate at each point, or −1, and its results.

    Each block has the results of some candidates, which lie along the axes `over`, and the number
    of each in the grid's order, as an array over just those axes.
    """
    kept: Results = {}
    for numbers, results in blocks:
        found = _best_of_block(numbers, results, over, maximize)
        if kept:
            is_better = (found["score"] < kept["score"]) | ~kept[FEASIBLE]
            is_better |= (found["score"] == kept["score"]) & (found["number"] < kept["number"])
            is_better &= found[FEASIBLE]
            flags = {name: kept[name] | found[name] for name in ("any valid", "any failed")}
            for name, values in found.items():
                is_taken = is_better[..., *(None,) * (values.ndim - is_better.ndim)]
                found[name] = np.where(is_taken, values, kept[name])
            found |= flags
        kept = found
    status = np.select([kept["any failed"], kept["any valid"]], [NOT_CONVERGED, OK], INVALID)
    has_answer = kept[FEASIBLE] & (status == OK)
    chosen = {
        v.name: np.where(has_answer[..., *(None for _ in v.dims)], kept[v.name], v.fill).astype(
            v.dtype
        )
        for v in variables
    }
    return np.where(has_answer, kept["number"], -1), chosen | {STATUS.name: status.astype("int8")}


def _best_of_block(
    numbers: np.ndarray, results: Results, over: list[int], maximize: bool
) -> Results:
    status, objective = results[STATUS.name], results[OBJECTIVE]
    shape = tuple(n for axis, n in enumerate(status.shape) if axis not in over)

    def by_candidate(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values, over, range(-len(over), 0)).reshape(*shape, numbers.size)

    # Where a candidate has no result, it is not feasible.
    is_allowed = by_candidate(results[FEASIBLE] & (objective == objective))
    scores = np.where(is_allowed, by_candidate(objective), -math.inf if maximize else math.inf)
    place = scores.argmax(-1) if maximize else scores.argmin(-1)
    score = np.take_along_axis(scores, place[..., None], -1)[..., 0]
    # An allowed candidate whose objective is endless ties with those that are not allowed.
    place = np.where(score == (-math.inf if maximize else math.inf), is_allowed.argmax(-1), place)
    index = list(np.indices(shape, sparse=True))
    for axis, positions in zip(over, np.unravel_index(place, numbers.shape), strict=True):
        index.insert(axis, positions)
    found = {name: np.asarray(values[*index]) for name, values in results.items()}
    return found | {
        FEASIBLE: np.asarray(is_allowed.any(-1)),
        "score": -score if maximize else score,
        "number": np.asarray(numbers.flat[place]),
        "any valid": np.asarray((status == OK).any(tuple(over))),
        "any failed": np.asarray((status == NOT_CONVERGED).any(tuple(over))),
    }
