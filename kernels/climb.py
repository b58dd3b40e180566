"""Censor the chain's levels one at a time, and carry their rewards.

From level k to k + 1, with A the arrivals and r(k) a column of rewards for each metric:

    T = down(k+1)·sojourn(A + back, up(k)·e);   back = T·up(k);   w = T·(w + r(k))

`back` holds the rates of excursions below the current level, and `w` the rewards that they
earn. Memory is O(N²) however many levels there are. The levels count either full batteries
(up by a charge, down by a swap) or depleted ones (the reverse).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernels.linalg import product, sojourn
from kernels.shapes import LaneMask, Lanes, Matrix, Rewards
from kernels.station import Phases

# The columns of rewards. DEPTH is the distance below the level that the climb has reached.
BLOCKED, ADMITTED, WAITING, SERVING, ENOUGH, BUSY, LEVEL, DEPTH = range(8)


class Climb(NamedTuple):
    """The levels below `level`, censored. Rewards outgrow float64: w = `rewards` / `unit`."""

    level: Lanes
    back: Matrix
    rewards: Rewards
    unit: Lanes


def ground(size: int, lanes: int, columns: int = 8) -> Climb:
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


def rewards(phases: Phases, full: Lanes, busy: Array, level: Lanes) -> Rewards:
    """r(k), for a level with `full` full batteries and, if `busy`, no idle charger."""
    size, lanes = phases.evs.shape
    serving = phases.serving(full)
    top = (jnp.arange(size) == size - 1)[:, None]
    enough = full[None] >= jnp.minimum(phases.evs, phases.bays[None])
    waiting = jnp.maximum(phases.evs, 0.0) - serving
    columns = top, ~top, waiting, serving, enough, busy, level, 0.0
    return jnp.stack([jnp.broadcast_to(c, (size, lanes)).astype(float) for c in columns], axis=1)


def full_step(phases: Phases, back: Matrix, level: Lanes, busy: Lanes) -> tuple[Matrix, Matrix]:
    """T and the new `back`, from b = `level` with `busy` chargers at work."""
    up = phases.charge * busy
    stay = sojourn(phases.arrivals() + back, jnp.broadcast_to(up, phases.evs.shape))
    lowered = phases.swaps(level + 1)[1:, None] * stay[:-1]
    transfer = jnp.concatenate([jnp.zeros_like(stay[:1]), lowered])
    return transfer, transfer * up[None, None]


def depleted_step(phases: Phases, back: Matrix, level: Lanes) -> tuple[Matrix, Matrix]:
    """T and the new `back`, from j = `level` < C with a full battery for every bay."""
    up = phases.swaps(phases.bays)
    transfer = (phases.charge * (level + 1))[None, None] * sojourn(phases.arrivals() + back, up)
    return transfer, jnp.pad((transfer * up[None])[:, 1:], ((0, 0), (0, 1), (0, 0)))


def _ascend(climb: Climb, target: Lanes, step: Callable[[Climb], tuple[Array, ...]]) -> Climb:
    deeper = (jnp.arange(8) == DEPTH)[None, :, None]

    def body(climb: Climb) -> Climb:
        transfer, back, earned = step(climb)
        below = climb.rewards + climb.unit[None, None] * earned
        below += jnp.where(deeper, (below[:, BLOCKED] + below[:, ADMITTED])[:, None], 0.0)
        carried = product(transfer, below)
        peak = jnp.maximum((carried[:, BLOCKED] + carried[:, ADMITTED]).max(0), climb.unit)
        scale = lax.stop_gradient(1 / peak)
        higher = Climb(climb.level + 1, back, carried * scale[None, None], climb.unit * scale)
        return choose(climb.level < target, higher, climb)

    return lax.while_loop(lambda climb: (climb.level < target).any(), body, climb)


def climb_full(
    phases: Phases, climb: Climb, target: Lanes, chargers: Lanes, batteries: Lanes
) -> Climb:
    """Climb to b = `target`. `batteries` may be infinite."""

    def step(climb: Climb) -> tuple[Array, ...]:
        # The floor of 1 only keeps lanes that have already arrived finite.
        busy = jnp.clip(batteries - climb.level, 1.0, chargers)
        earned = rewards(phases, climb.level, batteries - climb.level >= chargers, climb.level)
        return *full_step(phases, climb.back, climb.level, busy), earned

    return _ascend(climb, target, step)


def climb_depleted(phases: Phases, climb: Climb, target: Lanes) -> Climb:
    """Climb to j = `target` ≤ C. These levels know neither C nor B, so every point shares them."""

    def step(climb: Climb) -> tuple[Array, ...]:
        earned = rewards(phases, phases.bays, jnp.zeros_like(target), climb.level)
        return *depleted_step(phases, climb.back, climb.level), earned

    return _ascend(climb, target, step)
