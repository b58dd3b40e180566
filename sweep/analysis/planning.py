"""Size a station: the cheapest candidate that meets a target, for each set of rates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis.questions import Answer, Question, Scores
from sweep.analysis.search import search
from sweep.analysis.workers import Start
from sweep.backends.base import Backend
from sweep.backends.choice import MadeOn
from sweep.core import limits, units
from sweep.core.parameters import PARAMETERS, RATES, RESOURCES
from sweep.errors import InputError, located
from sweep.inputs import config as configs
from sweep.inputs import resolve
from sweep.models.recipe import Recipe
from sweep.results import dataset
from sweep.studies.study import Coordinate, Study

STAGES = ("none", "bays_and_spaces", "chargers", "batteries", "wait")
_DESIGN = (*RESOURCES, "cost", "blocking")


def _cases(study: Study) -> dict[str, int]:
    """The dimensions that are questions. The counts' own axes are the candidates."""
    return {
        d: n for d, n in study.sizes.items() if d not in PARAMETERS or PARAMETERS[d].kind != "count"
    }


def _question(study: Study, goal: configs.Plan, max_wait: float, case: dict[str, int]) -> Question:
    grid = study.grid(
        tuple(slice(case[d], case[d] + 1) if d in case else slice(None) for d in study.sizes)
    )
    bays, capacity = (a.ravel() for a in np.broadcast_arrays(grid.swap_bays, grid.capacity))
    sites = np.unique(np.stack([bays, capacity - bays])[:, (bays > 0) & (capacity >= bays)], axis=1)
    chargers, batteries = (np.unique(v[v > 0]) for v in (grid.chargers, grid.stock))
    rates = [getattr(grid, name).item() for name in RATES]
    if not (all(rates) and sites.size and chargers.size and batteries.size):
        raise InputError("a plan needs rates above 0, and a valid candidate for each of them.")
    recipe = Recipe.plain("finite", ["blocking", "mean_wait"])
    return Question(
        *rates,
        *sites,
        chargers,
        batteries,
        goal.costs,
        Scores(goal.max_blocking, wait=max_wait),
        recipe,
    )


def _floors(backend: Backend, q: Question) -> tuple[float, float]:
    from sweep.analysis.questions import Candidate
    from sweep.models.evaluate import evaluate

    every = Candidate(np.arange(len(q.swap_bays)), np.array([-1]), np.array([-1]))
    found = evaluate(q.recipe.only(["swap_bound", "charge_bound"]), q.grid(every), backend)
    return found["swap_bound"].min(), found["charge_bound"].min()


def _stage(answer: Answer, floors: tuple[float, float], target: float) -> int:
    """The first stage that no candidate gets past."""
    if answer.design is not None:
        return 0
    return next(
        k for k, floor in enumerate((*floors, answer.best_blocking, math.inf), 1) if floor > target
    )


def _metrics(backend: Backend, study: Study) -> dict[str, np.ndarray]:
    return study.evaluate(backend)


def plan(loaded: configs.Config, start: Start) -> xr.Dataset:
    """See `sweep.plan`."""
    goal = loaded.plan
    if goal is None:
        raise InputError("a plan needs a [plan] table, with max_blocking and costs.")
    if loaded.model not in (None, "finite") or loaded.simulation:
        raise InputError('a plan uses the finite model. Remove model, or set it to "finite".')
    study = resolve.study(loaded.model_copy(update={"model": "finite"}))
    max_wait = math.inf
    if goal.max_wait is not None:
        with located("plan.max_wait"):
            max_wait = units.duration(goal.max_wait, study.unit is not None)
    cases = _cases(study)
    limits.check_plan(math.prod(cases.values()), study.points // math.prod(cases.values()))
    positions = (dict(zip(cases, index, strict=True)) for index in np.ndindex(*cases.values()))
    questions = [_question(study, goal, max_wait, case) for case in positions]

    with (
        start() as apply,
        limits.within_memory("this plan", "Narrow the ranges of its candidates."),
    ):
        answers: list[Answer] = apply(search, [(question,) for question in questions], "questions")
        floors = apply(_floors, [(question,) for question in questions], "questions")
        shape = tuple(cases.values())
        designs = np.array([np.full(6, np.nan) if a.design is None else a.design for a in answers])
        # Zero marks a point invalid, which leaves the metrics of infeasible cases NaN.
        counts = {
            name: Coordinate(tuple(cases), np.nan_to_num(designs[:, k]).reshape(shape))
            for k, name in enumerate(RESOURCES)
        }
        rates = {n: c for n, c in study.parameters.items() if PARAMETERS[n].kind != "count"}
        names = [name for name in Recipe.plain("finite").asked if name != "residual"]
        chosen = replace(
            study, recipe=Recipe.plain("finite", names), sizes=cases, parameters=rates | counts
        )
        (metrics,) = apply(_metrics, [(chosen,)], "designs")

    result = dataset.assemble(replace(chosen, parameters=rates), metrics, MadeOn()).drop_vars(
        "status"
    )
    result = _with_answers(result, study, questions, answers, designs, floors)
    result.attrs = {"model": "finite", "max_blocking": goal.max_blocking}
    result.attrs["candidates"] = sum(math.prod(q.shape) for q in questions)
    result.attrs["solved"] = int(sum(answer.solved for answer in answers))
    optional = {"max_wait": goal.max_wait, "title": study.title}
    result.attrs |= {key: str(value) for key, value in optional.items() if value is not None}
    return result


def _with_answers(
    result: xr.Dataset,
    study: Study,
    questions: list[Question],
    answers: list[Answer],
    designs: np.ndarray,
    floors: list[tuple[float, float]],
) -> xr.Dataset:
    cases, variables = _cases(study), {}

    def add(name: str, values: Any, long_name: str, *extra: str, **attrs: Any) -> None:
        array = np.asarray(values)
        array = array.reshape((*cases.values(), *array.shape[1:]))
        variables[name] = (*cases, *extra), array, {"long_name": long_name, "units": "1"} | attrs

    for k, name in enumerate(_DESIGN[:-1]):
        add(name, designs[:, k], name.replace("_", " "))
    add("capacity", designs[:, :2].sum(1), "capacity")
    add("feasible", ~np.isnan(designs[:, 0]), "whether a candidate meets the target")
    stages = np.array(
        [
            _stage(a, own, questions[0].targets.blocking)
            for a, own in zip(answers, floors, strict=True)
        ],
        "int8",
    )
    flags = {"flag_values": list(range(len(STAGES))), "flag_meanings": " ".join(STAGES)}
    add("failing_stage", stages, "first stage that no candidate passes", **flags)
    add("swap_floor", np.array(floors)[:, 0], "lowest (N,S)-limiting bound of any candidate")
    add("charge_floor", np.array(floors)[:, 1], "lowest C-limiting bound of any candidate")
    add("best_blocking", [a.best_blocking for a in answers], "lowest blocking of any candidate")
    waits, unit = [answer.best_wait for answer in answers], result["mean_wait"].attrs["units"]
    add("best_wait", waits, "shortest wait that meets the blocking target, if too long", units=unit)

    def at_edge(question: Question, design: np.ndarray) -> list[bool]:
        spaces = (
            question.parking_spaces
            if "parking_spaces" in study.parameters
            else question.parking_spaces + question.swap_bays
        )
        own = design[1] if "parking_spaces" in study.parameters else design[:2].sum()
        ranges = question.swap_bays, spaces, question.chargers, question.batteries
        pairs = zip(ranges, (design[0], own, design[2], design[3]), strict=True)
        return [bool(values.min() < value == values.max()) for values, value in pairs]

    edges = [at_edge(question, design) for question, design in zip(questions, designs, strict=True)]
    add("at_upper_edge", edges, "whether the design takes the largest candidate", "resource")
    length = max(len(answer.front) for answer in answers)
    fronts = np.array(
        [
            np.pad(
                np.reshape(a.front, (-1, 6)).T,
                ((0, 0), (0, length - len(a.front))),
                constant_values=np.nan,
            )
            for a in answers
        ]
    )
    for k, name in enumerate(_DESIGN):
        add(f"front_{name}", fronts[:, k], f"{name.replace('_', ' ')} along the front", "front")
    front_first = xr.Dataset(variables, {"resource": list(RESOURCES)})
    return front_first.merge(result)
