"""Answer one question of a plan with the search that fits its model, and say what limits it."""

from dataclasses import dataclass

import numpy as np

from sweep.backends.base import Backend
from sweep.core.targets import LOSS, TARGETS, WAIT
from sweep.models import registry
from sweep.models.simulation.estimates import ENOUGH_EVENTS
from sweep.models.specification import Specification
from sweep.models.targets import Scores, within
from sweep.planning.questions import Candidate, Design, Question
from sweep.planning.searches import boundary, local_search, steady
from sweep.planning.searches.evaluations import Evaluations

# With a profile, the front is the cheapest design for each of these multiples of the target.
NEIGHBOURING_TARGETS = (2.0, 1.0, 0.5)
# The first thing that no candidate gets past. `size` is any of the three kinds of equipment, where
# the bounds do not tell which. Results hold positions in this list, so it only grows at its end.
_RELEASED_STAGES = (
    *("none", "bays_and_spaces", "chargers", "batteries", "wait", "hourly_blocking"),
    *("service_level", "size", "too_rare", "unconfirmed", "blocking", "availability"),
)
STAGES = tuple(dict.fromkeys([*_RELEASED_STAGES, *(target.stage for target in TARGETS.values())]))


@dataclass(frozen=True)
class Answer:
    design: Design | None
    front: list[Design]
    steady: Design | None  # With a profile: what a plan without it would choose.
    binds: tuple[str, ...]  # The targets that a slightly smaller station would miss.
    stage: int  # The first that no candidate gets past.
    swap_floor: float
    charge_floor: float
    best_loss: float
    best_loss_high: float  # In a simulation, the least target that some design would pass.
    best_wait: float  # Of those that meet the target on the loss, if none meets all.
    too_rare: bool
    solved: int  # Exactly or by simulation, under the question's own demand.


def _steady_choice(question: Question, backend: Backend) -> Design | None:
    known = Evaluations(question.for_exponential_times(by_time=False), backend)
    steady.search(known, with_front=False)
    return known.cheapest()


def _solve_exactly(known: Evaluations, *, with_front: bool) -> list[Design]:
    """Search, and return the front."""
    if known.question.profile is None:
        steady.search(known, with_front=with_front)
        return known.front()
    boundary.seed(known)
    boundary.search(known)
    target = known.question.most_loss
    multiples = NEIGHBOURING_TARGETS if with_front else ()
    found = (boundary.search(known, min(multiple * target, 1.0)) for multiple in multiples)
    return list(dict.fromkeys(filter(None, found)))


def cheapest(backend: Backend, question: Question) -> Design | None:
    """The design alone."""
    exact = question.for_exponential_times(by_time=question.profile is not None)
    _solve_exactly(known := Evaluations(exact, backend), with_front=False)
    if question.spec.options.simulation is None:
        return known.cheapest()
    return local_search.search(Evaluations(question, backend), known.cheapest())


def answer(backend: Backend, question: Question) -> Answer:
    has_profile, settings = question.profile is not None, question.spec.options.simulation
    known = exact = Evaluations(question.for_exponential_times(by_time=has_profile), backend)
    front = _solve_exactly(exact, with_front=settings is None)
    design, solved, too_rare = exact.cheapest(), np.count_nonzero(exact.solved), False
    target = question.most_loss
    if settings:
        known = Evaluations(question, backend)
        design = local_search.search(known, design)
        front = [own for own in known.front() if target / 4 <= own.loss <= 4 * target]
        solved += np.count_nonzero(known.solved)
        arrivals = question.arrival_rate * settings.horizon * settings.replications
        too_rare = arrivals * target < ENOUGH_EVENTS

    found, estimates = known.history()[1], known.history(estimates=True)[1]
    floors = _floors(backend, question)
    waits = estimates[WAIT][found[LOSS] <= target]
    stage = "none" if design else _failing_stage(question, found, estimates, floors)
    return Answer(
        design=design,
        front=front,
        steady=_steady_choice(question, backend) if has_profile else None,
        binds=_binds(known, design) if design else (),
        stage=STAGES.index(stage),
        swap_floor=floors[0],
        charge_floor=floors[1],
        best_loss=float(estimates[LOSS].min()),
        best_loss_high=float(found[LOSS].min()),
        best_wait=waits.min() if design is None and waits.size else np.nan,
        too_rare=too_rare,
        solved=int(solved),
    )


def _floors(backend: Backend, question: Question) -> tuple[float, float]:
    """The lowest of each bound among the candidates, at the mean demand; if the bounds hold."""
    from sweep.models.evaluate import evaluate  # It loads JAX.

    if question.optional:
        return np.nan, np.nan
    every = Candidate(np.arange(len(question.swap_bays)), np.array([-1]), np.array([-1]))
    grid = question.grid(every).replace(batteries=None).over_time({})
    unlimited = registry.implied(()).name
    found = evaluate(Specification.plain(unlimited, ["swap_bound", "charge_bound"]), grid, backend)
    return found["swap_bound"].min(), found["charge_bound"].min()


def _failing_stage(
    question: Question, found: Scores, estimates: Scores, floors: tuple[float, float]
) -> str:
    limits, (swap_floor, charge_floor) = question.limits, floors
    if question.spec.options.simulation:
        swap_floor = 0.0  # It holds for exponential swaps only.
        if within(estimates, limits).any():  # Only the width of the intervals is in the way.
            return "unconfirmed" if within(found, limits).any() else "too_rare"
    if found[LOSS].min() > question.most_loss:
        if swap_floor > question.most_loss:
            return "bays_and_spaces"
        if charge_floor > question.most_loss:
            return "chargers"
        # Only where the bounds are those of the plan's own model do they leave the batteries.
        is_steady = question.profile is None
        return "batteries" if is_steady and not (question.errors or question.optional) else "size"
    kept = np.array(True)
    for target, limit in limits.items():
        if not (kept := kept & (found[target] <= limit)).any():
            return target.stage
    return "unconfirmed"


def _binds(known: Evaluations, design: Design) -> tuple[str, ...]:
    """The targets missed by the best of the designs that have one step less of something."""
    question = known.question
    layout, c, b = (int(position[0]) for position in question.position(design))
    below = boundary.smaller_layouts(question, layout)
    below[layout] = False
    same_bays = below & (question.swap_bays == design.swap_bays)
    layouts = {np.flatnonzero(own)[-1] for own in (same_bays, below & ~same_bays) if own.any()}
    steps = [(k, c, b) for k in layouts] + [(layout, c - 1, b), (layout, c, b - 1)]
    if not question.is_offered.all():  # A formula ties some of the counts together.
        steps += [(k, c - 1, b - 1) for k in (layout, *layouts)]
    if not (steps := [step for step in steps if min(step) >= 0 and question.is_offered[step]]):
        return ()
    found = question.solve(known.backend, Candidate(*np.array(steps).T))[0]
    excess = np.array([found[t] / max(limit, 1e-300) for t, limit in question.limits.items()])
    worst = excess.max(0)
    nearest = excess[:, np.where(worst > 1, worst, np.inf).argmin()]
    missed = [target for target, ratio in zip(question.limits, nearest, strict=True) if ratio > 1]
    return tuple(map(question.words_for, missed))
