"""The bounds alone: the mode, and the limit of blocking with unlimited batteries."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from sweep.core import accuracy
from sweep.core.variables import BLOCKING
from sweep.models.base import Limits, Model

if TYPE_CHECKING:
    from jax import Array

# In the charging-limited mode it is 1 − Cμ/λ, a difference.
LIMIT_OF_BLOCKING = replace(BLOCKING, slack=accuracy.ROUNDING)


class Bounds(Model):
    """Every model has the bounds, so this one has nothing left to solve."""

    name = "bounds"
    variables = (LIMIT_OF_BLOCKING,)
    options = ("elasticities", "increments", "targets")
    limits = Limits(capacity=250_000, rate_ratio=1e300)
    shared = ("chargers",)

    def needs_solving(self, names: tuple[str, ...]) -> bool:
        return False

    def trace(self, *_: object) -> Mapping[str, "Array"]:
        return {}
