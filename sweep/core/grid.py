"""The inputs of a model, as arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sweep.core import units
from sweep.core.parameters import (
    DEFAULTS,
    OPTIONAL,
    OUTSIDE,
    PARAMETERS,
    QUANTITIES,
    RATES,
    rates_with,
)

DAY, HOUR = units.SECONDS["d"], units.SECONDS["h"]
# The fields of a grid that have the equal parts of a period on one more dimension, at the end.
BY_TIME = ("profile", "tariff", "stock_target")
# Energy, power and charge time agree within this share, which allows for rounding by hand.
AGREEMENT = 0.005


@dataclass(frozen=True)
class Grid:
    """Points to solve. The arrays have equally many dimensions, and broadcast together.

    Rates are per second, or all in the user's own unit if they were given without one.
    """

    arrival_rate: np.ndarray
    swap_rate: np.ndarray
    charge_rate: np.ndarray
    swap_bays: np.ndarray
    capacity: np.ndarray
    chargers: np.ndarray
    batteries: np.ndarray | None = None  # None means unlimited.
    profile: np.ndarray | None = None  # The weights of the demand. None means steady.
    tariff: np.ndarray | None = None  # Prices per kWh.
    stock_target: np.ndarray | None = None
    days: int = 1  # The period of those three.
    threshold: np.ndarray | None = None  # The charger threshold, once it has been computed.
    # Those that are given. Energy is in kWh, and power in kW.
    optional: Mapping[str, np.ndarray] = field(default_factory=dict)
    outside: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, quantities: Mapping[str, np.ndarray]) -> Self:
        plain, optional, outside = (
            {name: quantities[name] for name in names if name in quantities}
            for names in (QUANTITIES, OPTIONAL, OUTSIDE)
        )
        return cls(**plain, optional=optional, outside=outside)  # type: ignore[arg-type]

    def over_time(self, profiles: Mapping[str, tuple[np.ndarray, int]]) -> Self:
        """The same points under profiles, each with the days that it spans, by their keys."""
        if not profiles:
            return self
        period = max(days for _, days in profiles.values())
        steady = {"arrival_profile": (np.ones((1,) * (self.chargers.ndim + 1)), period)}
        fields: dict[str, Any] = {
            key.removeprefix("arrival_"): np.tile(values, period // days)
            for key, (values, days) in {**steady, **profiles}.items()
        }
        return replace(self, **fields, days=period)

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        """The rates and counts that are given, by name."""
        plain = {name: own for name in QUANTITIES if (own := getattr(self, name)) is not None}
        return {**plain, **self.optional, **self.outside}

    @property
    def by_time(self) -> dict[str, np.ndarray]:
        return {name: own for name in BY_TIME if (own := getattr(self, name)) is not None}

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
        return np.floor(self.outside["site_power"] / self.get("charger_power") * (1 + 1e-12))

    def charging_agrees(self) -> np.ndarray:
        """Where the energy is the power times the charge time, as it is unless all are given."""
        if not {"energy", "charger_power"} <= self.outside.keys():
            return np.array(True)
        drawn = self.outside["charger_power"] / (HOUR * self.charge_rate)
        return np.abs(drawn / self.outside["energy"] - 1) <= AGREEMENT

    def as_chain(self) -> Self:
        """What the chain sees: the scaled demand, and the chargers that can work at once."""
        if not self.outside:
            return self
        demand = self.arrival_rate * self.get("demand_scale")
        chargers = np.minimum(self.chargers, np.maximum(self.most_at_work(), 1))
        return replace(self, arrival_rate=demand, chargers=chargers, outside={})

    @property
    def stock(self) -> np.ndarray:
        """The batteries, which are infinite if they are unlimited."""
        return (
            np.full((1,) * self.chargers.ndim, np.inf) if self.batteries is None else self.batteries
        )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = {values.shape for values in self.quantities.values()}
        profiles = (values.shape[:-1] for values in self.by_time.values())
        return np.broadcast_shapes(*shapes, *profiles)

    def event_rate(self) -> np.ndarray:
        """At most how often anything but an arrival happens."""
        charges = self.charge_rate * np.minimum(self.chargers, self.stock)
        # Any other rate is that of an EV on site.
        others = sum(self.get(name) for name in rates_with(self.optional) if name not in RATES)
        return self.swap_rate * self.swap_bays + charges + others * self.capacity

    def replace(self, **changes: np.ndarray | None) -> Self:
        optional = {name: changes.pop(name, values) for name, values in self.optional.items()}
        outside = {name: changes.pop(name, values) for name, values in self.outside.items()}
        return replace(self, **changes, optional=optional, outside=outside)  # type: ignore[arg-type]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply `function` to every array. It must leave a profile's last dimension alone."""
        arrays = self.quantities | self.by_time | {"threshold": self.threshold}
        return self.replace(**{k: function(v) for k, v in arrays.items() if v is not None})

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
    found = {PARAMETERS[name].quantity: converted(name, *own) for name, own in written.items()}
    if "charge_rate" not in found and {"energy", "charger_power"} <= found.keys():
        with np.errstate(divide="ignore", invalid="ignore"):
            found["charge_rate"] = np.asarray(found["charger_power"] / found["energy"] / HOUR)
    return absolute(found, written)


def absolute(found: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    """The quantities, with those that these parameters give relative to a count made whole."""
    for parameter in (PARAMETERS[name] for name in names):
        if parameter.relative_to:
            own, count = found[parameter.quantity], found[parameter.relative_to]
            with np.errstate(invalid="ignore"):
                whole = own + count if parameter.kind == "count" else own * count
            found[parameter.quantity] = np.asarray(whole) if np.isscalar(whole) else whole
    return found


def usable(name: str, values: Any) -> Any:
    """Where a quantity is inside the model. The values are NumPy's or JAX's."""
    inside = (values > 0) & (values < np.inf)
    return inside | (values == DEFAULTS[name]) if name in DEFAULTS else inside
