"""When a point's result can be trusted, and where it has a derivative.

`evaluate` applies these with NumPy, and `sweep.metric` with JAX, so `xp` is either.
"""

from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from sweep.backends.base import Layers
from sweep.core.grid import Grid
from sweep.core.variables import CRITICAL, RESIDUAL, Variable
from sweep.models.base import Model, Problem, Solution

Array = Any  # Of NumPy or of JAX.


def of_the_chain(problem: Problem, variables: Iterable[Variable]) -> list[str]:
    """Those of a chain's metrics that a kernel has to give: the wanted ones, and its own check."""
    return [
        *(v.name for v in variables if v.name in problem.names and v is not RESIDUAL),
        RESIDUAL.name,
    ]


def probabilities(model: Model) -> list[str]:
    return [variable.name for variable in model.variables if variable.kind == "probability"]


def converged(
    xp: ModuleType, model: Model, values: Mapping[str, Array], chargers: Array, threshold: Array
) -> Array:
    """Where a chain's flows balance, and all its values are possible ones. A NaN is not."""
    tolerance = model.tolerance(xp, chargers, threshold)
    good = values["residual"] <= tolerance
    for name, value in values.items():
        good &= value >= 0
        if name in probabilities(model):
            good &= value <= 1 + tolerance
    return good


def checked(model: Model, grid: Grid, layers: Layers) -> Solution:
    """A chain kernel's results, with a probability that rounding took past 1 brought back."""
    values = {name: own[0] for name, own in layers.items()}
    good = converged(np, model, values, grid.chargers, grid.threshold)
    for name in values.keys() & probabilities(model):
        np.minimum(values[name], 1.0, out=values[name])
    slopes = {name: list(own[1:]) for name, own in layers.items() if len(own) > 1}
    return Solution(values, good, {**slopes})


def smooth(model: Model, name: str, value: Array, mode: Array) -> Array:
    """Where a variable has a derivative."""
    return (value < np.inf) & ~((mode == CRITICAL) & model.kinks_at_threshold(name))
