"""Under steady demand: the exact cheapest design, and the whole front of cost against loss.

Most candidates are never solved. A candidate loses at least as much as its supply of batteries
allows, and as much as any design with more chargers and batteries. So:

1. Solve a coarse grid of C and B for each layout.
2. From that, put a floor under every other candidate's loss.
3. Solve those whose floor leaves them a chance to be the cheapest, or on the front.

The wait is never used to rule a candidate out.
"""

import numpy as np

from sweep.planning.questions import NOISE, Candidate
from sweep.planning.searches.evaluations import Evaluations

# The values of C, and of B, in the coarse grid.
_COARSE = 16
# The survivors of a layout are solved in walks of at most this many, which share their climbs.
_WALK = 128


def search(known: Evaluations, *, with_front: bool = True) -> None:
    """Solve candidates until `known` holds the cheapest design, and the front."""
    floor = _solve_coarse_grid(known)
    survivors = _could_win(known, floor)
    if with_front:
        survivors |= _could_join_front(known, floor)
    survivors &= ~known.solved & known.question.is_candidate
    if survivors.any():
        known.solve(_as_walks(survivors))


def _solve_coarse_grid(known: Evaluations) -> np.ndarray:
    """Solve it, and return the least loss that each candidate can have."""
    layouts, *lengths = known.question.shape
    coarse = [np.unique(np.linspace(0, n - 1, _COARSE).round().astype(int)) for n in lengths]
    known.solve(Candidate(*np.ix_(np.arange(layouts), *coarse)))
    # For each C and B, the nearest coarse value that is no smaller.
    above = [kept[np.searchsorted(kept, np.arange(kept[-1] + 1))] for kept in coarse]
    corner = known.loss[np.ix_(np.arange(layouts), *above)]
    return np.maximum(corner, known.question.supply_floor)


def _could_win(known: Evaluations, floor: np.ndarray) -> np.ndarray:
    target = known.question.most_loss
    best = known.cheapest()
    return (floor * (1 - NOISE) <= target) & (known.cost <= (best.cost if best else np.inf))


def _could_join_front(known: Evaluations, floor: np.ndarray) -> np.ndarray:
    front = known.front()
    # The least loss that each candidate's cost already buys.
    affordable = np.searchsorted([design.cost for design in front], known.cost, "right")
    to_beat = np.array([np.inf, *(design.loss for design in front)])[affordable]
    return floor < to_beat * (1 - NOISE)


def _as_walks(wanted: np.ndarray) -> Candidate:
    """The wanted candidates as rows of one layout each, padded to equal length with their last."""
    by_layout = wanted.reshape(len(wanted), -1)
    length = min(_WALK, by_layout.sum(1).max())
    rows = [
        np.pad(points, (0, -len(points) % length), "edge").reshape(-1, length)
        for points in map(np.flatnonzero, by_layout)
    ]
    layout = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
    return Candidate(layout[:, None], *np.divmod(np.concatenate(rows), wanted.shape[2]))
