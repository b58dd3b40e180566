"""Two ways to censor the endless upper levels of a positive recurrent QBD.

Both return hat = A + R·down, the rates between the phases of one level with every excursion
above it folded in, and whether each lane converged. R = up·sojourn(hat, down·e).
"""

import jax.numpy as jnp
from jax import Array, lax

from kernels.linalg import largest, product, row_sums, sojourn

# Each round doubles the levels covered, so this many is never the limit.
ROUNDS = 64
# Entries below this are lost to underflow and cannot be asked to converge.
TINY = 1e-290


def _everywhere(excess: Array, real: Array) -> Array:
    """Whether `excess` ≤ 0 in every real row. A NaN ends the iteration; the residual reports it."""
    return ~(largest(jnp.where(real, largest(excess.swapaxes(0, 1)), 0.0)) > TINY)


def cyclic_reduction(
    arrivals: Array, up: Array, down: Array, real: Array, gap: Array
) -> tuple[Array, Array]:
    """Remove every other level until the rest is negligible or of rank one.

    `real` marks the phases that are not padding, and `gap` ≤ 1 is the distance from critical.

    What is still missing from hat is up·G, and each row of G is a mixture of the normalised
    rows of `down`. So it is (up·e)·g for any such row g, to within the spread of those rows:
    an entrywise bound, which closes as soon as the phases have mixed, however small the gap.
    """
    tolerance = jnp.maximum(1e-12 * gap, 1e-15)[None, None]

    def close(hat: Array, up: Array, down: Array) -> Array:
        return hat + row_sums(up)[:, None] * (down[-1] / row_sums(down)[-1][None])[None]

    def settled(hat: Array, up: Array, down: Array) -> Array:
        falling, rising = row_sums(down), row_sums(up)[:, None]
        counts = (real & (falling > TINY))[:, None]
        landing = down * (1 / falling)[:, None]
        most = largest(jnp.where(counts, landing, 0.0))[None]
        least = -largest(jnp.where(counts, -landing, -1.0))[None]
        return _everywhere(rising * (most - least) - tolerance * (hat + rising * least), real)

    def halve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        rounds, _, hat, local, up, down = state
        stay = sojourn(local, row_sums(up + down))
        rise, fall = product(stay, up), product(stay, down)
        returns = product(up, fall)
        hat, local = hat + returns, local + returns + product(down, rise)
        up, down = product(up, rise), product(down, fall)
        return rounds + 1, settled(*lax.stop_gradient((hat, up, down))), hat, local, up, down

    local = jnp.broadcast_to(arrivals, up.shape)
    start = jnp.array(0), jnp.zeros(gap.shape, bool), local, local, up, down
    _, done, hat, _, up, down = lax.while_loop(
        lambda state: (state[0] < ROUNDS) & ~state[1].all(), halve, start
    )
    return close(hat, up, down), done


def fixed_point(
    arrivals: Array, up: Array, down: Array, real: Array, gap: Array, limit: Array
) -> tuple[Array, Array]:
    """The classical iteration R ← −(F + R²D)L⁻¹ from R = 0, for at most `limit` steps.

    Near the threshold it crawls, so a small step proves nothing. R rises towards a limit
    with R·down·e = up·e, and what is missing from that balance is the true error.
    """
    tolerance = 2e-11 * gap + 2e-15
    stay = sojourn(jnp.broadcast_to(arrivals, up.shape), row_sums(up + down))
    rising = row_sums(up)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, _, rate, returns = state
        better = product(up + product(rate, returns), stay)
        returns = product(better, down)
        missing = rising - row_sums(returns) - tolerance[None] * rising
        moved = better - rate - tolerance[None, None] * better
        done = _everywhere(missing[:, None], real) & _everywhere(moved, real)
        return steps + 1, done, better, returns

    start = jnp.array(0), jnp.zeros(gap.shape, bool), jnp.zeros_like(up), jnp.zeros_like(up)
    _, done, _, returns = lax.while_loop(
        lambda state: (state[0] < limit) & ~state[1].all(), iterate, start
    )
    return arrivals + returns, done
