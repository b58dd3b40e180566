"""Whether a config means the study that a store holds."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from sweep.core.options import Options
from sweep.core.parameters import PARAMETERS
from sweep.studies.study import Coordinate, Study


def _options(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _options(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _describe(name: str, c: Coordinate | None) -> str:
    return c.describe(name) if c else "not given"


def differing_options(
    stored: Options, wanted: Options, skipped: Collection[str] = ()
) -> Iterator[str]:
    old, new = (dict(_options(own.model_dump(exclude={*skipped}))) for own in (stored, wanted))
    for key in old | new:
        if old.get(key) != new.get(key):
            yield f"{key} is {old.get(key)} in the store, but {new.get(key)} now"


def differences(stored: Study, wanted: Study) -> Iterator[str]:
    """A sentence for each thing that differs. Titles and figures are no part of a study."""
    options = wanted.spec.model.as_begun(
        wanted.spec.options, stored.spec.options, wanted.spec.has_profile
    )
    yield from differing_options(stored.spec.options, options)
    profiles = [study.profile.values if study.profile else None for study in (stored, wanted)]
    if not np.array_equal(*profiles):  # type: ignore[arg-type]
        yield "arrival_profile has other weights in the store"
    before, after = (study.parameters | study.labels for study in (stored, wanted))
    for name in before | after:
        if name == "index" and name not in before:
            continue  # A DataFrame's index, which stores of format 1 did not keep.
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
