"""The distribution of the wait, given the states that admitted EVs find.

Later arrivals never delay an EV. So one that finds n EVs and b full batteries follows a small chain
without cycles: that of a station with those n EVs and no arrivals, until its own swap starts.

v(n, b) is the chance that it has not started. Where b > n, no battery can hold it up, so the last
level of these arrays stands for all higher ones too.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import poisson
from kernels.shapes import Lanes, Matrix
from kernels.station import Station

# A percentile is sought in spans of this many expected jumps, and given up after this many spans.
SPAN, MOST_SPANS = 64.0, 2**16
_SPAN_TERMS, _BISECTIONS = 148, 64
_TINY = 1e-290

Times = Float[Array, "_"]
Rows = Float[Array, "_ #lanes"]


class Moves(NamedTuple):
    """The rates at which a waiting EV leaves each state (n, b), or the chances of a jump."""

    swap: Any  # To (n − 1, b − 1).
    charge: Any  # To (n, b + 1).
    other_leaves: Any = 0.0  # To (n − 1, b).
    leaves: Any = 0.0  # It gives up, and so never starts.


def moves(station: Station, n: Any, b: Any, chargers: Any, batteries: Any) -> Moves:
    """The rates, on arrays of NumPy or of JAX. They are zero once it has started."""
    waits = station.must_wait(n, b) & (n < station.capacity)
    charges = station.charges(batteries - b, chargers) * (b <= n)
    found = Moves(waits * station.swaps(n, b), waits * charges)
    if (others := station.abandonments(n, b)) is None:
        return found
    own = station.abandonments(n + 1, b) - others
    return found._replace(other_leaves=waits * others, leaves=waits * own)


class _Chain(NamedTuple):
    """The chain, uniformised."""

    rate: Lanes  # Of all jumps together.
    chances: Moves
    stay: Matrix
    waiting: Matrix  # v at time 0.
    never: Matrix  # v in the end.


def _chain(station: Station, size: int, chargers: Lanes, batteries: Lanes) -> _Chain:
    n, b = jnp.arange(size)[:, None, None], jnp.arange(size)[None, :, None]
    own = station.spread(None, None)
    rates = moves(own, n, b, chargers[None, None], batteries[None, None])
    leaving = rates.swap + rates.charge + rates.other_leaves + rates.leaves
    rate = jnp.maximum(leaving.max((0, 1), keepdims=True), _TINY)

    def over(total: Array) -> Moves:
        return Moves._make(own / total if jnp.ndim(own) else own for own in rates)

    never = jnp.zeros_like(leaving)
    if jnp.ndim(rates.leaves):  # No path has more moves than this.
        path = over(jnp.maximum(leaving, _TINY))
        never = lax.fori_loop(0, 3 * size, lambda _, v: _moved(path, v), never)
    waiting = (own.must_wait(n, b) & (n < own.capacity)).astype(float)
    return _Chain(rate[0, 0], over(rate), (rate - leaving) / rate, waiting, never)


def _moved(chances: Moves, v: Matrix) -> Matrix:
    """v after a move, weighed by the chance of each."""
    swapped = jnp.pad(v[:-1, :-1], ((1, 0), (1, 0), (0, 0)))
    moved = chances.swap * swapped + chances.charge * jnp.pad(v[:, 1:], ((0, 0), (0, 1), (0, 0)))
    if jnp.ndim(chances.leaves):
        moved += chances.other_leaves * jnp.pad(v[:-1], ((1, 0), (0, 0), (0, 0))) + chances.leaves
    return moved


def _jump(chain: _Chain, v: Matrix) -> Matrix:
    """v, one jump later."""
    return chain.stay * v + _moved(chain.chances, v)


def _over(chain: _Chain, found: Matrix, limits: Times) -> Rows:
    """The share that waits longer than each of the ascending `limits`."""

    def later(v: Matrix, time: Array) -> tuple[Matrix, Lanes]:
        pieces = poisson.pieces(chain.rate * time)
        mean = chain.rate * time / pieces
        weights = poisson.weights(mean)

        def add_term(k: Array, state: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
            v, mixture = state
            return _jump(chain, v), mixture + weights[k][None, None] * v

        def piece(_: Array, v: Matrix) -> Matrix:
            return lax.fori_loop(0, poisson.terms(mean), add_term, (v, jnp.zeros_like(v)))[1]

        v = lax.fori_loop(0, pieces, piece, v)
        return v, (found * v).sum((0, 1))

    return lax.scan(later, chain.waiting, jnp.diff(limits, prepend=0.0))[1]


def _percentiles(chain: _Chain, found: Matrix, tails: Times) -> Rows:
    """The least time after which no more than each share in `tails` still waits."""
    weights, tail = poisson.weights(jnp.full(1, SPAN))[:_SPAN_TERMS], tails[:, None]

    def add_term(
        state: tuple[Matrix, Matrix], weight: Array
    ) -> tuple[tuple[Matrix, Matrix], Array]:
        v, mixture = state
        return (_jump(chain, v), mixture + weight[None, None] * v), (found * v).sum((0, 1))

    def crossing(shares: Rows) -> Rows:
        """Where in a span the mixture of `shares`, one for each jump, falls to `tail`."""

        def halve(_: Array, state: tuple[Rows, Array]) -> tuple[Rows, Array]:
            low, width = state

            def horner(total: Rows, k: Array) -> tuple[Rows, None]:
                return shares[k][None] - tail + total * (low + width) / (k + 1), None

            terms = jnp.arange(_SPAN_TERMS)
            excess = lax.scan(horner, jnp.zeros_like(low), terms, reverse=True)[0]
            return jnp.where(excess > 0, low + width, low), width / 2

        start = jnp.zeros((len(tails), shares.shape[1])), jnp.array(SPAN / 2)
        return lax.fori_loop(0, _BISECTIONS, halve, start)[0]

    def span(state: tuple[Array, Matrix, Rows]) -> tuple[Array, Matrix, Rows]:
        count, v, jumps = state
        (_, v), shares = lax.scan(add_term, (v, jnp.zeros_like(v)), weights)
        inside = jnp.isnan(jumps) & ~((found * v).sum((0, 1))[None] > tail)
        place = lax.cond(inside.any(), crossing, lambda _: jumps, shares)
        return count + 1, v, jnp.where(inside, count * SPAN + place, jumps)

    def is_open(state: tuple[Array, Matrix, Rows]) -> Array:
        return (state[0] < MOST_SPANS) & jnp.isnan(state[2]).any()

    unknown = jnp.where((found * chain.waiting).sum((0, 1))[None] > tail, jnp.nan, 0.0)
    unknown = jnp.where((found * chain.never).sum((0, 1))[None] >= tail, jnp.inf, unknown)
    return (
        lax.while_loop(is_open, span, (jnp.array(0), chain.waiting, unknown))[2] / chain.rate[None]
    )


@jax.jit
def solve(
    station: Station, found: Matrix, chargers: Lanes, batteries: Lanes, limits: Times, tails: Times
) -> Rows:
    """The share over each limit, and then the time for each tail.

    That is infinite if more than the tail never start, and NaN if it is too far to find.
    `found` is how often admitted EVs find (n, b), up to a factor. `batteries` may be infinite.
    """
    chain = _chain(station, len(found), chargers, batteries)
    found = found / found.sum((0, 1), keepdims=True)
    rows = [_over(chain, found, limits)] if len(limits) else []
    rows += [_percentiles(chain, found, tails)] if len(tails) else []
    return jnp.concatenate(rows) + 0 * found[:1, 0]  # A failed solve stays NaN.
