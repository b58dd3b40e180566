"""The station with unlimited batteries: the EV-FB or the EV-DB queue, as its mode dictates."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from kernels import bounds, climb, qbd
from kernels.climb import ADMITTED, BLOCKED, BUSY, ENOUGH, LEVEL, SERVING, WAITING, Climb
from kernels.linalg import row_sums, sojourn, stationary, weigh
from kernels.shapes import Lanes, Matrix, Vector
from kernels.station import Metrics, Phases, Station


class Tail(NamedTuple):
    """The homogeneous levels: their blocks, and hat = A + R·down."""

    up: Matrix
    down: Matrix
    hat: Matrix


def tail(phases: Phases, chargers: Lanes, threshold: Lanes, limit: Array | None) -> Tail:
    """Censor the levels from b = S (charging-limited) or from j = C (swapping-limited).

    `limit` selects the classical fixed point and caps its steps.
    """
    charging, swapping = bounds.sides(chargers, threshold)
    # Critical lanes have no steady state. They solve a stable stand-in, which is discarded.
    chargers = jnp.where(charging | swapping, chargers, 2 * chargers)
    gap = jnp.minimum(jnp.abs(chargers / threshold - 1), 1.0)
    charges, swaps, side = phases.charge_block(chargers), phases.swap_block(), charging[None, None]
    up, down = jnp.where(side, charges, swaps), jnp.where(side, swaps, charges)
    return Tail(up, down, qbd.censor(phases.arrivals(), up, down, phases.evs >= 0, gap, limit))


def lingering(levels: Tail) -> Matrix:
    """The Z of R(I − R)⁻¹ = up·Z.

    Its exit rates are the only difference in the solver, and are what makes the problem
    ill-conditioned near the threshold.
    """
    return sojourn(levels.hat + levels.up, row_sums(levels.down - levels.up))


def geometric(x: Vector, levels: Tail) -> tuple[Vector, Vector]:
    """The sums of x·Rᵏ and of k·x·Rᵏ over k ≥ 1."""
    stay = lingering(levels)
    beyond = weigh(weigh(x, levels.up), stay)
    return beyond, beyond + weigh(weigh(beyond, levels.up), stay)


def solve(
    station: Station, progress: Climb, chargers: Lanes, threshold: Lanes, limit: Array | None = None
) -> tuple[Climb, Metrics]:
    """Solve one point in each lane, reusing the climb over j that `progress` holds.

    The caller supplies the charger threshold, so that both agree on every point's mode.
    """
    size, lanes = progress.back.shape[1:]
    phases = Phases.of(station, size)
    charging, swapping = bounds.sides(chargers, threshold)

    # Lanes that do not need this climb yet keep pace with those that do, which is free.
    reach = jnp.minimum(chargers, jnp.where(swapping, chargers, 0.0).max())
    progress = climb.restart(progress, progress.level > chargers)
    progress = climb.climb_depleted(phases, progress, reach)
    stock = jnp.where(charging, station.bays, 0.0)
    full = climb.climb_full(phases, climb.ground(size, lanes), stock, chargers, stock + jnp.inf)
    boundary = climb.choose(swapping, progress, full)

    levels = tail(phases, chargers, threshold, limit)
    x = stationary(levels.hat + boundary.back)
    beyond, heights = geometric(x, levels)
    earned = climb.rewards(phases, station.bays, jnp.ones(lanes), boundary.level)
    sums = weigh(x, boundary.rewards) + weigh(x + beyond, earned) * boundary.unit[None]
    mass = sums[BLOCKED] + sums[ADMITTED]
    mean_level = (sums[LEVEL] + heights.sum(0) * boundary.unit) / mass

    # Unless the chargers limit the flow, the EVs see M/M/S/N.
    queue = bounds.queue(station.arrival / station.swap, station.capacity, station.bays)
    admitted = jnp.where(charging, chargers * phases.charge, queue.admitted)
    waiting = jnp.where(charging, sums[WAITING] / mass, queue.waiting)
    residual = jnp.maximum(
        jnp.abs(sums[ADMITTED] / mass / admitted - 1),
        jnp.abs(phases.swap * sums[SERVING] / mass / admitted - 1),
    )
    residual = jnp.where(mean_level >= 0, residual, jnp.nan)
    return progress, Metrics(
        blocking=jnp.where(charging, 1 - admitted, queue.blocked),
        throughput=station.arrival * admitted,
        p_enough=jnp.where(charging, sums[ENOUGH] / mass, 1.0),
        p_busy=jnp.where(swapping, sums[BUSY] / mass, 1.0),
        mean_evs=waiting + admitted / phases.swap,
        mean_wait=waiting / admitted / station.arrival,
        mean_full=jnp.where(charging, mean_level, jnp.inf),
        mean_depleted=jnp.where(swapping, mean_level, jnp.inf),
        residual=lax.stop_gradient(jnp.where(charging | swapping, residual, 0.0)),
    )
