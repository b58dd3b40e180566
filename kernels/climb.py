"""Linear level reduction: censor a chain's levels one at a time, and carry their rewards.

From level k to k + 1, with r(k) a column of rewards for each sum:

    T = down(k+1)·sojourn(local(k) + back, up(k)·e);   back = T·up(k);   w = T·(w + r(k))

`back` holds the rates of excursions below the current level, and `w` the rewards that they earn.
Memory is O(N²) however many levels there are. The reduction is that of Gaver, Jacobs and Latouche.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernels.blocks import Level
from kernels.chain import Chain
from kernels.linalg import product, sojourn
from kernels.shapes import LaneMask, Lanes, Matrix, Rewards
from kernels.station import DEPTH, LEVEL, REWARDS


class Climb(NamedTuple):
    """The levels below `level`, censored. Rewards outgrow float64: w = `rewards` / `unit`."""

    level: Lanes
    back: Matrix
    rewards: Rewards
    unit: Lanes


class Earning(NamedTuple):
    """What a climb carries."""

    add: Callable[[Climb, Level], Rewards]  # w + r(k), in the climb's unit.
    peak: Callable[[Rewards], Lanes]  # How large such rewards are.


def ground(size: int, lanes: int, columns: int = REWARDS) -> Climb:
    """Level 0, with nothing below it."""
    zero = jnp.zeros(lanes)
    return Climb(zero, jnp.zeros((size, size, lanes)), jnp.zeros((size, columns, lanes)), zero + 1)


def choose(mask: LaneMask, yes: Climb, no: Climb) -> Climb:
    """Pick between two climbs lane by lane."""
    return jax.tree.map(lambda a, b: jnp.where(jnp.broadcast_to(mask, a.shape), a, b), yes, no)


def restart(climb: Climb, mask: LaneMask) -> Climb:
    """Send the lanes in `mask` back to level 0."""
    size, columns, lanes = climb.rewards.shape
    fresh = ground(size, lanes, columns)
    return lax.cond(mask.any(), lambda: choose(mask, fresh, climb), lambda: climb)


def censor(level: Level, back: Matrix) -> tuple[Matrix, Matrix]:
    """T, and the `back` of the next level."""
    transfer = level.down.times(sojourn(level.within + back, level.rising))
    return transfer, level.up.after(transfer)


def chain_rewards(chain: Chain) -> Earning:
    """A chain's own rewards, and two that count levels.

    LEVEL is a state's level, and DEPTH its distance below the level that the climb has reached.
    """

    def mass(rewards: Rewards) -> Array:
        return chain.station.spread(None).mass(rewards.swapaxes(0, 1))

    def add(climb: Climb, level: Level) -> Rewards:
        columns = jnp.arange(count := climb.rewards.shape[1])[None, :, None]
        earned = jnp.where(columns == LEVEL, climb.level[None, None], level.rewards[:, :count])
        below = climb.rewards + climb.unit[None, None] * earned
        return below + jnp.where(columns == DEPTH, mass(below)[:, None], 0.0)

    return Earning(add, lambda rewards: mass(rewards).max(0))


def ascend(
    climb: Climb, target: Lanes, level_at: Callable[[Lanes], Level], earning: Earning
) -> Climb:
    """Climb to `target`."""

    def step(climb: Climb) -> Climb:
        level = level_at(climb.level)
        transfer, back = censor(level, climb.back)
        carried = product(transfer, earning.add(climb, level))
        scale = lax.stop_gradient(1 / jnp.maximum(earning.peak(carried), climb.unit))
        higher = Climb(climb.level + 1, back, carried * scale[None, None], climb.unit * scale)
        return choose(climb.level < target, higher, climb)

    return lax.while_loop(lambda climb: (climb.level < target).any(), step, climb)
