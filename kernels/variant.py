"""The steady state of any irreducible chain whose moves change its level by at most one.

A *move* takes each phase to one other, and the level one up, one down or nowhere, at a rate that is
given for every state. One climb censors the levels from the lowest, as in climb.py, and the top
level is left. Because the chain is irreducible, every state of a level leads to the level above in
the end, even if few have a way up of their own. So nothing is singular, and nothing is subtracted.

States that are not `live` take no part. They get an exit, so that the inverse exists, and no entry.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from kernels.linalg import product, row_sums, sojourn, stationary, weigh


@jax.jit
def averages(
    tables: Float[Array, "levels tables phases lanes"],
    live: Bool[Array, "levels phases"],
    steps: Int[Array, " moves"],
    targets: Int[Array, "moves phases"],
    top: Int[Array, ""],
) -> Float[Array, "tables lanes"]:
    """The time average of each table. The first are the rates of the moves, so theirs are flows.

    A target of −1 means that the move does not happen. Levels above `top` are padding. At the top,
    the phases that are not live must come first.
    """
    moves, (_, count, phases, lanes) = len(steps), tables.shape
    leads_to = (targets[:, :, None] == jnp.arange(phases)[None, None]).astype(float)

    def level(k: Array) -> Array:
        """The tables at one level, and ones for the probability itself: (tables + 1, phases,
        lanes)."""
        happens = (targets >= 0) & ((k + steps >= 0) & (k + steps <= top))[:, None]
        counts = jnp.pad(happens, ((0, count + 1 - moves), (0, 0)), constant_values=True)
        values = jnp.concatenate([tables[k], jnp.ones((1, phases, lanes))])
        return jnp.where((counts & live[k][None])[..., None], values, 0.0)

    def block(values: Array, step: int) -> Array:
        rates = jnp.where((steps == step)[:, None, None], values[:moves], 0.0)
        return (rates[:, :, None] * leads_to[..., None]).sum(0)

    # The rewards outgrow float64, so they are carried times 2 to the power of `exponent`.
    def earned(rewards: Array, values: Array, exponent: Array) -> Array:
        return rewards + values.swapaxes(0, 1) * jnp.ldexp(1.0, exponent)[None, None]

    def censor(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (back, rewards, exponent), values = state, level(k)
        up = block(values, 1)
        exits = jnp.where(live[k][:, None], row_sums(up), 1.0)
        transfer = product(block(level(k + 1), -1), sojourn(block(values, 0) + back, exits))
        rewards = product(transfer, earned(rewards, values, exponent))
        peak = rewards[:, -1].max(0)
        shift = jnp.maximum(jnp.where(peak > 0, jnp.frexp(peak)[1], exponent), exponent).clip(-1000)
        return product(transfer, up), rewards * jnp.ldexp(1.0, -shift)[None, None], exponent - shift

    start = jnp.zeros((phases, phases, lanes)), jnp.zeros((phases, count + 1, lanes))
    back, rewards, exponent = lax.fori_loop(0, top, censor, (*start, jnp.zeros(lanes, "int32")))
    to_last = ~live[top][:, None] & (jnp.arange(phases) == phases - 1)[None]
    rates = block(level(top), 0) + back + to_last[..., None]
    x = stationary(rates) if phases > 1 else jnp.ones((1, lanes))
    sums = weigh(x, earned(rewards, level(top), exponent))
    return sums[:-1] / sums[-1:]
