"""The states (n, b) that admitted EVs find under steady demand, as `kernels.waits` needs them.

Only the lowest levels of b are needed one by one, and the rest as their sum by n. The level at
which that sum begins is the *floor*. Below it the matrices T are kept, to come down again with
x(k) = x(k+1)·T. Above it the climbs carry two blocks of rewards: the identity at every level,
which gives the sum, and the identity at the floor alone, which gives x there.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import asymptotic as unlimited
from kernels import bounds, climb
from kernels.climb import Climb
from kernels.linalg import product, stationary, weigh
from kernels.shapes import Lanes, Matrix, Rewards, Vector
from kernels.station import Phases, Station

Transfers = Float[Array, "levels phases phases #lanes"]


class Progress(NamedTuple):
    """What one point leaves to the next in its lane. See `kernels.finite.Progress`."""

    transfers: Transfers
    full: Climb
    depleted: Climb
    chargers: Lanes


def begin(size: int, lanes: int) -> Progress:
    """Nothing climbed yet."""
    transfers = jnp.zeros((size - 1, size, size, lanes))
    climbs = climb.ground(size, lanes, 2 * size), climb.ground(size, lanes, size)
    return Progress(transfers, *climbs, jnp.full(lanes, -1.0))


def _to_floor(phases: Phases, chargers: Lanes, batteries: Lanes) -> tuple[Matrix, Transfers]:
    """`back` at the floor, and T for each level below it."""
    size, lanes = phases.evs.shape

    def step(back: Matrix, level: Array) -> tuple[Matrix, Matrix]:
        busy = jnp.clip(batteries - level, 1.0, chargers)
        transfer, higher = climb.full_step(phases, back, jnp.full(lanes, level), busy)
        return jnp.where((level < batteries)[None, None], higher, back), transfer

    return lax.scan(step, jnp.zeros((size, size, lanes)), jnp.arange(size - 1.0))


def _ascend(start: Climb, target: Lanes, step: Callable[[Climb], tuple[Array, ...]]) -> Climb:
    """`step` gives T, the new `back`, and the rewards of the level that is left."""
    size = len(start.back)

    def body(at: Climb) -> Climb:
        transfer, back, earned = step(at)
        carried = product(transfer, at.rewards + at.unit[None, None] * earned)
        scale = 1 / jnp.maximum(carried[:, :size].max((0, 1)), at.unit)
        higher = Climb(at.level + 1, back, carried * scale[None, None], at.unit * scale)
        return climb.choose(at.level < target, higher, at)

    return lax.while_loop(lambda at: (at.level < target).any(), body, start)


def _descend(
    station: Station, transfers: Transfers, floor: Lanes, x: Vector, above: Vector
) -> Matrix:
    """Every level, from x at the floor and the sum `above` of that level and all higher ones."""
    size = len(x)
    levels = jnp.arange(size)[None, :, None]

    def down(
        state: tuple[Vector, Matrix], step: tuple[Array, Matrix]
    ) -> tuple[tuple[Vector, Matrix], None]:
        (x, found), (level, transfer) = state, step
        inside = (level < floor)[None]
        x = jnp.where(inside, weigh(x, transfer), x)
        found = jnp.where(inside[None] & (levels == level), x[:, None], found)
        scale = 1 / jnp.maximum(x.max(0, keepdims=True), 1.0)
        return (x * scale, found * scale[None]), None

    found = jnp.where(levels == floor[None, None], above[:, None], 0.0)
    found = lax.scan(down, (x, found), (jnp.arange(size - 1), transfers), reverse=True)[0][1]
    # Drop the spare phases, so that row n is n EVs, and those who find the station full.
    evs, capacity = jnp.arange(size)[:, None, None], station.capacity[None, None].astype(int)
    rows = jnp.minimum(evs + (size - 1 - capacity), size - 1)
    return jnp.where(evs < capacity, jnp.take_along_axis(found, rows, 0), 0.0)


def finite(
    station: Station, progress: Progress, chargers: Lanes, batteries: Lanes
) -> tuple[Progress, Matrix]:
    """As `kernels.finite.solve`, but the two climbs meet no lower than the floor."""
    size, lanes = progress.full.back.shape[1:]
    phases, identity = Phases.of(station, size), jnp.eye(size)[..., None]
    floor = jnp.minimum(size - 1.0, batteries)
    full = jnp.maximum(batteries - chargers, floor)
    depleted = batteries - full
    saturated = depleted == chargers
    stale = ~saturated | (progress.chargers != chargers) | (progress.full.level > full)

    def afresh() -> tuple[Transfers, Climb]:
        back, transfers = _to_floor(phases, chargers, batteries)
        at_floor = climb.ground(size, lanes, 2 * size)._replace(level=floor, back=back)
        return transfers, climb.choose(stale, at_floor, progress.full)

    def earned(level: Lanes) -> Rewards:
        at_floor = identity * (level == floor)[None, None]
        return jnp.concatenate([jnp.broadcast_to(identity, at_floor.shape), at_floor], axis=1)

    transfers, lower = lax.cond(stale.any(), afresh, lambda: (progress.transfers, progress.full))
    lower = _ascend(
        lower,
        full,
        lambda at: (*climb.full_step(phases, at.back, at.level, chargers), earned(at.level)),
    )
    upper = climb.restart(progress.depleted, progress.depleted.level > depleted)
    upper = _ascend(
        upper, depleted, lambda at: (*climb.depleted_step(phases, at.back, at.level), identity)
    )

    x = stationary(phases.arrivals() + lower.back + upper.back)
    below = weigh(x, lower.rewards + lower.unit[None, None] * earned(full)) * upper.unit[None]
    above = below[:size] + weigh(x, upper.rewards) * lower.unit[None]
    progress = Progress(transfers, lower, upper, jnp.where(saturated, chargers, -1.0))
    return progress, _descend(station, transfers, floor, below[size:], above)


def asymptotic(station: Station, size: int, chargers: Lanes, threshold: Lanes) -> Matrix:
    """With unlimited batteries. Unless the chargers limit the flow, EVs see M/M/S/N."""
    phases, charging = Phases.of(station, size), bounds.sides(chargers, threshold)[0]
    back, transfers = _to_floor(phases, chargers, jnp.full_like(chargers, jnp.inf))
    levels = unlimited.tail(phases, chargers, threshold, None)
    queue = phases.arrivals() + phases.swap_block()
    x = stationary(jnp.where(charging[None, None], levels.hat + back, queue))
    above = x + jnp.where(charging[None], unlimited.geometric(x, levels)[0], 0.0)
    floor = jnp.full_like(chargers, size - 1)
    return _descend(station, transfers, floor, jnp.where(charging[None], x, 0.0), above)
