"""Size a station: the cheapest candidate that meets a target, for each set of rates."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep import dataset, limits
from sweep.analysis.search import Answer, Question, search
from sweep.analysis.workers import mapper
from sweep.errors import InputError, located
from sweep.inputs import config as configs
from sweep.inputs import resolve, units
from sweep.parameters import PARAMETERS, RATES, RESOURCES
from sweep.study import Coordinate, Study
from sweep.variables import METRICS

STAGES = ("none", "bays_and_spaces", "chargers", "batteries", "wait")
_DESIGN = (*RESOURCES, "cost", "blocking")
_METRICS = [name for name, v in METRICS.items() if "finite" in v.models and name != "residual"]


def _cases(study: Study) -> dict[str, int]:
    """The dimensions that are questions. The counts' own axes are the candidates."""
    return {
        d: n for d, n in study.sizes.items() if d not in PARAMETERS or PARAMETERS[d].kind != "count"
    }


def _question(study: Study, goal: configs.Plan, max_wait: float, case: dict[str, int]) -> Question:
    grid = study.grid(
        tuple(slice(case[d], case[d] + 1) if d in case else slice(None) for d in study.sizes)
    )
    bays, capacity = (a.ravel() for a in np.broadcast_arrays(grid["swap_bays"], grid["capacity"]))
    sites = np.unique(np.stack([bays, capacity - bays])[:, (bays > 0) & (capacity >= bays)], axis=1)
    chargers, batteries = (np.unique(grid[n][grid[n] > 0]) for n in ("chargers", "batteries"))
    rates = {name: grid[name].item() for name in RATES}
    if not (all(rates.values()) and sites.size and chargers.size and batteries.size):
        raise InputError("a plan needs rates above 0, and a valid candidate for each of them.")
    prices = tuple(goal.costs.model_dump().values())
    return Question(rates, sites, chargers, batteries, prices, goal.max_blocking, max_wait)


def _stage(answer: Answer, target: float) -> int:
    """The first stage that no candidate gets past."""
    if answer.design is not None:
        return 0
    floors = answer.swap_floor, answer.charge_floor, answer.best_blocking, math.inf
    return next(stage for stage, floor in enumerate(floors, 1) if floor > target)


def _metrics(device: Any, study: Study) -> dict[str, np.ndarray]:
    return study.evaluate(device=device)


def plan(
    config: configs.Source,
    *,
    client: Any = None,
    workers: int | None = None,
    device: str = "auto",
    progress: bool = True,
) -> xr.Dataset:
    """The cheapest of the counts in `[grid]` that meets `[plan]`, under the finite model.

    For each swept value of the rates the result has the design (`swap_bays`, `parking_spaces`,
    `chargers`, `batteries`), its `cost` and its metrics, all NaN unless it is `feasible`; and
    along `front`, the designs that block least for their cost. The work is done in this process
    unless `workers` or `client` is given.
    """
    loaded = configs.load(config)
    with located(configs.origin(config)):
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
        mapper(client, workers, device, progress) as apply,
        limits.within_memory("this plan", "Narrow the ranges of its candidates."),
    ):
        answers: list[Answer] = apply(search, [(question,) for question in questions], "questions")
        shape = tuple(cases.values())
        designs = np.array([np.full(6, np.nan) if a.design is None else a.design for a in answers])
        # Zero marks a point invalid, which leaves the metrics of infeasible cases NaN.
        counts = {
            name: Coordinate(tuple(cases), np.nan_to_num(designs[:, k]).reshape(shape))
            for k, name in enumerate(RESOURCES)
        }
        rates = {n: c for n, c in study.parameters.items() if PARAMETERS[n].kind != "count"}
        chosen = replace(study, sizes=cases, parameters=rates | counts).with_metrics(
            _METRICS, "finite"
        )
        (metrics,) = apply(_metrics, [(chosen,)], "designs")

    result = dataset.assemble(replace(chosen, parameters=rates), metrics, "").drop_vars("status")
    result = _with_answers(result, study, questions, answers, designs)
    result.attrs = {"model": "finite", "max_blocking": goal.max_blocking}
    result.attrs["candidates"] = sum(
        q.sites.shape[1] * q.chargers.size * q.batteries.size for q in questions
    )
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
    stages = np.array([_stage(a, questions[0].max_blocking) for a in answers], "int8")
    flags = {"flag_values": list(range(len(STAGES))), "flag_meanings": " ".join(STAGES)}
    add("failing_stage", stages, "first stage that no candidate passes", **flags)
    for name, long_name in (
        ("swap_floor", "lowest (N,S)-limiting bound of any candidate"),
        ("charge_floor", "lowest C-limiting bound of any candidate"),
        ("best_blocking", "lowest blocking of any candidate"),
    ):
        add(name, [getattr(answer, name) for answer in answers], long_name)
    waits, unit = [answer.best_wait for answer in answers], result["mean_wait"].attrs["units"]
    add("best_wait", waits, "shortest wait that meets the blocking target, if too long", units=unit)

    def at_edge(question: Question, design: np.ndarray) -> list[bool]:
        spaces = (
            question.sites[1] if "parking_spaces" in study.parameters else question.sites.sum(0)
        )
        own = design[1] if "parking_spaces" in study.parameters else design[:2].sum()
        ranges = question.sites[0], spaces, question.chargers, question.batteries
        pairs = zip(ranges, (design[0], own, design[2], design[3]), strict=True)
        return [bool(values.min() < value == values.max()) for values, value in pairs]

    edges = [at_edge(question, design) for question, design in zip(questions, designs, strict=True)]
    add("at_upper_edge", edges, "whether the design takes the largest candidate", "resource")
    length = max(answer.front.shape[1] for answer in answers)
    fronts = np.array(
        [
            np.pad(a.front, ((0, 0), (0, length - a.front.shape[1])), constant_values=np.nan)
            for a in answers
        ]
    )
    for k, name in enumerate(_DESIGN):
        add(f"front_{name}", fronts[:, k], f"{name.replace('_', ' ')} along the front", "front")
    front_first = xr.Dataset(variables, {"resource": list(RESOURCES)})
    return front_first.merge(result)
