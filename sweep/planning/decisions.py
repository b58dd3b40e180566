"""All that a plan says about one question: its design and schedule, and how far they hold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sweep.backends.base import Backend
from sweep.core import accuracy
from sweep.core.grid import Grid
from sweep.core.targets import LOSS
from sweep.models.targets import Limits, Scores, largest_demand
from sweep.planning import answers
from sweep.planning.questions import Design, Question
from sweep.planning.replay import Replayed, replay
from sweep.planning.searches import schedules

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
    covering_scale: float = math.nan  # The `demand_scale` at which a plan would not miss it.


def _grid(question: Question, design: Design, stock_target: np.ndarray | None) -> Grid:
    grid = question.grid(question.position(design)).replace(tariff=None)
    if stock_target is None:
        return grid
    return grid.replace(stock_target=np.tile(stock_target, (1, grid.days)))


def _with_schedule(backend: Backend, question: Question, design: Design) -> schedules.Scheduled:
    if question.station.tariff is None:
        return schedules.Scheduled(design, None, 0)
    return schedules.cheapest(backend, question, design)


def _largest_demand(backend: Backend, question: Question, grid: Grid, limits: Limits) -> float:
    from sweep.models.evaluate import evaluate  # It loads JAX.

    def score(flat: Grid) -> Scores:
        return question.judge(evaluate(question.spec, flat, backend))

    tolerance = _SIMULATED_DEMAND if question.errors else accuracy.DEMAND
    with np.errstate(all="ignore"):
        return largest_demand(score, grid.as_chain(), limits, tolerance, is_near=True).item()


def _over_log(backend: Backend, question: Question, grid: Grid) -> Replayed:
    """The log is of today's demand, so growth is no part of it."""
    assert question.history
    today = grid.replace(arrival_rate=grid.arrival_rate / max(question.demand_scale, 1))
    return replay(backend, today, question.spec.options.simulation, question.history)


def _covering_scale(backend: Backend, question: Question, grid: Grid, loss: float) -> float:
    """A `demand_scale` whose plan has been tried, and meets the target over the log; or NaN."""
    today, scale = question.arrival_rate / question.demand_scale, question.demand_scale
    for _ in range(_MOST_SCALES):
        # Under the profile, this much demand would lose as much as the log does.
        alike = _largest_demand(backend, question, grid, {LOSS: loss}) / today
        scale = math.ceil(100 * max(min(alike, 10 * scale), 1.02 * scale) - 1e-6) / 100
        own = replace(
            question.with_station(arrival_rate=np.array([today * scale])), demand_scale=scale
        )
        if (design := answers.cheapest(backend, own.with_station(tariff=None))) is None:
            break
        grid = _grid(own, *_with_schedule(backend, own, design)[:2])
        if (loss := _over_log(backend, own, grid).loss) <= question.most_loss:
            return scale
    return math.nan


def decide(backend: Backend, question: Question) -> Decision:
    answer = answers.answer(backend, question.with_station(tariff=None))
    if answer.design is None:
        return Decision(answer)
    design, target, solved = _with_schedule(backend, question, answer.design)
    answer = replace(answer, design=design, solved=answer.solved + solved)
    grid = _grid(question, design, target)
    most = _largest_demand(backend, question, grid, question.limits)
    decision = Decision(answer, target, float(np.maximum(most, question.arrival_rate)))
    if question.history is None:
        return decision
    found = _over_log(backend, question, grid)
    if found.loss <= question.most_loss + found.chance:
        return replace(decision, over_log=found)
    scale = _covering_scale(backend, question, grid, found.loss)
    return replace(decision, over_log=found, misses_log=True, covering_scale=scale)
