"""Have a GPU prove itself on a few stations, before it is trusted with a study."""

from functools import cache
from typing import Any

import jax
import numpy as np

from sweep.compute.evaluate import evaluate
from sweep.recipe import Recipe

# Both modes, a blocking near 1e-16, and fewer batteries than bays.
_STATIONS = {
    "arrival_rate": [120, 120, 4, 30],
    "swap_rate": [40, 40, 40, 25],
    "charge_rate": [1, 1, 1, 2],
    "capacity": [12, 12, 12, 9],
    "swap_bays": [2, 2, 2, 3],
    "chargers": [60, 100, 30, 5],
}
_BATTERIES = [90, 130, 40, 2]
# Two results that each keep the accuracy promise can differ by twice as much.
_AGREEMENT = 2e-9


@cache
def disagreement(device: Any) -> str | None:
    """The first result in which `device` differs from the CPU, if there is one."""
    for stock in {}, {"batteries": _BATTERIES}:
        grid = {name: np.array(values, float) for name, values in (_STATIONS | stock).items()}
        recipe = Recipe().resolve(bool(stock))
        theirs = evaluate(recipe, grid, device)
        for name, ours in evaluate(recipe, grid, jax.local_devices(backend="cpu")[0]).items():
            if name != "residual" and not np.allclose(theirs[name], ours, _AGREEMENT, 0):
                return f"{recipe.model} {name} is {theirs[name]} there, but {ours} on the CPU"
    return None
