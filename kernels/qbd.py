"""Two ways to censor the endless upper levels of a positive recurrent QBD.

Both return hat = A + R·down, the rates between the phases of one level with every excursion
above it folded in. R = up·sojourn(hat, down·e).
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
    """Within a level, `hat` has the excursions upwards so far, and `dips` those downwards."""

    number: Array
    hat: Matrix
    dips: Matrix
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
    arrivals: Matrix, up: Matrix, down: Matrix, real: PhaseMask, gap: Lanes, limit: Array | None
) -> Matrix:
    """hat, by cyclic reduction, or by the fixed point if it has a `limit` on its steps.

    `real` marks the phases that are not padding, and `gap` ≤ 1 is the distance from critical.
    """
    blocks = arrivals, up, down, real, gap
    return cyclic_reduction(*blocks) if limit is None else fixed_point(*blocks, limit)


@censor.defjvp
def _censor_slope(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Differentiate the equation for hat, not the iteration. A is constant.

    With G = sojourn(hat, down·e)·down, hat = A + up·G and G·e = e, the slope X of hat solves

        X = up′·G + R·(down′ − diag((up′ + down′)·e)·G) + R·X·G,    X·e = up′·e.

    Its series is summed by doubling. Once the rows of Gᵏ agree on g, the rest is Rᵏ·up′·e·g.
    """
    (_, up, down, real, _, _), (_, d_up, d_down, *_) = primals, tangents
    hat = censor(*primals)
    stay, rising, d_rising = sojourn(hat, row_sums(down)), row_sums(up), row_sums(d_up)
    rate, landing = product(up, stay), product(stay, down)
    leaving = (d_rising + row_sums(d_down))[:, None] * landing
    first = product(d_up, landing, product(rate, d_down - leaving))

    def unsettled(state: tuple[Array, ...]) -> Array:
        number, _, rate, landing = state
        excess = (
            product(rate, rising[:, None]) * _spread(landing, landing[-1:], real)[None]
            - 1e-12 * hat
        )
        return (number < ROUNDS) & column_peaks(_exceeds(excess, real)).any()

    def double(state: tuple[Array, ...]) -> tuple[Array, ...]:
        number, total, rate, landing = state
        total = product(rate, product(total, landing), total)
        return number + 1, total, product(rate, rate), product(landing, landing)

    start: tuple[Array, ...] = jnp.array(0), first, rate, landing
    _, total, rate, landing = lax.while_loop(unsettled, double, start)
    return hat, total + product(rate, d_rising[:, None]) * landing[-1:]


def cyclic_reduction(
    arrivals: Matrix, up: Matrix, down: Matrix, real: PhaseMask, gap: Lanes
) -> Matrix:
    """Remove every other level until the rest is negligible or of rank one.

    What is still missing from hat is up·G, and each row of G is a mixture of the normalised
    rows of `down`. So it is (up·e)·g for any such mixture g, to within the spread of those rows:
    an entrywise bound, which closes as soon as the phases have mixed, however small the gap.
    """
    tolerance = jnp.maximum(1e-12 * gap, 1e-15)[None, None]

    def landing(state: _Round) -> Array:
        # All rows together, because any single one can underflow to zero.
        total = weigh(real.astype(float), state.down)
        return (total / total.sum(0, keepdims=True))[None]

    def closed(state: _Round) -> Array:
        return state.hat + state.rising[:, None] * landing(state)

    def unsettled(state: _Round) -> Array:
        rows = state.down * (1 / state.falling)[:, None]
        spread = _spread(rows, landing(state), real & (state.falling > TINY))
        excess = state.rising[:, None] * spread[None] - tolerance * closed(state)
        return (state.number < ROUNDS) & (column_peaks(_exceeds(excess, real))).any()

    def halve(state: _Round) -> _Round:
        count, hat, dips, up, down, rising, falling = state
        stay = sojourn(hat + dips, rising + falling)
        rise, fall = product(stay, up), product(stay, down)
        hat, dips = product(up, fall, hat), product(down, rise, dips)
        up, down = product(up, rise), product(down, fall)
        return _Round(count + 1, hat, dips, up, down, row_sums(up), row_sums(down))

    hat, dips = jnp.broadcast_to(arrivals, up.shape), jnp.zeros_like(up)
    start = _Round(jnp.array(0), hat, dips, up, down, row_sums(up), row_sums(down))
    return closed(lax.while_loop(unsettled, halve, start))


def fixed_point(
    arrivals: Matrix, up: Matrix, down: Matrix, real: PhaseMask, gap: Lanes, limit: Array
) -> Matrix:
    """The classical iteration R ← −(F + R²D)L⁻¹ from R = 0, for at most `limit` steps.

    Near the threshold it crawls, so a small step proves nothing. R rises towards a limit
    with R·down·e = up·e, and what is missing from that balance is the true error.
    Lanes that have not converged come back as NaN.
    """
    tolerance = 1e-10 * gap + 2e-15
    stay = sojourn(jnp.broadcast_to(arrivals, up.shape), row_sums(up + down))
    rising = row_sums(up)

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        steps, _, rate, returns = state
        better = product(product(rate, returns, up), stay)
        returns = product(better, down)
        missing = rising - row_sums(returns) - tolerance[None] * rising
        moved = better - rate - tolerance[None, None] * better
        done = ~column_peaks(_exceeds(jnp.maximum(missing[:, None], moved), real)).any(0)
        return steps + 1, done, better, returns

    zero = jnp.zeros_like(up)
    start: tuple[Array, ...] = jnp.array(0), jnp.zeros(gap.shape, bool), zero, zero
    _, done, _, returns = lax.while_loop(
        lambda state: (state[0] < limit) & ~state[1].all(), iterate, start
    )
    return jnp.where(done[None, None], arrivals + returns, jnp.nan)
