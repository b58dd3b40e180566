"""Have a GPU prove itself on a few stations, before it is trusted with a study."""

import numpy as np

from sweep.backends.base import Backend
from sweep.core import accuracy
from sweep.core.grid import Grid
from sweep.models.evaluate import evaluate
from sweep.models.specification import Specification

# Both modes, a blocking near 1e-15, and fewer batteries than bays.
_STATIONS = Grid(
    arrival_rate=np.array([120, 120, 4, 30]),
    swap_rate=np.array([40, 40, 40, 25]),
    charge_rate=np.array([1, 1, 1, 2]),
    swap_bays=np.array([2, 2, 2, 3]),
    capacity=np.array([12, 12, 12, 9]),
    chargers=np.array([60, 100, 30, 5]),
    batteries=np.array([90, 130, 40, 2]),
)
_AGREEMENT = accuracy.BOTH * accuracy.STEADY


def disagreement(suspect: Backend, trusted: Backend) -> str | None:
    """The first result in which two back ends differ, if there is one."""
    for model, grid in ("finite", _STATIONS), ("asymptotic", _STATIONS.replace(batteries=None)):
        spec = Specification.plain(model)
        theirs, ours = (evaluate(spec, grid, backend) for backend in (suspect, trusted))
        for variable in spec.variables:
            name = variable.name
            if not (
                np.isclose(theirs[name], ours[name], _AGREEMENT, 0) | (name == "residual")
            ).all():
                return f"{model} {name} is {theirs[name]} there, but {ours[name]} on the CPU"
    return None
