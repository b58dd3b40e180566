"""A study: a checked grid with its units resolved, and the specification for its points."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sweep.backends.base import Backend
from sweep.core import units
from sweep.core.grid import Grid, quantities, usable
from sweep.core.parameters import PARAMETERS, spellings
from sweep.core.profiles import DEMAND, Profile
from sweep.models.specification import Specification

Region = tuple[slice, ...]
# Costs are estimated on this many points of a study.
_SAMPLE = 33


@dataclass(frozen=True)
class Coordinate:
    """A parameter's values as the user wrote them, or a label. `unit` is a unit of time."""

    dims: tuple[str, ...]
    values: np.ndarray
    unit: str | None = None
    log: bool = False

    def describe(self, name: str, digits: int = 12) -> str:
        """The values in a few words."""
        is_parameter = name in PARAMETERS and self.values.dtype.kind in "iuf"
        kind = PARAMETERS[name].kind if is_parameter else "count"
        ends = (self.values.min(), self.values.max()) if is_parameter else self.values.flat[[0, -1]]
        low, high = (
            units.join(f"{v:.{digits}g}" if is_parameter else v, self.unit, kind) for v in ends
        )
        along = "" if self.dims == (name,) else f" along {', '.join(self.dims)}"
        count = f"{self.values.size:,} value{'s' * (self.values.size > 1)}"
        return f"{count} from {low} to {high}{along}" if self.dims else low


@dataclass(frozen=True)
class Study:
    """The parameters, labels and profiles lie on the dimensions in `sizes`, which are in order."""

    spec: Specification
    sizes: dict[str, int]
    parameters: dict[str, Coordinate]
    labels: dict[str, Coordinate] = field(default_factory=dict)
    title: str | None = None
    profiles: dict[str, Profile] = field(default_factory=dict)  # By their keys.
    profile_period: str = "auto"  # As it was asked for.

    @property
    def profile(self) -> Profile | None:
        """The demand's mean day."""
        demand = self.profiles.get(DEMAND.key)
        return demand and demand.mean_day

    @property
    def read(self) -> dict[str, str]:
        """How each profile was read, by its key."""
        return {key: p.description for key, p in self.profiles.items() if p.description}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def unit(self) -> str | None:
        """The unit of time that the demand is written in."""
        return self.given("arrival_rate").unit

    @cached_property
    def point_bytes(self) -> int:
        """The size of one point's results."""
        return sum(np.dtype(v.dtype).itemsize * math.prod(v.shape) for v in self.spec.variables)

    def given(self, quantity: str) -> Coordinate:
        """The coordinate that gives `quantity`, under whichever name."""
        return next(self.parameters[n] for n in spellings(quantity) if n in self.parameters)

    def _grid(self, pick: Callable[[Coordinate | Profile], np.ndarray]) -> Grid:
        written = {name: (pick(c), c.unit) for name, c in self.parameters.items()}
        profiles = {key: Profile(pick(p), p.days) for key, p in self.profiles.items()}
        return Grid.of(quantities(written)).over_time(profiles)

    def grid(self, region: Region | None = None) -> Grid:
        """The models' inputs over `region`, with the study's dimensions."""
        cuts = dict(zip(self.sizes, region or [slice(None)] * len(self.sizes), strict=True))

        def pick(coordinate: Coordinate | Profile) -> np.ndarray:
            values = np.asarray(coordinate.values[tuple(cuts[d] for d in coordinate.dims)])
            spread = tuple(slice(None) if d in coordinate.dims else None for d in self.sizes)
            return np.asarray(values[spread])

        return self._grid(pick)

    def scattered(self, positions: dict[str, np.ndarray]) -> Grid:
        """The models' inputs at these positions along each dimension, as a flat grid."""

        def pick(coordinate: Coordinate | Profile) -> np.ndarray:
            values = np.asarray(coordinate.values[tuple(positions[d] for d in coordinate.dims)])
            return values if coordinate.dims else values[None]

        return self._grid(pick).flat()

    @cached_property
    def sample(self) -> Grid:
        """A few valid points that span every axis, ends included, and are always the same."""
        rng = np.random.default_rng(0)
        spreads = {dim: np.linspace(0, size - 1, _SAMPLE) for dim, size in self.sizes.items()}
        grid = self.scattered(
            {d: rng.permutation(v).round().astype(int) for d, v in spreads.items()}
        )
        raised = {
            n: np.where(good := usable(n, v), v, v[good].max(initial=0) or 1.0)
            for n, v in grid.quantities.items()
        }
        raised["capacity"] = np.maximum(raised["capacity"], raised["swap_bays"])
        return grid.replace(**raised).as_chain()

    def evaluate(self, backend: Backend, region: Region | None = None) -> dict[str, np.ndarray]:
        """The results over `region`, in the units that users see."""
        return self.evaluate_grid(backend, self.grid(region))

    def evaluate_grid(self, backend: Backend, grid: Grid) -> dict[str, np.ndarray]:
        """The same for any of the study's points."""
        from sweep.models.evaluate import evaluate  # It loads JAX.

        results = evaluate(self.spec, grid, backend)
        for variable in self.spec.variables:
            if variable.kind == "rate" and self.unit:
                results[variable.name] = results[variable.name] * units.SECONDS[self.unit]
        return results

    def tally(self, results: Mapping[str, np.ndarray]) -> Counter[str]:
        """How many points carry each value of each flag, by its word."""
        return Counter(
            {
                word: int(np.count_nonzero(results[variable.name] == code))
                for variable in self.spec.variables
                for code, word in enumerate(variable.flags)
                if code
            }
        )

    def warnings(self, counts: Counter[str]) -> Iterator[str]:
        """What the model has to say about a result with this tally."""
        return self.spec.model.warnings(self.spec.options, self.sample, counts)
