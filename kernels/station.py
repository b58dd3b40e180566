"""The station as a Markov chain: its rates and its rewards.

This is the one module that knows what an EV or a charger is, but for the simulation. A state is n
EVs on site and b full batteries. Everything works on arrays of NumPy or of JAX that broadcast
together. It does not import JAX, so that a study can be checked without loading that.
native/station.h says the same for the compiled solvers.

The model is that of Tan, Sun, Wu and Tsang (arXiv:1707.07175).
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

Array = Any  # Of NumPy or of JAX.
Metrics = dict[str, Array]

# What is summed over the states. A solver fills in LEVEL and DEPTH; see `kernels.climb`.
BLOCKED, ADMITTED, WAITING, SERVING, LEVEL, DEPTH, ENOUGH, BUSY = range(REWARDS := 8)
Sums = Any  # Indexed by those.
# A power of two, so that the demand is exactly 1 with any number of EVs on site.
_ENDLESS_FLEET = 2.0**100


def library_of(*arrays: Array) -> ModuleType:
    """`jax.numpy` if any of the arrays is JAX's, and otherwise `numpy`."""
    for array in arrays:
        if (namespace := getattr(array, "__array_namespace__", None)) and namespace() is not np:
            return namespace()
    return np


class Station(NamedTuple):
    """λ, ν, μ, N and S; and then what a station may have too, or None."""

    arrival_rate: Array
    swap_rate: Array
    charge_rate: Array
    capacity: Array
    swap_bays: Array
    abandon_rate: Array = None  # θ, of one waiting EV.
    fleet: Array = None  # F. Then λ is the demand when all are on the road.

    @property
    def rates(self) -> tuple[str, ...]:
        """The names of the rates that it has, λ first."""
        given = (name for name, values in self._asdict().items() if values is not None)
        return tuple(name for name in given if name.endswith("_rate"))

    @property
    def most_evs(self) -> Array:
        """How many EVs can be on site. The solvers need a capacity of no more than this."""
        if self.fleet is None:
            return self.capacity
        return library_of(self.capacity, self.fleet).minimum(self.capacity, self.fleet)

    def spread(self, *index: Any) -> "Station":
        """The same with more dimensions, as `values[index]` gives them."""
        return Station._make(None if values is None else values[index] for values in self)

    # The rates.

    def demand(self, n: Array) -> Array:
        """The rate at which EVs come, over λ."""
        if self.fleet is None:
            return 1.0
        xp = library_of(n, self.fleet)
        fleet = xp.minimum(self.fleet, _ENDLESS_FLEET)
        return xp.maximum(fleet - n, 0.0) / fleet  # Exactly 0 with every vehicle on site.

    def serving(self, n: Array, b: Array) -> Array:
        """The swaps under way."""
        xp = library_of(n, b, self.swap_bays)
        return xp.minimum(n, xp.minimum(b, self.swap_bays))

    def arrivals(self, n: Array) -> Array:
        """(n, b) → (n + 1, b)"""
        return self.arrival_rate * self.demand(n) * (n < self.capacity)

    def swaps(self, n: Array, b: Array) -> Array:
        """(n, b) → (n − 1, b − 1)"""
        return self.swap_rate * self.serving(n, b)

    def charges(self, depleted: Array, chargers: Array) -> Array:
        """(n, b) → (n, b + 1), with B − b `depleted` batteries, or a stock target less b."""
        return self.charge_rate * library_of(depleted, chargers).clip(depleted, 0, chargers)

    def abandonments(self, n: Array, b: Array) -> Array | None:
        """(n, b) → (n − 1, b), or None if that never happens."""
        return None if self.abandon_rate is None else self.abandon_rate * (n - self.serving(n, b))

    def fastest_change(self, chargers: Array, batteries: Array) -> Array:
        """An upper bound on the rate at which anything but an arrival happens, in any state."""
        leaving = self.abandonments(self.capacity, 0)
        working = self.swaps(self.swap_bays, self.swap_bays) + self.charges(batteries, chargers)
        return working if leaving is None else working + leaving

    def must_wait(self, ahead: Array, b: Array) -> Array:
        """Whether an EV waits, with so many `ahead` of it."""
        return self.serving(ahead + 1, b) == self.serving(ahead, b)

    # The rewards.

    def rewards(self, n: Array, b: Array, is_busy: Array) -> list[Array]:
        """What a state adds to each sum. `is_busy` says that no charger is idle."""
        has_room, serving = n < self.capacity, self.serving(n, b)
        blocked, admitted = self.demand(n) * ~has_room, self.demand(n) * has_room
        enough = serving == self.serving(n, self.swap_bays)
        return [blocked, admitted, n - serving, serving, 0.0, 0.0, enough, is_busy]

    def mass(self, sums: Sums) -> Array:
        """The sum of the probabilities themselves."""
        on_site = 0.0 if self.fleet is None else (sums[WAITING] + sums[SERVING]) / self.fleet
        return sums[BLOCKED] + sums[ADMITTED] + on_site

    def metrics(self, sums: Sums, full: Array, depleted: Array, arriving: Sums = None) -> Metrics:
        """From the sums of the rewards and of the two stocks. A NaN residual marks a failed solve.

        If λ varies, `arriving` has the same sums with each moment weighed by its share of the mean.
        """
        arriving, mass = sums if arriving is None else arriving, self.mass(sums)
        admitted = self.arrival_rate * (arriving[ADMITTED] / mass)
        throughput, waiting = self.swap_rate * (sums[SERVING] / mass), sums[WAITING] / mass
        leaving = 0.0 if self.abandon_rate is None else self.abandon_rate * waiting
        offered = arriving[BLOCKED] + arriving[ADMITTED]
        found = {
            "blocking": arriving[BLOCKED] / offered,
            "throughput": throughput,
            "p_enough": sums[ENOUGH] / mass,
            "p_busy": sums[BUSY] / mass,
            "mean_evs": waiting + sums[SERVING] / mass,
            "mean_wait": waiting / admitted,  # Little's law.
            "mean_full": full / mass,
            "mean_depleted": depleted / mass,
            # EVs in against EVs out: equal only if every level was solved right.
            "residual": abs((throughput + leaving) / admitted - 1),
        }
        if self.abandon_rate is not None:
            found["abandonment"] = leaving / (self.arrival_rate * (offered / mass))
            found["loss"] = found["blocking"] + found["abandonment"]
        if self.fleet is not None:
            found["availability"] = (sums[BLOCKED] + sums[ADMITTED]) / mass
        return found

    def limits(self, sums: Sums, queue: Sums, sides: Sequence[Array], chargers: Array) -> Metrics:
        """The metrics with unlimited batteries.

        `sums` are over the levels of the stock that settles, and `queue` over the EVs of a station
        that never lacks a battery. `sides` says where it is charging- and swapping-limited.
        """
        charging, swapping = sides
        xp = library_of(charging)
        sums, queue = ([own / self.mass(each) for own in each] for each in (sums, queue))
        # Batteries go round as fast as the slower of the chargers and the bays allow.
        supply = self.charges(chargers, chargers) / self.swap_rate
        serving = xp.where(charging, supply, queue[SERVING])
        residual = xp.maximum(
            self.metrics(sums, 0.0, 0.0)["residual"], abs(sums[SERVING] / serving - 1)
        )
        residual = xp.where(sums[LEVEL] >= 0, residual, xp.nan)
        flows = [xp.where(charging, own, ample) for own, ample in zip(sums, queue, strict=True)]
        flows[SERVING] = serving
        return self.metrics(flows, 0.0, 0.0) | {
            "p_enough": xp.where(charging, sums[ENOUGH], 1.0),
            "p_busy": xp.where(swapping, sums[BUSY], 1.0),
            "mean_full": xp.where(charging, sums[LEVEL], xp.inf),
            "mean_depleted": xp.where(swapping, sums[LEVEL], xp.inf),
            "residual": xp.where(charging | swapping, residual, 0.0),
        }
