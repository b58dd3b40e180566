"""From a config to the questions of a plan: one for each set of rates, or each site."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.analysis.questions import Question, Scores
from sweep.core import limits, units
from sweep.core.grid import usable
from sweep.core.parameters import CHOSEN, RATES, RESOURCES
from sweep.errors import InputError, located
from sweep.inputs import config as configs
from sweep.inputs import resolve, titles
from sweep.models import registry
from sweep.studies.study import Coordinate, Study


@dataclass(frozen=True)
class PlanInputs:
    """`study` spans the candidates too. Its `cases` are the dimensions that are questions."""

    study: Study
    goal: configs.Plan
    cases: dict[str, int]
    questions: list[Question]
    by_row: dict[str, np.ndarray]  # The limits that a table gives, in the kernels' units.


def read(config: configs.Config) -> PlanInputs:
    goal = config.plan
    if goal is None:
        raise InputError(
            "a plan needs a [plan] table, with costs and a target such as max_blocking."
        )
    able = [model.name for model in registry.MODELS.values() if model.has_batteries]
    if config.model not in (None, *able):
        raise InputError(f"a plan uses the model {', '.join(able)}. Remove model.")
    keys = (key for key in configs.Config.model_fields if getattr(config, key) is not None)
    implied = registry.implied(["batteries", *keys]).name
    own: dict[str, object] = {"model": config.model or implied, "wait_limits": None}
    own |= {"metrics": None, "elasticities": [], "increments": []}
    if goal.service_level:
        own["wait_limits"] = _single(goal.service_level.within, "plan.service_level.within")
    gathered = resolve.gather(config.model_copy(update=own), "grid.", for_plan=True)
    labels = {name: c for name, c in gathered.labels.items() if not titles.limit(name)}
    study = resolve.build(replace(gathered, labels=labels))

    by_row = _limits_by_row(gathered, study, goal)
    if study.profile is None and (goal.max_hourly_blocking or "max_hourly_blocking" in by_row):
        raise InputError("max_hourly_blocking needs an arrival_profile: steady hours are alike.")
    cases = {dim: size for dim, size in study.sizes.items() if dim not in CHOSEN}
    limits.check_plan(math.prod(cases.values()), study.points // math.prod(cases.values()))
    everywhere, questions = _config_limits(goal, study), []
    for index in np.ndindex(*cases.values()):
        case = dict(zip(cases, index, strict=True))
        most = everywhere | {name: column[case["point"]] for name, column in by_row.items()}
        with located(f"row {case['point'] + 1} of points" if by_row else None):
            questions.append(_question(study, goal, most, case))
    return PlanInputs(study, goal, cases, questions, by_row)


def _single(value: object, place: str) -> object:
    with located(place):
        units.quantity(value, "time")
    return value


def _config_limits(goal: configs.Plan, study: Study) -> dict[str, float]:
    """Each limit, which is infinite if there is none."""
    most = dict.fromkeys(titles.LIMITS, math.inf)
    most |= {name: getattr(goal, name) or math.inf for name in titles.SHARES}
    if goal.max_wait is not None:
        with located("plan.max_wait"):
            most["max_wait"] = units.duration(goal.max_wait, study.unit is not None)
    return most


def _limits_by_row(
    gathered: resolve.Gathered, study: Study, goal: configs.Plan
) -> dict[str, np.ndarray]:
    """The table's limits, with the config's in place of empty cells."""
    fallback, found = _config_limits(goal, study), {}
    for name, column in gathered.limits.items():
        values, empty = column.values, np.isnan(column.values)
        if name == "max_wait" and values[~empty].any():
            if (column.unit is None) != (study.unit is None):
                raise InputError(
                    "column max_wait needs a unit if the rates have one, and none if they have "
                    'none. A header can give it, as in "max_wait (min)".'
                )
            values = values * units.SECONDS[column.unit or "s"]
        found[name] = np.where(empty, fallback[name], values)
    return found


def _targets(goal: configs.Plan, most: dict[str, float], optional: dict[str, float]) -> Scores:
    least = most["min_availability"]
    targets = Scores(
        loss=most["max_loss"],
        blocking=most["max_blocking"],
        hourly_blocking=most["max_hourly_blocking"],
        wait=most["max_wait"],
        late=1 - goal.service_level.share if goal.service_level else math.inf,
        unavailable=1 - least if math.isfinite(least) else math.inf,
    )
    if not any(map(math.isfinite, targets)):
        raise InputError("plan.max_blocking is missing. A plan needs that, or any other target.")
    if optional.get("abandon_rate") and math.isinf(targets.loss):
        raise InputError(
            "with patience, a plan needs max_loss: drivers who leave lower both the blocking and "
            "the wait, so a station that serves nobody could meet those."
        )
    if math.isfinite(least) and "fleet" not in optional:
        raise InputError("min_availability is a share of the fleet, so it needs fleet.")
    if optional.get("abandon_rate"):
        return targets
    return targets._replace(loss=min(most["max_loss"], most["max_blocking"], 1), blocking=math.inf)


def _question(
    study: Study, goal: configs.Plan, most: dict[str, float], case: dict[str, int]
) -> Question:
    region = tuple(slice(case[d], case[d] + 1) if d in case else slice(None) for d in study.sizes)
    grid = study.grid(region)
    bays, capacity = (a.ravel() for a in np.broadcast_arrays(grid.swap_bays, grid.capacity))
    layouts = np.unique(
        np.stack([bays, capacity - bays])[:, (bays > 0) & (capacity >= bays)], axis=1
    )
    chargers, batteries = (np.unique(v[v > 0]) for v in (grid.chargers, grid.stock))
    rates = [getattr(grid, name).item() for name in RATES]
    optional = {name: values.item() for name, values in grid.optional.items()}
    is_valid = all(
        usable(name, x) for name, x in (*zip(RATES, rates, strict=True), *optional.items())
    )
    if not (is_valid and layouts.size and chargers.size and batteries.size):
        raise InputError("a plan needs rates above 0, and a valid candidate for each of them.")

    offered = dict(zip(RESOURCES, (*layouts, chargers, batteries), strict=True))
    fits = {name: values <= most[f"max_{name}"] for name, values in offered.items()}
    fits["swap_bays"] = fits["parking_spaces"] = fits["swap_bays"] & fits["parking_spaces"]
    if not all(fit.any() for fit in fits.values()):
        least = {name: values.min() for name, values in offered.items()}
        name = max(RESOURCES, key=lambda name: least[name] - most[f"max_{name}"])
        raise InputError(
            f"max_{name} = {most[f'max_{name}']:g} leaves no candidate. Widen the grid downwards."
        )
    # Where capacity is the axis, the spaces follow from it.
    axes = offered if "parking_spaces" in study.parameters else offered | {RESOURCES[1]: capacity}
    targets = _targets(goal, most, optional)
    needed = {
        "loss": "abandon_rate" in optional,
        "availability": "fleet" in optional,
        "blocking_by_hour": math.isfinite(targets.hourly_blocking),
        "p_wait_over": math.isfinite(targets.late),
    }
    given: dict[str, Any] = dict(zip(RATES, rates, strict=True))
    given |= {name: values[fits[name]] for name, values in offered.items()}
    return Question(
        **given,
        prices=goal.costs,
        targets=targets,
        spec=study.spec.only(["blocking", "mean_wait", *filter(needed.get, needed)]),
        optional=optional,
        profile=None if grid.profile is None else grid.profile.ravel(),
        fixed=tuple(name for name, values in axes.items() if not np.ptp(values)),
    )


def with_designs(inputs: PlanInputs, designs: np.ndarray) -> Study:
    """The study of one design for each question, from (questions, 4) counts. NaN is no design."""
    study, shape = inputs.study, tuple(inputs.cases.values())
    rates = {n: c for n, c in study.parameters.items() if n not in CHOSEN}
    # Zero marks a point invalid, which leaves its metrics NaN.
    counts = {
        name: Coordinate(tuple(inputs.cases), np.nan_to_num(designs[:, k]).reshape(shape))
        for k, name in enumerate(RESOURCES)
    }
    return replace(study, sizes=inputs.cases, parameters=rates | counts)
