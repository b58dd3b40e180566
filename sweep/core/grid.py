"""The inputs of a model, as arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from kernels.station import library_of
from sweep.core import units
from sweep.core.parameters import (
    DEFAULTS,
    OPTIONAL,
    OUTSIDE,
    PARAMETERS,
    QUANTITIES,
    SPREADS,
)
from sweep.core.profiles import DEMAND, PROFILES, Profile

DAY, HOUR = units.SECONDS["d"], units.SECONDS["h"]
# Energy, power and charge time agree within this share, which allows for rounding by hand.
AGREEMENT = 0.005


@dataclass(frozen=True)
class Grid:
    """Points to solve. The arrays have equally many dimensions, and broadcast together.

    Rates are per second, or all in the user's own unit if they were given without one. The arrays
    are NumPy's, except in `sweep.metric`, where `as_chain` and `conditions` work on JAX's.
    """

    arrival_rate: np.ndarray
    swap_rate: np.ndarray
    charge_rate: np.ndarray
    swap_bays: np.ndarray
    capacity: np.ndarray
    chargers: np.ndarray
    batteries: np.ndarray | None = None  # None means unlimited.
    threshold: np.ndarray | None = None  # The charger threshold, once it has been computed.
    # Those that are given. Energy is in kWh, and power in kW.
    optional: Mapping[str, np.ndarray] = field(default_factory=dict)
    outside: Mapping[str, np.ndarray] = field(default_factory=dict)
    # By their keys, and all over the same period. Without any, the demand is steady.
    profiles: Mapping[str, Profile] = field(default_factory=dict)
    # The user's own parameters that the study's formulas need, in seconds and kWh.
    own: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, quantities: Mapping[str, np.ndarray]) -> Self:
        plain, optional, outside = (
            {name: quantities[name] for name in names if name in quantities}
            for names in (QUANTITIES, OPTIONAL, OUTSIDE)
        )
        return cls(**plain, optional=optional, outside=outside)  # type: ignore[arg-type]

    @classmethod
    def as_written(
        cls, written: Mapping[str, tuple[np.ndarray, str | None]], profiles: Mapping[str, Profile]
    ) -> Self:
        """From parameters with their units. A trip's time passes only in the working hours."""
        found = quantities(written)
        if "trip_time" in written and "working_hours" in profiles:
            found["arrival_rate"] = found["arrival_rate"] * profiles["working_hours"].values.mean(
                -1
            )
        return cls.of(found).over_time(profiles)

    def over_time(self, profiles: Mapping[str, Profile]) -> Self:
        """The same points under these profiles. Each is repeated to the longest one's period."""
        if not profiles:
            return replace(self, profiles={})
        days = max(profile.days for profile in profiles.values())
        steady = {DEMAND.key: Profile(np.ones((1,) * (self.chargers.ndim + 1)))}
        given = {**steady, **profiles}
        return replace(self, profiles={key: p.repeated_over(days) for key, p in given.items()})

    @property
    def days(self) -> int:
        """The days after which the profiles repeat."""
        return max((profile.days for profile in self.profiles.values()), default=1)

    @property
    def profile(self) -> np.ndarray | None:
        """The weights of the demand, as (..., parts of the period). None means steady demand."""
        return self.by_time.get("arrival_profile")

    @property
    def tariff(self) -> np.ndarray | None:
        """The prices of a kWh, as (..., parts of the period)."""
        return self.by_time.get("tariff")

    @property
    def stock_target(self) -> np.ndarray | None:
        """The batteries to keep full or on charge, as (..., parts of the period)."""
        return self.by_time.get("stock_target")

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        """The rates and counts that are given, by name."""
        plain = {name: own for name in QUANTITIES if (own := getattr(self, name)) is not None}
        return {**plain, **self.optional, **self.outside}

    @property
    def by_time(self) -> dict[str, np.ndarray]:
        return {key: profile.values for key, profile in self.profiles.items()}

    def get(self, name: str) -> np.ndarray:
        """A quantity, or its default."""
        if name in QUANTITIES:
            return getattr(self, name)
        given = self.outside if name in OUTSIDE else self.optional
        if name in given:
            return given[name]
        if name == "energy":
            return given["charger_power"] / (HOUR * self.charge_rate)
        if name == "charger_power":
            return given["energy"] * (HOUR * self.charge_rate)
        return np.full((1,) * self.chargers.ndim, DEFAULTS[name])

    def most_at_work(self) -> np.ndarray:
        """How many chargers the site's connection can supply at once."""
        if "site_power" not in self.outside:
            return self.get("site_power")
        # 120 kW over a power that was worked out as 40.000000000000004 kW are still three.
        chargers = self.outside["site_power"] / self.get("charger_power") * (1 + 1e-12)
        return library_of(chargers).floor(chargers)

    def charging_agrees(self) -> np.ndarray:
        """Where the energy is the power times the charge time, as it is unless all are given."""
        if not {"energy", "charger_power"} <= self.outside.keys():
            return np.array(True)
        drawn = self.outside["charger_power"] / (HOUR * self.charge_rate)
        return abs(drawn / self.outside["energy"] - 1) <= AGREEMENT

    def conditions(self) -> dict[str, np.ndarray]:
        """Where each condition for a valid point holds, by the words for its failure."""
        holds = {"capacity is below swap_bays": self.capacity >= self.swap_bays}
        for name, values in self.quantities.items():
            faults = "negative" if PARAMETERS[name].can_be_zero else "zero, negative"
            holds[f"{name} is {faults} or not a finite number"] = usable(name, values)
        if self.outside:
            holds["site_power is too small for one charger"] = self.most_at_work() >= 1
            holds["energy is not charger_power times charge_time"] = self.charging_agrees()
        return holds

    def as_chain(self) -> Self:
        """What the chain sees: the scaled demand, and the chargers that can work at once."""
        if not self.outside:
            return self
        demand = self.arrival_rate * self.get("demand_scale")
        xp = library_of(self.chargers)
        chargers = xp.minimum(self.chargers, xp.maximum(self.most_at_work(), 1))
        spreads = {name: values for name, values in self.outside.items() if name in SPREADS}
        return replace(self, arrival_rate=demand, chargers=chargers, outside=spreads)

    @property
    def stock(self) -> np.ndarray:
        """The batteries, which are infinite if they are unlimited."""
        return (
            np.full((1,) * self.chargers.ndim, np.inf) if self.batteries is None else self.batteries
        )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = {values.shape for values in (*self.quantities.values(), *self.own.values())}
        profiles = (values.shape[:-1] for values in self.by_time.values())
        return np.broadcast_shapes(*shapes, *profiles)

    def replace(self, **changes: np.ndarray | None) -> Self:
        """The grid with other arrays. A profile's spans the same period, and None removes it."""
        optional = {name: changes.pop(name, values) for name, values in self.optional.items()}
        outside = {name: changes.pop(name, values) for name, values in self.outside.items()}
        if "profile" in changes:
            changes[DEMAND.key] = changes.pop("profile")
        by_time = self.by_time | {key: changes.pop(key) for key in PROFILES if key in changes}
        profiles = {k: Profile(v, self.days) for k, v in by_time.items() if v is not None}
        return replace(self, **changes, optional=optional, outside=outside, profiles=profiles)  # type: ignore[arg-type]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply `function` to every array. It must leave a profile's last dimension alone."""
        arrays = self.quantities | self.by_time | {"threshold": self.threshold}
        mapped = self.replace(**{k: function(v) for k, v in arrays.items() if v is not None})
        return mapped.with_own({name: function(values) for name, values in self.own.items()})

    def with_own(self, own: Mapping[str, np.ndarray]) -> Self:
        return replace(self, own=own)

    def flat(self) -> Self:
        """The same points in a list: arrays of one dimension, and a row of each profile."""
        shape = self.shape

        def listed(values: np.ndarray) -> np.ndarray:
            own = values.shape[len(shape) :]
            whole = values if values.shape == shape + own else np.broadcast_to(values, shape + own)
            return whole.reshape(-1, *own)

        return self.map(listed)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select along the first dimension. An array that all rows share stays as it is."""
        count = self.shape[0]
        return self.map(lambda values: values[rows] if len(values) == count else values)


def converted(name: str, values: np.ndarray, unit: str | None) -> np.ndarray:
    """A parameter as a count or a rate per second, but still relative to whatever it is."""
    parameter, size = PARAMETERS[name], units.SIZES[unit or "s"]
    values = np.asarray(values, float)
    if parameter.kind == "time":
        # A time of zero is outside the model, and so is the rate that stands for it.
        outside = np.full_like(values, np.inf if parameter.default == 0 else 0.0)
        return np.divide(1, values * size, out=outside, where=values > 0)
    return np.asarray(
        values / size if parameter.kind == "rate" else values * size if unit else values
    )


def quantities(written: Mapping[str, tuple[np.ndarray, str | None]]) -> dict[str, np.ndarray]:
    """Parameters with their units, as the quantities of a `Grid`."""
    return completed({name: converted(name, *given) for name, given in written.items()})


def completed(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The quantities that follow from converted parameters, which are NumPy's or JAX's."""
    found = {PARAMETERS[name].quantity: values for name, values in parameters.items()}
    if "charge_rate" not in found and {"energy", "charger_power"} <= found.keys():
        with np.errstate(divide="ignore", invalid="ignore"):
            found["charge_rate"] = found["charger_power"] / found["energy"] / HOUR
    for parameter in (PARAMETERS[name] for name in parameters):
        if parameter.relative_to:
            given, count = found[parameter.quantity], found[parameter.relative_to]
            with np.errstate(invalid="ignore"):
                whole = given + count if parameter.kind == "count" else given * count
            found[parameter.quantity] = whole
    return {name: library_of(values).asarray(values) for name, values in found.items()}


def usable(name: str, values: Any) -> Any:
    """Where a quantity is inside the model. The values are NumPy's or JAX's."""
    inside = (values > 0) & (values < np.inf)
    if name in SPREADS:
        return inside | (values == 0)
    return inside | (values == DEFAULTS[name]) if name in DEFAULTS else inside
