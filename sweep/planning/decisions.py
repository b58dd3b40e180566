"""All that a plan says about one question: its design and schedule, and how far they hold."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sweep.backends.base import Backend
from sweep.core import accuracy
from sweep.core.grid import DAY, Grid
from sweep.core.options import Simulation
from sweep.core.targets import LOSS
from sweep.models.targets import Limits, Scores, largest_demand
from sweep.planning import answers
from sweep.planning.questions import Design, Question
from sweep.planning.replay import Replayed, replay
from sweep.planning.searches import schedules
from sweep.planning.trials import FIXED, Tried, trial

# A simulation cannot tell demands apart that are nearer than this.
_SIMULATED_DEMAND = 0.01
_MOST_SCALES = 6


@dataclass(frozen=True)
class Decision:
    answer: answers.Answer  # With the design that goes with the schedule.
    stock_target: np.ndarray | None = None  # By hour, if the plan chose it.
    max_arrival_rate: float = math.nan
    over_log: Replayed | None = None
    misses_log: bool = False
    covering_scale: float = math.nan  # The `demand_scale` whose design would not miss it.
    covering: Design | None = None
    # With fixed times, or with those of the plan's own simulation.
    tried: Tried = field(default_factory=Tried)
    # What the site's present equipment would lose of its log, if that equipment is known.
    loss_today: float = math.nan
    is_cheapest: bool = False  # Whether it is sure that no candidate costs less.


def _grid(question: Question, design: Design, stock_target: np.ndarray | None) -> Grid:
    grid = question.grid(question.position(design)).replace(tariff=None)
    if stock_target is None:
        return grid
    return grid.replace(stock_target=np.resize(stock_target, (1, 24 * grid.days)))


def _with_schedule(backend: Backend, question: Question, design: Design) -> schedules.Scheduled:
    if question.station.tariff is None:
        return schedules.Scheduled(design, None, 0, is_cheapest=not question.errors)
    return schedules.cheapest(backend, question, design)


def _largest_demand(backend: Backend, question: Question, grid: Grid, limits: Limits) -> float:
    from sweep.models.evaluate import evaluate  # It loads JAX.

    def score(flat: Grid) -> Scores:
        return question.judge(evaluate(question.spec, flat, backend))

    tolerance = _SIMULATED_DEMAND if question.errors else accuracy.DEMAND
    with np.errstate(all="ignore"):
        return largest_demand(score, grid.as_chain(), limits, tolerance, is_near=True).item()


def _over_log(backend: Backend, question: Question, grid: Grid, arrival_rate: float) -> Replayed:
    assert question.history
    grid = grid.replace(arrival_rate=np.array([arrival_rate]))
    return replay(backend, grid, question.spec.options.simulation, question.history)


def _covering(
    backend: Backend, question: Question, grid: Grid, loss: float
) -> tuple[float, Design | None]:
    """A `demand_scale`, and its design, which meets the target over the log at the plan's
    demand."""
    today, scale = question.arrival_rate / question.demand_scale, question.demand_scale
    for _ in range(_MOST_SCALES):
        # Under the profile, this much demand would lose as much as the log does.
        alike = _largest_demand(backend, question, grid, {LOSS: loss}) / today
        scale = math.ceil(100 * max(min(alike, 10 * scale), 1.02 * scale) - 1e-6) / 100
        own = question.with_station(arrival_rate=np.array([today * scale]))
        if (design := answers.cheapest(backend, own.with_station(tariff=None))) is None:
            break
        design, target, *_ = _with_schedule(backend, own, design)
        grid = _grid(own, design, target)
        if (loss := _over_log(backend, own, grid, question.arrival_rate).loss) <= own.most_loss:
            return scale, design
    return math.nan, None


def _loss_today(backend: Backend, question: Question, design: Design) -> float:
    """What the present equipment loses of the log. What is not known of it is as in the design."""
    assert question.history
    if not any(question.existing):
        return math.nan
    bays, spaces, chargers, batteries = (
        np.array([present or planned], float)
        for present, planned in zip(question.existing, design, strict=False)
    )
    grid = question.station.replace(tariff=None, stock_target=None).replace(
        swap_bays=bays, capacity=bays + spaces, chargers=chargers, batteries=batteries
    )
    today = min(question.history.daily_mean / DAY, question.arrival_rate / question.demand_scale)
    return _over_log(backend, question, grid, today).loss


def _tried(backend: Backend, question: Question, grid: Grid) -> Tried:
    if settings := question.spec.options.simulation:
        return Tried() if grid.profile is None else trial(backend, question, grid, settings)
    tried = trial(backend, question, grid, Simulation(swap=FIXED, charge=FIXED))
    if grid.stock_target is None or "abandon_rate" not in grid.optional:
        return tried
    # Under a schedule, the exact model cannot tell which hour's EVs give up.
    exponential = trial(backend, question, grid, Simulation())
    return tried._replace(worst_hour_loss=exponential.worst_hour_loss)


def decide(backend: Backend, question: Question) -> Decision:
    answer = answers.answer(backend, question.with_station(tariff=None))
    if answer.design is None:
        return Decision(answer)
    design, target, solved, is_cheapest = _with_schedule(backend, question, answer.design)
    answer = replace(answer, design=design, solved=answer.solved + solved)
    grid = _grid(question, design, target)
    most = _largest_demand(backend, question, grid, question.limits)
    decision = Decision(
        answer,
        target,
        float(np.maximum(most, question.arrival_rate)),
        tried=_tried(backend, question, grid),
        is_cheapest=is_cheapest,
    )
    if question.history is None:
        return decision
    found = _over_log(backend, question, grid, question.arrival_rate)
    today = _loss_today(backend, question, design)
    decision = replace(decision, over_log=found, loss_today=today)
    if found.loss <= question.most_loss + found.chance:
        return decision
    scale, covering = _covering(backend, question, grid, found.loss)
    return replace(decision, misses_log=True, covering_scale=scale, covering=covering)


def as_bought(question: Question, decision: Decision) -> Decision:
    """With the chargers that each design has, in place of those that work at once."""
    design, steady, covering = (
        own and question.as_bought(own)
        for own in (decision.answer.design, decision.answer.steady, decision.covering)
    )
    front = list(map(question.as_bought, decision.answer.front))
    answer = replace(decision.answer, design=design, steady=steady, front=front)
    return replace(decision, answer=answer, covering=covering)
