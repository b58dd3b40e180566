"""Whether a config means the study that a store holds."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep.parameters import PARAMETERS
from sweep.study import Coordinate, Study


def _options(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _options(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _describe(name: str, c: Coordinate | None) -> str:
    return c.describe(name) if c else "not given"


def differences(stored: Study, wanted: Study) -> Iterator[str]:
    """A sentence for each thing that differs. Titles and figures are no part of a study."""
    old, new = (dict(_options(study.recipe.model_dump())) for study in (stored, wanted))
    for key in old:
        if key in new and old[key] != new[key]:
            yield f"{key} is {old[key]} in the store, but {new[key]} now"
    before, after = (study.parameters | study.labels for study in (stored, wanted))
    for name in before | after:
        a, b = before.get(name), after.get(name)
        if a and b and (a.dims, a.unit, a.values.shape) == (b.dims, b.unit, b.values.shape):
            cast = float if name in PARAMETERS else str
            changed = np.flatnonzero(_as(a.values, cast) != _as(b.values, cast))
            if changed.size:
                k = changed[0]
                which = f"value {k + 1} of {name}" if a.dims else name
                yield f"{which} is {a.values.flat[k]} in the store, but {b.values.flat[k]} now"
        else:
            yield f"{name} is {_describe(name, a)} in the store, but {_describe(name, b)} now"


def _as(values: np.ndarray, cast: type) -> np.ndarray:
    return values if cast is float else np.array([str(value) for value in values.flat])
