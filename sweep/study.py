"""A study: a checked grid with its units resolved, and the recipe for its points."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sweep.inputs import units
from sweep.parameters import PARAMETERS, spellings
from sweep.recipe import Recipe
from sweep.variables import Variable

Region = tuple[slice, ...]


@dataclass(frozen=True)
class Coordinate:
    """A parameter's values as the user wrote them, or a label. `unit` is a unit of time."""

    dims: tuple[str, ...]
    values: np.ndarray
    unit: str | None = None
    log: bool = False

    def describe(self, name: str, digits: int = 12) -> str:
        """The values in a few words."""
        kind = PARAMETERS[name].kind if name in PARAMETERS else "count"
        ends = (
            (self.values.min(), self.values.max())
            if name in PARAMETERS
            else self.values.flat[[0, -1]]
        )
        low, high = (
            units.join(f"{v:.{digits}g}" if name in PARAMETERS else v, self.unit, kind)
            for v in ends
        )
        along = "" if self.dims == (name,) else f" along {', '.join(self.dims)}"
        count = f"{self.values.size:,} value{'s' * (self.values.size > 1)}"
        return f"{count} from {low} to {high}{along}" if self.dims else low


@dataclass(frozen=True)
class Study:
    """`parameters` and `labels` lie on the dimensions in `sizes`, which are in order."""

    recipe: Recipe
    sizes: dict[str, int]
    parameters: dict[str, Coordinate]
    labels: dict[str, Coordinate] = field(default_factory=dict)
    title: str | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def unit(self) -> str | None:
        """The unit of time that `arrival_rate` is written in."""
        return self.parameters["arrival_rate"].unit

    @property
    def point_bytes(self) -> int:
        """The size of one point's results."""
        return sum(
            np.dtype(v.dtype).itemsize * math.prod(self.extra(v).values())
            for v in self.recipe.variables
        )

    def extra(self, variable: Variable) -> dict[str, int]:
        """The dimension that `variable` has beside the grid's, if any, with its size."""
        return {variable.extra: len(self.recipe.extras[variable.extra])} if variable.extra else {}

    def given(self, quantity: str) -> Coordinate:
        """The coordinate that gives `quantity`, under whichever name."""
        return next(self.parameters[n] for n in spellings(quantity) if n in self.parameters)

    def with_metrics(self, metrics: list[str], model: str) -> "Study":
        """The same grid, for plain metrics of an exact model."""
        parameters = {
            n: c for n, c in self.parameters.items() if n != "batteries" or model == "finite"
        }
        recipe = Recipe.model_validate({"model": model, "metrics": metrics})
        return replace(self, recipe=recipe.resolve(model == "finite"), parameters=parameters)

    def grid(self, region: Region | None = None) -> dict[str, np.ndarray]:
        """The kernels' inputs over `region`, as arrays that broadcast against each other."""
        cuts = dict(zip(self.sizes, region or [slice(None)] * len(self.sizes), strict=True))
        written = {}
        for name, coordinate in self.parameters.items():
            values = np.asarray(coordinate.values[tuple(cuts[d] for d in coordinate.dims)])
            index = tuple(slice(None) if d in coordinate.dims else None for d in self.sizes)
            written[name] = np.asarray(values[index]), coordinate.unit
        return quantities(written)

    def evaluate(self, region: Region | None = None, device: Any = None) -> dict[str, np.ndarray]:
        """The results over `region`, in the units that users see."""
        from sweep.compute.evaluate import evaluate

        results = evaluate(self.recipe, self.grid(region), device)
        for variable in self.recipe.variables:
            if variable.kind == "rate" and self.unit:
                results[variable.name] *= units.SECONDS[self.unit]
        return results


def quantities(written: Mapping[str, tuple[np.ndarray, str | None]]) -> dict[str, np.ndarray]:
    """Parameters and their units, as λ, ν and μ per second (or bare) and S, N, C and B."""
    grid = {}
    for name, (values, unit) in written.items():
        parameter, seconds = PARAMETERS[name], units.SECONDS[unit or "s"]
        values = np.asarray(values, float)
        if parameter.kind == "time":
            # A time of zero is outside the model, as a rate of zero is.
            values = np.divide(1, values * seconds, out=np.zeros_like(values), where=values > 0)
        elif parameter.kind == "rate":
            values = values / seconds
        grid[parameter.quantity] = np.asarray(values)
    if "parking_spaces" in written:
        grid["capacity"] = np.asarray(grid["capacity"] + grid["swap_bays"])
    return grid
