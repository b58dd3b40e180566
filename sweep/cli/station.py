"""What `sweep solve` prints."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep.cli import formats
from sweep.core.variables import Dimension
from sweep.results import dataset
from sweep.studies.study import Study


def _labelled(value: Any, dims: tuple[Dimension, ...]) -> Any:
    """Nested lists as nested dicts, under the labels of their dimensions."""
    if not dims:
        return value
    return {k: _labelled(v, dims[1:]) for k, v in zip(dims[0].labels, value, strict=True)}


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, dict):
        yield name, value
        return
    for label, part in value.items():
        yield from _flattened(
            f"{name} {label:g}" if isinstance(label, float) else f"{name} {label}", part
        )


def _values(study: Study, results: dict[str, np.ndarray]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for variable in study.recipe.variables:
        value = _labelled(results[variable.name].tolist(), variable.dims)
        values[variable.name] = variable.flags[value] if variable.flags else value
    return values


def _units(study: Study) -> dict[str, str]:
    return {v.name: str(dataset.variable_attrs(study, v)["units"]) for v in study.recipe.variables}


def as_json(study: Study, results: dict[str, np.ndarray]) -> str:
    given = {name: entry for name, entry in dataset.coordinates(study).items() if not entry.dims}
    units = {name: attrs["units"] for name, (_, _, attrs) in given.items()} | _units(study)
    inputs = {"model": study.recipe.model.name} | {
        name: entry.values for name, entry in given.items()
    }
    return formats.dumps(inputs | _values(study, results) | {"units": units})


def as_text(study: Study, results: dict[str, np.ndarray]) -> str:
    rows, units = [("model", study.recipe.model.name)], _units(study)
    for name, value in _values(study, results).items():
        unit = units[name][1:] if units[name].startswith("1") else f" {units[name]}"
        for label, part in _flattened(name, value):
            rows.append((label, part if isinstance(part, str) else f"{part:.9g}{unit}"))
    return formats.table(rows)
