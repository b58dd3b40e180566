"""A station's parameters, and the blocks of its Markov chain."""

from typing import NamedTuple

import jax.numpy as jnp

from kernels.shapes import Lanes, Matrix, Vector


class Station(NamedTuple):
    """λ, ν, μ, N and S: one float64 for each lane."""

    arrival: Lanes
    swap: Lanes
    charge: Lanes
    capacity: Lanes
    bays: Lanes


class Phases(NamedTuple):
    """A station in units of time that make λ = 1, with `size` phases that count its EVs.

    Stations of different capacity share one compiled size. The last phase is always n = N;
    spare phases sit below n = 0, drain upwards through arrivals, and are never re-entered.
    """

    swap: Lanes
    charge: Lanes
    bays: Lanes
    evs: Vector  # Negative in the spare phases

    @classmethod
    def of(cls, station: Station, size: int) -> "Phases":
        evs = station.capacity[None] - jnp.arange(size - 1.0, -1.0, -1.0)[:, None]
        return cls(
            station.swap / station.arrival, station.charge / station.arrival, station.bays, evs
        )

    def serving(self, full: Lanes) -> Vector:
        """min(n, b, S): swaps under way in each phase, with `full` full batteries."""
        return jnp.clip(self.evs, 0.0, jnp.minimum(full, self.bays)[None])

    def swaps(self, full: Lanes) -> Vector:
        """The rate at which swaps end in each phase."""
        return self.swap[None] * self.serving(full)

    def arrivals(self) -> Matrix:
        """The block A: n → n + 1."""
        return jnp.eye(len(self.evs), k=1)[:, :, None]

    def swap_block(self) -> Matrix:
        """The block of swaps, n → n − 1, when no bay lacks a battery."""
        return jnp.eye(len(self.evs), k=-1)[:, :, None] * self.swaps(self.bays)[:, None]

    def charge_block(self, busy: Lanes) -> Matrix:
        """The block of charges, which leave n alone, with `busy` chargers at work."""
        return jnp.eye(len(self.evs))[:, :, None] * (self.charge * busy)[None, None]


class Metrics(NamedTuple):
    """What the chain kernels return for each lane. A NaN residual marks a failed solve."""

    blocking: Lanes
    throughput: Lanes
    p_enough: Lanes
    p_busy: Lanes
    mean_evs: Lanes
    mean_wait: Lanes
    mean_full: Lanes
    mean_depleted: Lanes
    residual: Lanes
