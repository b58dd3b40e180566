"""The states (n, b) that admitted EVs find under steady demand, as `kernels.waits` needs them.

Only the lowest levels of b are needed one by one, and the rest as their sum by n. The level at
which that sum begins is the *floor*. Below it the matrices T are kept, to come down again with
x(k) = x(k+1)·T. Above it the climbs carry two blocks of rewards: the identity at every level,
which gives the sum, and the identity at the floor alone, which gives x there.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import asymptotic as unlimited
from kernels import bounds, climb
from kernels.chain import Chain
from kernels.climb import Climb, Earning
from kernels.finite import Meeting
from kernels.linalg import stationary, weigh
from kernels.shapes import Lanes, Matrix, Rewards, Vector
from kernels.station import ADMITTED, Station

Transfers = Float[Array, "levels phases phases #lanes"]


class Progress(NamedTuple):
    """What one point leaves to the next in its lane. See `kernels.finite.Progress`."""

    transfers: Transfers
    full: Climb
    depleted: Climb
    shared_by: Lanes


def begin(size: int, lanes: int) -> Progress:
    """Nothing climbed yet."""
    transfers = jnp.zeros((size - 1, size, size, lanes))
    climbs = climb.ground(size, lanes, 2 * size), climb.ground(size, lanes, size)
    return Progress(transfers, *climbs, jnp.full(lanes, -1.0))


def _to_floor(chain: Chain, chargers: Lanes, batteries: Lanes) -> tuple[Matrix, Transfers]:
    """`back` at the floor, and T for each level below it."""
    size, lanes = chain.is_real.shape

    def step(back: Matrix, b: Array) -> tuple[Matrix, Matrix]:
        level = chain.full_level(jnp.full(lanes, b), chargers, batteries)
        transfer, higher = climb.censor(level, back)
        return jnp.where((b < batteries)[None, None], higher, back), transfer

    return lax.scan(step, jnp.zeros((size, size, lanes)), jnp.arange(size - 1.0))


def _earning(earned: Callable[[Lanes], Rewards]) -> Earning:
    """For rewards that begin with the identity."""
    return Earning(
        lambda at, _: at.rewards + at.unit[None, None] * earned(at.level),
        lambda rewards: rewards[:, : len(rewards)].max((0, 1)),
    )


def _descend(chain: Chain, transfers: Transfers, floor: Lanes, x: Vector, above: Vector) -> Matrix:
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
    found *= chain.ample_level(floor).rewards[:, ADMITTED, None]
    # Drop the spare phases, so that row n is n EVs. The rows past N repeat its zeros.
    spare = size - chain.is_real.sum(0)[None, None]
    rows = jnp.minimum(jnp.arange(size)[:, None, None] + spare, size - 1)
    return jnp.take_along_axis(found, rows, 0)


def finite(
    station: Station, progress: Progress, chargers: Lanes, batteries: Lanes
) -> tuple[Progress, Matrix]:
    """As `kernels.finite.solve`, but the two climbs meet no lower than the floor."""
    size, lanes = progress.full.back.shape[1:]
    chain, identity = Chain(station, size), jnp.eye(size)[..., None]
    floor = jnp.minimum(size - 1.0, batteries)
    meeting = Meeting.of(floor, chargers, batteries)
    stale = meeting.cannot_use(progress.full, progress.shared_by)
    full_level = partial(chain.full_level, chargers=chargers, batteries=batteries)

    def afresh() -> tuple[Transfers, Climb]:
        back, transfers = _to_floor(chain, chargers, batteries)
        at_floor = climb.ground(size, lanes, 2 * size)._replace(level=floor, back=back)
        return transfers, climb.choose(stale, at_floor, progress.full)

    def earned(level: Lanes) -> Rewards:
        at_floor = identity * (level == floor)[None, None]
        return jnp.concatenate([jnp.broadcast_to(identity, at_floor.shape), at_floor], axis=1)

    transfers, lower = lax.cond(stale.any(), afresh, lambda: (progress.transfers, progress.full))
    lower = climb.ascend(lower, meeting.full, full_level, _earning(earned))
    upper = climb.restart(progress.depleted, progress.depleted.level > meeting.depleted)
    upper = climb.ascend(
        upper, meeting.depleted, chain.depleted_level, _earning(lambda _: identity)
    )

    x = stationary(full_level(meeting.full).within + lower.back + upper.back)
    with_here = lower.rewards + lower.unit[None, None] * earned(meeting.full)
    below = weigh(x, with_here) * upper.unit[None]
    above = below[:size] + weigh(x, upper.rewards) * lower.unit[None]
    progress = Progress(transfers, lower, upper, meeting.shared_by)
    return progress, _descend(chain, transfers, floor, below[size:], above)


def asymptotic(station: Station, size: int, chargers: Lanes, threshold: Lanes) -> Matrix:
    """With unlimited batteries. Unless the chargers limit the flow, all lie above the floor."""
    chain, charging = Chain(station, size), bounds.sides(chargers, threshold)[0][None]
    back, transfers = _to_floor(chain, chargers, jnp.full_like(chargers, jnp.inf))
    levels = unlimited.tail(chain, chargers, threshold, None)
    x = stationary(levels.u + back)
    above = jnp.where(charging, x + unlimited.geometric(x, levels)[0], unlimited.queue(chain))
    floor = jnp.full_like(chargers, size - 1)
    return _descend(chain, transfers, floor, jnp.where(charging, x, 0.0), above)
