"""By simulation: the cheapest design near the exact answer, confirmed on a fresh seed.

Every candidate sees the same random numbers, so that differences between them are not noise. Its
scores are the upper ends of their 95% intervals. The search looks at a window around the best
design so far, and moves it until that design stays in the middle. So it is local.
"""

from dataclasses import replace

import numpy as np

from sweep.models.specification import Specification
from sweep.models.targets import within
from sweep.planning.questions import Candidate, Design, Question
from sweep.planning.searches import boundary
from sweep.planning.searches.evaluations import Evaluations

# The window reaches this many bays and spaces each way, and this share of C and B, or at least 3.
_BAYS, _SPACES, _SHARE, _LEAST = 1, 2, 0.15, 3
# Far from any seed that a user would pick to check the answer.
_SEED_STEP = 1_000_003
_MOST_CONFIRMATIONS = 30


def on_fresh_seed(spec: Specification) -> Specification:
    settings = spec.options.simulation
    if settings is None:
        return spec
    fresh = settings.model_copy(update={"seed": settings.seed + _SEED_STEP})
    return replace(spec, options=spec.options.model_copy(update={"simulation": fresh}))


def _window(question: Question, centre: Design, reach: int) -> np.ndarray:
    def near(values: np.ndarray, middle: float, distance: float) -> np.ndarray:
        # Candidates in large steps still have a neighbour on each side.
        steps = np.unique(values)
        rank = np.abs(np.searchsorted(steps, values) - np.searchsorted(steps, middle))
        return (np.abs(values - middle) <= reach * distance) | (rank <= reach)

    bays = near(question.swap_bays, centre.swap_bays, _BAYS)
    layouts = bays & near(question.parking_spaces, centre.parking_spaces, _SPACES)
    chargers = near(question.chargers, centre.chargers, max(_SHARE * centre.chargers, _LEAST))
    batteries = near(question.batteries, centre.batteries, max(_SHARE * centre.batteries, _LEAST))
    return layouts[:, None, None] & chargers[:, None] & batteries


def _descend(known: Evaluations, centre: Design) -> Design | None:
    reach = 1
    while True:
        window = _window(known.question, centre, reach)
        best = boundary.search(known, within=window)
        if best is None and not window.all():
            reach *= 2
        elif best is None or best[:4] == centre[:4]:
            return best
        else:
            centre, reach = best, 1


def search(known: Evaluations, start: Design | None) -> Design | None:
    """`start` is the exact answer, if there is one; else the largest candidate takes its place."""
    question = known.question
    fresh = replace(question, spec=on_fresh_seed(question.spec))
    largest = Candidate(*(np.array(n - 1) for n in question.shape))
    centre = start or question.design(largest, np.nan, np.nan)
    boundary.solve_largest(known)
    if not known.solved[question.position(centre)]:
        known.solve(question.position(centre))
    for _ in range(_MOST_CONFIRMATIONS):
        if (best := _descend(known, centre)) is None:
            break
        at = question.position(centre := best)
        second, estimates = fresh.solve(known.backend, at)
        if within(second, question.limits).all():
            return best
        # It was lucky in the search. Its second scores rule it out, and smaller designs with it.
        known.record(at, second, estimates)
    return None
