"""When a result counts as converged, and where it has no derivative."""

from types import ModuleType
from typing import Any

from sweep.variables import BOUNDS


def tolerance(xp: ModuleType, model: str, chargers: Any, threshold: Any) -> Any:
    """The promised relative error. `xp` is `numpy` or `jax.numpy`."""
    if model != "asymptotic":
        return 1e-9
    return 1e-9 + 1e-14 / xp.maximum(xp.abs(chargers / threshold - 1), 1e-12)


def kinks_at_threshold(model: str, name: str) -> bool:
    """Whether the variable changes formula with the mode. The finite chain never does."""
    return name == "bound_gap" or (model != "finite" and name not in BOUNDS)
