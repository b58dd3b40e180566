"""Read a day's profile of demand."""

import math

import numpy as np

from sweep.core import units
from sweep.errors import InputError
from sweep.studies.study import Coordinate


def read(spec: object) -> Coordinate:
    """The weights of equal parts of a day."""
    if hasattr(spec, "dims"):
        return Coordinate(tuple(spec.dims[:-1]), spec.values.astype(float))
    weights = np.array([float(units.bare(item)) for item in spec])  # type: ignore[attr-defined]
    if (weights < 0).any() or not 0 < weights.sum() < math.inf:
        raise InputError("the weights cannot be negative, and at least one must be above zero.")
    return Coordinate((), weights)
