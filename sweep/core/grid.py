"""The inputs of a model, as arrays."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sweep.core import units
from sweep.core.parameters import DEFAULTS, PARAMETERS, QUANTITIES, RATES, rates_with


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
    # The weights of equal parts of a day, on one more dimension at the end. None means steady.
    profile: np.ndarray | None = None
    threshold: np.ndarray | None = None  # The charger threshold, once it has been computed.
    optional: Mapping[str, np.ndarray] = field(default_factory=dict)  # Those that are given.

    @classmethod
    def of(cls, quantities: Mapping[str, np.ndarray], profile: np.ndarray | None = None) -> Self:
        optional = {name: quantities[name] for name in DEFAULTS if name in quantities}
        others = {name: values for name, values in quantities.items() if name not in optional}
        return cls(**others, profile=profile, optional=optional)

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        """The rates and counts that are given, by name."""
        plain = {name: getattr(self, name) for name in QUANTITIES}
        return {k: v for k, v in (*plain.items(), *self.optional.items()) if v is not None}

    def get(self, name: str) -> np.ndarray:
        """A quantity, or its default."""
        if name not in DEFAULTS:
            return getattr(self, name)
        return self.optional.get(name, np.full((1,) * self.chargers.ndim, DEFAULTS[name]))

    @property
    def stock(self) -> np.ndarray:
        """The batteries, which are infinite if they are unlimited."""
        return (
            np.full((1,) * self.chargers.ndim, np.inf) if self.batteries is None else self.batteries
        )

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = {values.shape for values in self.quantities.values()}
        profiles = [] if self.profile is None else [self.profile.shape[:-1]]
        return np.broadcast_shapes(*shapes, *profiles)

    def event_rate(self) -> np.ndarray:
        """At most how often anything but an arrival happens."""
        charges = self.charge_rate * np.minimum(self.chargers, self.stock)
        # Any other rate is that of an EV on site.
        others = sum(self.get(name) for name in rates_with(self.optional) if name not in RATES)
        return self.swap_rate * self.swap_bays + charges + others * self.capacity

    def replace(self, **changes: np.ndarray | None) -> Self:
        optional = {name: changes.pop(name, values) for name, values in self.optional.items()}
        return replace(self, **changes, optional=optional)  # type: ignore[arg-type]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply `function` to every array. It must leave the profile's last dimension alone."""
        arrays = self.quantities | {"profile": self.profile, "threshold": self.threshold}
        return self.replace(**{k: function(v) for k, v in arrays.items() if v is not None})

    def flat(self) -> Self:
        """The same points in a list: arrays of one dimension, and a row of the profile for each."""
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
    parameter, seconds = PARAMETERS[name], units.SECONDS[unit or "s"]
    values = np.asarray(values, float)
    if parameter.kind == "time":
        # A time of zero is outside the model, and so is the rate that stands for it.
        outside = np.full_like(values, np.inf if parameter.default == 0 else 0.0)
        return np.divide(1, values * seconds, out=outside, where=values > 0)
    return np.asarray(values / seconds if parameter.kind == "rate" else values)


def quantities(written: Mapping[str, tuple[np.ndarray, str | None]]) -> dict[str, np.ndarray]:
    """Parameters with their units, as the quantities of a `Grid`."""
    found = {PARAMETERS[name].quantity: converted(name, *own) for name, own in written.items()}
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
