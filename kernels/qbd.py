"""Two ways to censor the endless upper levels of a positive recurrent QBD.

Both return U = local + up·G, the rates between the phases of one level with every excursion above
it folded in. G = sojourn(U, down·e)·down is the phase in which the chain first comes one level
down, and R = up·sojourn(U, down·e). These are the matrices of Latouche and Ramaswami.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernels.linalg import column_peaks, product, row_sums, sojourn, weigh
from kernels.shapes import Lanes, Matrix, PhaseMask, Vector

# Each round doubles the levels covered, so this many is never the limit.
ROUNDS = 64
# Entries below this are lost to underflow and cannot be asked to converge.
TINY = 1e-290


class _Round(NamedTuple):
    """Within a level, `u` has the excursions above it so far, and `from_below` those below."""

    number: Array
    u: Matrix
    from_below: Matrix
    up: Matrix
    down: Matrix
    rising: Vector
    falling: Vector


def _exceeds(excess: Array, real: Array) -> Array:
    """Where `excess` is positive in a real row. A NaN is not; the residual reports it."""
    return real[:, None] & (excess > TINY)


def _spread(rows: Array, centre: Array, counted: Array) -> Array:
    """How far the `counted` rows are from the row `centre`, column by column."""
    return column_peaks(jnp.where(counted[:, None], jnp.abs(rows - centre), 0.0))


@jax.custom_jvp
def censor(
    local: Matrix, up: Matrix, down: Matrix, real: PhaseMask, gap: Lanes, limit: Array | None
) -> Matrix:
    """U, by cyclic reduction, or by the fixed point if it has a `limit` on its steps.

    `real` marks the phases that are not padding, and `gap` ≤ 1 is the distance from critical.
    """
    blocks = local, up, down, real, gap
    return cyclic_reduction(*blocks) if limit is None else fixed_point(*blocks, limit)


@censor.defjvp
def _censor_slope(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Differentiate the equation for U, not the iteration.

    With U = local + up·G and G·e = e, the slope X of up·G solves

        X = up′·G + R·(down′ + local′·G − diag((up′ + down′ + local′)·e)·G) + R·X·G,    X·e = up′·e.

    Its series is summed by doubling. Once the rows of Gᵏ agree on g, the rest is Rᵏ·up′·e·g.
    """
    (_, up, down, real, _, _), (d_local, d_up, d_down, *_) = primals, tangents
    u, d_local = censor(*primals), jnp.broadcast_to(d_local, up.shape)
    stay, rising, d_rising = sojourn(u, row_sums(down)), row_sums(up), row_sums(d_up)
    r, g = product(up, stay), product(stay, down)
    leaving = (d_rising + row_sums(d_down + d_local))[:, None] * g
    first = product(d_up, g, product(r, product(d_local, g, d_down - leaving)))

    def unsettled(state: tuple[Array, ...]) -> Array:
        number, _, r, g = state
        excess = product(r, rising[:, None]) * _spread(g, g[-1:], real)[None] - 1e-12 * u
        return (number < ROUNDS) & column_peaks(_exceeds(excess, real)).any()

    def double(state: tuple[Array, ...]) -> tuple[Array, ...]:
        number, total, r, g = state
        total = product(r, product(total, g), total)
        return number + 1, total, product(r, r), product(g, g)

    start: tuple[Array, ...] = jnp.array(0), first, r, g
    _, total, r, g = lax.while_loop(unsettled, double, start)
    return u, d_local + total + product(r, d_rising[:, None]) * g[-1:]


def cyclic_reduction(
    local: Matrix, up: Matrix, down: Matrix, real: PhaseMask, gap: Lanes
) -> Matrix:
    """Remove every other level until the rest is negligible or of rank one (Bini and Meini).

    What is still missing from U is up·G, and each row of G is a mixture of the normalised
    rows of `down`. So it is (up·e)·g for any such mixture g, to within the spread of those rows:
    an entrywise bound, which closes as soon as the phases have mixed, however small the gap.
    """
    tolerance = jnp.maximum(1e-12 * gap, 1e-15)[None, None]

    def mixture(state: _Round) -> Array:
        # All rows together, because any single one can underflow to zero.
        total = weigh(real.astype(float), state.down)
        return (total / total.sum(0, keepdims=True))[None]

    def closed(state: _Round) -> Array:
        return state.u + state.rising[:, None] * mixture(state)

    def unsettled(state: _Round) -> Array:
        rows = state.down * (1 / state.falling)[:, None]
        spread = _spread(rows, mixture(state), real & (state.falling > TINY))
        excess = state.rising[:, None] * spread[None] - tolerance * closed(state)
        return (state.number < ROUNDS) & (column_peaks(_exceeds(excess, real))).any()

    def halve(state: _Round) -> _Round:
        count, u, from_below, up, down, rising, falling = state
        stay = sojourn(u + from_below, rising + falling)
        rise, fall = product(stay, up), product(stay, down)
        u, from_below = product(up, fall, u), product(down, rise, from_below)
        up, down = product(up, rise), product(down, fall)
        return _Round(count + 1, u, from_below, up, down, row_sums(up), row_sums(down))

    u, from_below = jnp.broadcast_to(local, up.shape), jnp.zeros_like(up)
    start = _Round(jnp.array(0), u, from_below, up, down, row_sums(up), row_sums(down))
    return closed(lax.while_loop(unsettled, halve, start))


def fixed_point(
    local: Matrix, up: Matrix, down: Matrix, real: PhaseMask, gap: Lanes, limit: Array
) -> Matrix:
    """The classical iteration R ← −(F + R²D)L⁻¹ from R = 0, for at most `limit` steps.

    Near the threshold it crawls, so a small step proves nothing. R rises towards a limit
    with R·down·e = up·e, and what is missing from that balance is the true error.
    Lanes that have not converged come back as NaN.
    """
    tolerance = 1e-10 * gap + 2e-15
    stay = sojourn(jnp.broadcast_to(local, up.shape), row_sums(up + down))
    rising = row_sums(up)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, _, r, returns = state
        better = product(product(r, returns, up), stay)
        returns = product(better, down)
        missing = rising - row_sums(returns) - tolerance[None] * rising
        moved = better - r - tolerance[None, None] * better
        done = ~column_peaks(_exceeds(jnp.maximum(missing[:, None], moved), real)).any(0)
        return steps + 1, done, better, returns

    zero = jnp.zeros_like(up)
    start: tuple[Array, ...] = jnp.array(0), jnp.zeros(gap.shape, bool), zero, zero
    _, done, _, returns = lax.while_loop(
        lambda state: (state[0] < limit) & ~state[1].all(), iterate, start
    )
    return jnp.where(done[None, None], local + returns, jnp.nan)
