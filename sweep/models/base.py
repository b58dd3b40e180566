"""What a model is. Everything else reads a model's declaration, and never asks for its name."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kernels.native.library import LARGEST_FUSED
from sweep.backends.base import Backend
from sweep.core import accuracy
from sweep.core.grid import Grid
from sweep.core.options import Options
from sweep.core.parameters import RESOURCES, UNLIMITED, rates_with
from sweep.core.units import Powers
from sweep.core.variables import (
    BOTTLENECK,
    BOUND_NAMES,
    HOUR,
    MAX_ARRIVAL_RATE,
    MEAN_POWER,
    WEEKDAY,
    Variable,
    wait_over,
)

if TYPE_CHECKING:
    from jax import Array

    from kernels.station import Station
    from sweep.models.specification import Specification


# A simulation gives this beside its variables: the EVs that each replication lost.
LOST_BY_REPLICATION = "lost_by_replication"


class Own(NamedTuple):
    """One of the user's own parameters, as formulas see it."""

    powers: Powers
    # A parameter that is a formula is worked out again with the results, so that it follows an
    # increment: with one more charger, "15 * C" is 15 more.
    formula: str | None = None


class Limits(NamedTuple):
    """The largest study that a model takes. docs/limits.md gives the reasons."""

    capacity: int = 255
    chargers: int = 10**6
    batteries: int = 10**6
    rate_ratio: float = 1e30  # The largest rate over the smallest.


class Slopes(NamedTuple):
    """The derivatives of a variable by the logarithms of ν and μ."""

    by_swap: np.ndarray | float
    by_charge: np.ndarray | float


class Problem(NamedTuple):
    """What a model is asked: the variables in `names`, at the valid points of `grid`."""

    options: Options
    grid: Grid  # With its threshold.
    names: tuple[str, ...]
    backend: Backend

    @property
    def varied(self) -> tuple[str, ...]:
        """The rates by which slopes are wanted."""
        return rates_with(self.grid.optional)[1:] if self.options.elasticities else ()


@dataclass(frozen=True)
class Solution:
    """A model's answer. Each array broadcasts to the grid, followed by its variable's own sizes.

    The bounds are there already, and so is their `blocking`, unless `values` has another.
    """

    values: dict[str, np.ndarray]
    converged: np.ndarray | bool = True
    # The derivatives by the logarithm of each rate but λ. `Slopes` is that for the plain station.
    slopes: dict[str, Sequence[np.ndarray | float]] = field(default_factory=dict)
    valid: np.ndarray | bool = True  # False where only the model can tell that a point is invalid.


class Work(NamedTuple):
    """A shard, as far as its cost goes."""

    stations: int
    points_each: int  # A station's points along the axes that share work.
    charger_counts: int  # How many values of C those have.
    sample: Grid  # A flat spread of the study's points.


class Model:
    """Subclass this, declare what differs, write `solve`, and `register` an instance."""

    name: str
    # What it can give beside the bounds, in order.
    variables: tuple[Variable, ...] = ()
    # The quantities that a study must give.
    parameters: tuple[str, ...] = UNLIMITED
    # Those that a study may give too.
    optional: tuple[str, ...] = ()
    # The keys of a config that it takes, beside `model` and `metrics`.
    options: tuple[str, ...] = ()
    # A study that names no model gets the last one for which it gives all of these keys.
    implied_by: tuple[str, ...] | None = None
    limits = Limits()
    # The quantities along which points share work. Shards keep their axes whole.
    shared: tuple[str, ...] = ()
    # If its results are estimates: the exact models for steady demand, and for a profile.
    exact_twins: tuple[str, str] | None = None
    # Whether the paper's bounds, its threshold and its modes hold for it.
    has_bounds = True
    # The user's own parameters that it solves with. They are in the grid's `own`.
    own_in_use: tuple[str, ...] = ()

    def for_study(
        self, options: Options, own: Mapping[str, Own], taken: Mapping[str, str]
    ) -> "Model":
        """The model as a study uses it. One that the study's options define returns a new one.

        `taken` has those of the names in the options that results have another use for.
        """
        return self

    def instead_of(self, key: str) -> str | None:
        """What to write in place of a parameter or a key that it does not take, if anything."""
        return None

    def has_fused_kernel(self, spec: "Specification", sample: Grid) -> bool:
        """Whether a GPU would solve this study by a CUDA kernel, and not by XLA."""
        largest = LARGEST_FUSED.get(self.name, 0)
        wants_waits = any(name.startswith(("wait_p", "p_wait")) for name in spec.asked)
        is_other = spec.options.elasticities or spec.options.method == "fixed_point" or wants_waits
        return spec.needs_solving and not is_other and sample.capacity.max() <= largest

    def check_size(self, grid: Grid) -> None:
        """Refuse a study's whole grid, if its chains are too large."""

    def why_invalid(self, point: Grid) -> str | None:
        """Why `solve` marks this one point invalid, if it does."""
        return None

    @property
    def has_batteries(self) -> bool:
        return "batteries" in self.parameters

    @property
    def resources(self) -> tuple[str, ...]:
        """What an increment can add one of."""
        return tuple(name for name in RESOURCES if name != "batteries" or self.has_batteries)

    def offered(self, options: Options, days: int) -> tuple[Variable, ...]:
        """The variables that a study with these options can ask for.

        Here and below, `days` is the period of the study's profiles: 1, 7, or 0 if it has none.
        """
        found = []
        for variable in self.variables:
            if "wait_limit" in variable.sizes:
                if limits := options.wait_limits:
                    dims = wait_over(limits.values, limits.unit or "1").dims
                    found.append(replace(variable, dims=dims))
            elif days >= (7 if WEEKDAY in variable.dims else 1 if HOUR in variable.dims else 0):
                found.append(variable)
        # These follow from what a model gives, so no model computes them.
        names = {variable.name for variable in self.variables}
        if self.has_bounds and {"blocking", "throughput"} & names:
            found.append(MEAN_POWER)
        if self.has_batteries and "blocking" in names:
            found.append(BOTTLENECK)
        if "targets" in self.options:
            found.append(MAX_ARRIVAL_RATE)
        return tuple(found)

    def companions(self, chosen: list[Variable]) -> list[Variable]:
        """The variables that come along with the chosen ones, such as their errors."""
        return []

    def complete(self, options: Options, days: int) -> Options:
        """Fill in the defaults of its own options, and refuse those that do not go together."""
        return options

    def as_begun(self, options: Options, stored: Options, days: int) -> Options:
        """The options under which a config resumes a store that was begun with `stored`."""
        return options

    def check(self, options: Options, names: tuple[str, ...], largest: Grid) -> None:
        """Refuse a study past a limit of its own. `largest` has each quantity's largest value."""

    def needs_solving(self, names: tuple[str, ...]) -> bool:
        """Whether these variables take more than the bounds."""
        return any(name not in BOUND_NAMES for name in names)

    def solve(self, problem: Problem) -> Solution:
        raise NotImplementedError

    def trace(
        self,
        station: "Station",
        size: int,
        chargers: "Array",
        batteries: "Array",
        threshold: "Array",
    ) -> Mapping[str, "Array"]:
        """The same values as JAX code. Write this too if `sweep.metric` is to take the model."""
        raise NotImplementedError

    def seconds(self, options: Options, names: tuple[str, ...], work: Work) -> float:
        """Roughly the time that `solve` takes on one core; see `sweep.backends.costs`."""
        return 0.0

    def tolerance(self, xp: ModuleType, chargers: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        """The promised relative error. `xp` is `numpy` or `jax.numpy`."""
        return np.array(accuracy.STEADY)

    def kinks_at_threshold(self, name: str) -> bool:
        """Whether a variable changes formula with the mode, and has no derivative in between."""
        return name == "bound_gap" or not (self.has_batteries or name in BOUND_NAMES)

    def warnings(self, options: Options, sample: Grid, counts: Counter[str]) -> Iterator[str]:
        """What to tell the user about a result, given how many points carry each flag."""
        return iter(())

    def comparable(self, variables: list[Variable], store_format: int) -> list[Variable]:
        """Those of a store's variables that a fresh solve has to reproduce."""
        return variables
