"""The inputs of a model, as arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sweep.core import units
from sweep.core.parameters import PARAMETERS, QUANTITIES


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

    @property
    def quantities(self) -> dict[str, np.ndarray]:
        """The rates and counts that are given, by name."""
        return {name: getattr(self, name) for name in QUANTITIES if getattr(self, name) is not None}

    @property
    def stock(self) -> np.ndarray:
        """The batteries, which are infinite if they are unlimited."""
        return (
            np.full((1,) * self.chargers.ndim, np.inf) if self.batteries is None else self.batteries
        )

    @property
    def shape(self) -> tuple[int, ...]:
        shapes = [values.shape for values in self.quantities.values()]
        profiles = [] if self.profile is None else [self.profile.shape[:-1]]
        return np.broadcast_shapes(*shapes, *profiles)

    def replace(self, **changes: np.ndarray | None) -> Self:
        return replace(self, **changes)  # type: ignore[arg-type]

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Apply `function` to every array. It must leave the profile's last dimension alone."""
        return self.replace(**{k: function(v) for k, v in vars(self).items() if v is not None})

    def flat(self) -> Self:
        """The same points in a list: arrays of one dimension, and a row of the profile for each."""
        shape = self.shape

        def listed(values: np.ndarray) -> np.ndarray:
            own = values.shape[len(shape) :]
            return np.broadcast_to(values, shape + own).reshape(-1, *own)

        return self.map(listed)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Select along the first dimension. An array that all rows share stays as it is."""
        count = self.shape[0]
        return self.map(lambda values: values[rows] if len(values) == count else values)


def quantities(written: Mapping[str, tuple[np.ndarray, str | None]]) -> dict[str, np.ndarray]:
    """Parameters with their units, as the quantities of a `Grid`."""
    found = {}
    for name, (values, unit) in written.items():
        parameter, seconds = PARAMETERS[name], units.SECONDS[unit or "s"]
        values = np.asarray(values, float)
        if parameter.kind == "time":
            # A time of zero is outside the model, as a rate of zero is.
            values = np.divide(1, values * seconds, out=np.zeros_like(values), where=values > 0)
        elif parameter.kind == "rate":
            values = values / seconds
        found[parameter.quantity] = np.asarray(values)
    if "parking_spaces" in written:
        found["capacity"] = np.asarray(found["capacity"] + found["swap_bays"])
    return found
