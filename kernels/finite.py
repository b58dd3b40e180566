"""The exact chain of a station with B batteries."""

from typing import NamedTuple

import jax.numpy as jnp

from kernels import climb
from kernels.climb import ADMITTED, BLOCKED, BUSY, DEPTH, ENOUGH, LEVEL, SERVING, WAITING, Climb
from kernels.linalg import stationary, weigh
from kernels.shapes import Lanes
from kernels.station import Metrics, Phases, Station


class Progress(NamedTuple):
    """The two climbs that one point leaves to the next in its lane."""

    full: Climb
    depleted: Climb
    chargers: Lanes  # the C that `full` was climbed for; −1 if it holds for one B only


def begin(size: int, lanes: int) -> Progress:
    """Nothing climbed yet."""
    return Progress(climb.ground(size, lanes), climb.ground(size, lanes), jnp.full(lanes, -1.0))


def solve(
    station: Station, progress: Progress, chargers: Lanes, batteries: Lanes
) -> tuple[Progress, Metrics]:
    """Solve one point in each lane, reusing the levels that `progress` has climbed.

    One climb starts from b = 0 and one from j = 0. They meet at b = max(B − C, min(S, B)),
    where x is stationary for A + back_b + back_j and the sums are x·(r + w_b + w_j). Points may
    come in any order; by rising j at the meeting, then C, then B, they share the most.
    """
    phases = Phases.of(station, len(progress.full.back))
    full = jnp.maximum(batteries - chargers, jnp.minimum(station.bays, batteries))
    depleted = batteries - full
    saturated = depleted == chargers

    stale = ~saturated | (progress.chargers != chargers) | (progress.full.level > full)
    lower = climb.climb_full(phases, climb.restart(progress.full, stale), full, chargers, batteries)
    upper = climb.restart(progress.depleted, progress.depleted.level > depleted)
    upper = climb.climb_depleted(phases, upper, depleted)

    x = stationary(phases.arrivals() + lower.back + upper.back)
    here = weigh(x, climb.rewards(phases, full, saturated, full)) * (lower.unit * upper.unit)[None]
    below = weigh(x, lower.rewards) * upper.unit[None]
    above = weigh(x, upper.rewards) * lower.unit[None]
    sums = here + below + above
    mass = sums[BLOCKED] + sums[ADMITTED]
    mass_here, mass_below, mass_above = (s[BLOCKED] + s[ADMITTED] for s in (here, below, above))
    stock_full = below[LEVEL] + full * (mass_here + mass_above) + above[DEPTH]
    stock_depleted = above[LEVEL] + depleted * (mass_here + mass_below) + below[DEPTH]
    metrics = Metrics(
        blocking=sums[BLOCKED] / mass,
        throughput=station.arrival * (sums[ADMITTED] / mass),
        p_enough=sums[ENOUGH] / mass,
        p_busy=sums[BUSY] / mass,
        mean_evs=(sums[WAITING] + sums[SERVING]) / mass,
        mean_wait=sums[WAITING] / sums[ADMITTED] / station.arrival,
        mean_full=stock_full / mass,
        mean_depleted=stock_depleted / mass,
        # EVs admitted against swaps done: true only if every level was solved right.
        residual=jnp.abs(phases.swap * sums[SERVING] / sums[ADMITTED] - 1),
    )
    return Progress(lower, upper, jnp.where(saturated, chargers, -1.0)), metrics
