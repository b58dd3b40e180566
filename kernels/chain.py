"""A station's chain, arranged in the levels that the solvers climb."""

import jax.numpy as jnp

from kernels.blocks import Band, Level
from kernels.station import ENOUGH, Array, Station


class Chain:
    """A station's chain as levels of `size` phases, in units of time that make λ = 1.

    Stations of different capacity share one compiled size. The last phase is always n = N. Spare
    phases sit below n = 0, drain upwards through arrivals, and are never entered again.
    """

    # The depleted levels carry only the rewards before this one: `complete_depleted` has the rest.
    DEPLETED_REWARDS = ENOUGH

    def __init__(self, station: Station, size: int) -> None:
        rates = {name: getattr(station, name) / station.arrival_rate for name in station.rates}
        self.station, self.size, self._own = station, size, station._replace(**rates).spread(None)
        evs = self._own.capacity - jnp.arange(size - 1.0, -1.0, -1.0)[:, None]
        self.is_real, self._n = evs >= 0, jnp.maximum(evs, 0.0)
        # From this b on, the rates within a level no longer depend on b.
        self.ample = station.swap_bays

    def _level(self, b: Array, is_busy: Array, up: Band, down: Band) -> Level:
        own, n = self._own, self._n
        local = [Band(jnp.atleast_2d(own.demand(n)), 1)]
        if (leaving := own.abandonments(n, b)) is not None:
            local.append(Band(leaving, -1))
        columns = [jnp.broadcast_to(r, n.shape).astype(float) for r in own.rewards(n, b, is_busy)]
        return Level(tuple(local), up, down, jnp.stack(columns, axis=1))

    def full_level(self, b: Array, chargers: Array, batteries: Array) -> Level:
        """A level that counts full batteries: up by a charge, down by a swap."""
        # The floor of 1 only keeps finite the lanes that have climbed as far as they need.
        b, depleted, chargers = b[None], (batteries - b)[None], chargers[None]
        up = Band(self._own.charges(jnp.maximum(depleted, 1.0), chargers), 0)
        return self._level(b, depleted >= chargers, up, Band(self._own.swaps(self._n, b + 1), -1))

    def depleted_level(self, j: Array) -> Level:
        """One that counts depleted ones, while each has a charger and no bay lacks a full one."""
        b, more = self.ample[None], j[None] + 1
        up, down = Band(self._own.swaps(self._n, b), -1), Band(self._own.charges(more, more), 0)
        return self._level(b, False, up, down)

    def complete_depleted(self, sums: Array) -> Array:
        """All sums over depleted levels, from those that are not the same in each state."""
        mass = self.station.mass(sums)
        return jnp.concatenate([sums, mass[None], jnp.zeros_like(mass)[None]])

    def ample_level(self, chargers: Array) -> Level:
        """A level of full batteries with enough for every bay, and with every charger at work."""
        return self.full_level(self.ample, chargers, self.ample + chargers)
