"""What to compute at each point: the model and its options, checked against each other."""

import math
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field

from sweep.errors import InputError, suggest
from sweep.inputs.schema import Count, Names, Number, Section, Word
from sweep.parameters import RATES, RESOURCES
from sweep.variables import (
    BOUNDS,
    METRICS,
    MODE,
    MODELS,
    RELIABILITY,
    STATUS,
    WITH_BATTERIES,
    Variable,
)

Model = Literal["bounds", "asymptotic", "finite", "simulation"]
_SHAPES = {
    "gamma": {"cv"},
    "lognormal": {"cv"},
    "truncated_normal": {"sd", "half_width"},
    "empirical": {"samples"},
}


class Shape(Section):
    """The distribution of a service time, relative to its mean."""

    distribution: Annotated[
        Literal[
            "exponential", "deterministic", "gamma", "lognormal", "truncated_normal", "empirical"
        ],
        Word,
    ] = "exponential"
    cv: Annotated[Number, Field(gt=0, le=10)] | None = None
    sd: Annotated[Number, Field(gt=0, le=100)] | None = None
    half_width: Annotated[Number, Field(gt=0, le=1)] | None = None
    samples: Annotated[list[Annotated[Number, Field(ge=0)]], Field(min_length=1)] | None = None

    @pydantic.model_validator(mode="after")
    def _complete(self) -> Self:
        needed = _SHAPES.get(self.distribution, set())
        given = set(self.model_dump(exclude_none=True)) - {"distribution"}
        if given != needed:
            takes = " and ".join(sorted(needed)) or "no other key"
            got = ", ".join(sorted(given)) or "none"
            raise InputError(f"the {self.distribution} distribution takes {takes}; it has {got}.")
        if self.samples and not any(self.samples):
            raise InputError("the samples are all zero.")
        return self


def _named(shape: Any) -> Any:
    return {"distribution": shape} if isinstance(shape, str) else shape


class Simulation(Section):
    """The `[simulation]` table. A study holds its durations as seconds, or in the bare unit."""

    horizon: Any = None
    warmup: Any = None
    replications: Annotated[Count, Field(ge=2, le=10_000)] = 100
    seed: Annotated[Count, Field(ge=0)] = 1
    swap: Annotated[Shape, BeforeValidator(_named)] = Shape()
    charge: Annotated[Shape, BeforeValidator(_named)] = Shape()
    arrival_profile: Annotated[list[Annotated[Number, Field(ge=0)]], Field(min_length=1)] | None = (
        None
    )

    @pydantic.model_validator(mode="after")
    def _has_demand(self) -> Self:
        if self.arrival_profile and not 0 < sum(self.arrival_profile) < math.inf:
            raise InputError("arrival_profile needs at least one weight above zero.")
        return self


class Recipe(Section):
    """Everything but the grid that decides a study's numbers."""

    model: Annotated[Model, Word] | None = None
    metrics: Names | None = None
    method: Annotated[Literal["cyclic_reduction", "fixed_point"], Word] = "cyclic_reduction"
    max_iterations: Annotated[Count, Field(ge=1, le=10**9)] = 10_000
    elasticities: Names = []
    increments: Names = []
    simulation: Simulation | None = None

    def resolve(self, has_batteries: bool) -> "Recipe":
        """Fill in the defaults, and refuse options that do not go together."""
        guess: Model = (
            "simulation" if self.simulation else "finite" if has_batteries else "asymptotic"
        )
        model = self.model or guess
        if has_batteries and model not in WITH_BATTERIES:
            raise InputError(
                f"the {model} model has unlimited batteries, but batteries is given. "
                'Remove it, or set model = "finite".'
            )
        if self.method == "fixed_point" and model != "asymptotic":
            raise InputError(f'method = "fixed_point" is for the asymptotic model, not {model}.')
        if self.method != "fixed_point" and self.max_iterations != Recipe().max_iterations:
            raise InputError('max_iterations only applies with method = "fixed_point".')
        if self.simulation and model != "simulation":
            raise InputError(f'[simulation] needs model = "simulation", not "{model}".')
        if model == "simulation" and (self.elasticities or self.increments):
            raise InputError("elasticities and increments need an exact model, such as finite.")
        simulation = (self.simulation or Simulation()) if model == "simulation" else None
        daily = bool(simulation and simulation.arrival_profile)
        known = [n for n, v in METRICS.items() if model in v.models and (daily or not v.extra)]
        asked = known if self.metrics is None else self.metrics
        smooth = [name for name in known if name != "residual"]
        return Recipe(
            model=model,
            metrics=_pick([n for n in asked if n not in ("status", "mode")], known, "metrics"),
            method=self.method,
            max_iterations=self.max_iterations,
            elasticities=_pick(self.elasticities, smooth, "elasticities"),
            increments=_pick(self.increments, smooth, "increments"),
            simulation=simulation,
        )

    @property
    def variables(self) -> list[Variable]:
        """The results, in order."""
        chosen = [METRICS[name] for name in self.metrics or ()]
        if self.model == "simulation":
            chosen += [v.stderr() for v in chosen if v.name not in BOUNDS] + [RELIABILITY]
        chosen += [METRICS[name].elasticity() for name in self.elasticities]
        chosen += [METRICS[name].increment() for name in self.increments]
        return [STATUS, MODE, *chosen]

    @property
    def asked(self) -> list[str]:
        """The metrics that have to be computed, to be returned or to be varied."""
        return [*(self.metrics or ()), *self.elasticities, *self.increments]

    @property
    def extras(self) -> dict[str, list[Any]]:
        """The labels along each dimension that results have beside the grid's."""
        labels: dict[str, list[Any]] = {
            "parameter": list(RATES),
            "resource": list(RESOURCES if self.model == "finite" else RESOURCES[:-1]),
            "hour": list(range(24)),
        }
        return {v.extra: labels[v.extra] for v in self.variables if v.extra}


def _pick(asked: list[str], known: list[str], key: str) -> list[str]:
    for name in asked:
        if name in known:
            continue
        if name not in METRICS or (name == "residual" and key != "metrics"):
            raise InputError(f"{key}: {name} is not one of them. {suggest(name, known)}")
        models = " or ".join(m for m in MODELS if m in METRICS[name].models)
        profile = " with an arrival_profile" if METRICS[name].extra else ""
        raise InputError(f"{key}: {name} needs the model {models}{profile}.")
    return [name for name in known if name in asked]
