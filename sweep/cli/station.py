"""What `sweep solve` prints."""

from typing import Any

import numpy as np

from sweep import dataset
from sweep.cli import formats
from sweep.study import Study


def _values(study: Study, results: dict[str, np.ndarray]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for variable in study.recipe.variables:
        value = results[variable.name].tolist()
        if variable.extra:
            value = dict(zip(study.recipe.extras[variable.extra], value, strict=True))
        values[variable.name] = variable.flags[value] if variable.flags else value
    return values


def _units(study: Study) -> dict[str, str]:
    return {v.name: dataset.variable_attrs(study, v)["units"] for v in study.recipe.variables}


def as_json(study: Study, results: dict[str, np.ndarray]) -> str:
    given = {name: entry for name, entry in dataset.coordinates(study).items() if not entry[0]}
    units = {name: attrs["units"] for name, (_, _, attrs) in given.items()} | _units(study)
    inputs = {"model": study.recipe.model} | {name: entry[1] for name, entry in given.items()}
    return formats.dumps(inputs | _values(study, results) | {"units": units})


def as_text(study: Study, results: dict[str, np.ndarray]) -> str:
    rows, units = [("model", str(study.recipe.model))], _units(study)
    for name, value in _values(study, results).items():
        unit = units[name][1:] if units[name].startswith("1") else f" {units[name]}"
        parts = value.items() if isinstance(value, dict) else [("", value)]
        for label, part in parts:
            rows.append((f"{name} {label}", part if isinstance(part, str) else f"{part:.9g}{unit}"))
    return formats.table(rows)
