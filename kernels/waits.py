"""The distribution of the wait, given the states that admitted EVs find.

Later arrivals never delay an EV. So one that finds n EVs and b full batteries follows a small
chain without cycles, and has started once n < min(b, S). Until then

    (n, b) → (n − 1, b − 1) at ν·min(b, S)        (n, b) → (n, b + 1) at μ·min(B − b, C)

v(n, b) is the chance that it is still waiting. Where b > n, no battery can hold it up, so the last
level of these arrays stands for all higher ones too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import poisson
from kernels.shapes import Lanes, Matrix
from kernels.station import Station

# A percentile is sought in spans of this many expected jumps, and given up after this many spans.
SPAN, MOST_SPANS = 64.0, 2**14
_SPAN_TERMS, _BISECTIONS = 148, 64

Times = Float[Array, "_"]
Rows = Float[Array, "_ #lanes"]


class _Chain(NamedTuple):
    """The chance of each kind of jump from (n, b), and v at time 0."""

    rate: Lanes  # Of all jumps together.
    swap: Array
    charge: Array
    stay: Array
    waiting: Matrix


def _chain(station: Station, size: int, chargers: Lanes, batteries: Lanes) -> _Chain:
    n, b = jnp.arange(size)[:, None, None], jnp.arange(size)[None, :, None]
    bays, most = station.bays[None, None], jnp.minimum(chargers, batteries)
    rate = station.swap * station.bays + station.charge * most
    swap, charge = (station.swap / rate)[None, None], (station.charge / rate)[None, None]
    serving = jnp.minimum(b, bays)
    busy = jnp.clip(batteries[None, None] - b, 0, most[None, None]) * (b <= n)
    stay = swap * (bays - serving) + charge * (most[None, None] - busy)
    waiting = (n >= serving) & (n < station.capacity[None, None])
    return _Chain(rate, swap * serving, charge * busy, stay, waiting.astype(float))


def _jump(chain: _Chain, v: Matrix) -> Matrix:
    """v, one jump later."""
    swapped = jnp.pad(v[:-1, :-1], ((1, 0), (1, 0), (0, 0)))
    charged = jnp.pad(v[:, 1:], ((0, 0), (0, 1), (0, 0)))
    return chain.stay * v + chain.swap * swapped + chain.charge * charged


def _over(chain: _Chain, seen: Matrix, limits: Times) -> Rows:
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
        return v, (seen * v).sum((0, 1))

    return lax.scan(later, chain.waiting, jnp.diff(limits, prepend=0.0))[1]


def _percentiles(chain: _Chain, seen: Matrix, tails: Times) -> Rows:
    """The least time after which no more than each share in `tails` still waits."""
    weights, tail = poisson.weights(jnp.full(1, SPAN))[:_SPAN_TERMS], tails[:, None]

    def add_term(
        state: tuple[Matrix, Matrix], weight: Array
    ) -> tuple[tuple[Matrix, Matrix], Array]:
        v, mixture = state
        return (_jump(chain, v), mixture + weight[None, None] * v), (seen * v).sum((0, 1))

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
        inside = jnp.isinf(jumps) & ~((seen * v).sum((0, 1))[None] > tail)
        place = lax.cond(inside.any(), crossing, lambda _: jumps, shares)
        return count + 1, v, jnp.where(inside, count * SPAN + place, jumps)

    def is_open(state: tuple[Array, Matrix, Rows]) -> Array:
        return (state[0] < MOST_SPANS) & jnp.isinf(state[2]).any()

    unknown = jnp.where((seen * chain.waiting).sum((0, 1))[None] > tail, jnp.inf, 0.0)
    return (
        lax.while_loop(is_open, span, (jnp.array(0), chain.waiting, unknown))[2] / chain.rate[None]
    )


@jax.jit
def solve(
    station: Station, seen: Matrix, chargers: Lanes, batteries: Lanes, limits: Times, tails: Times
) -> Rows:
    """The share over each limit, and then the time for each tail: infinite if it was given up.

    `seen` is how often admitted EVs find (n, b), up to a factor. `batteries` may be infinite.
    """
    chain = _chain(station, len(seen), chargers, batteries)
    seen = seen / seen.sum((0, 1), keepdims=True)
    rows = [_over(chain, seen, limits)] if len(limits) else []
    rows += [_percentiles(chain, seen, tails)] if len(tails) else []
    return jnp.concatenate(rows) + 0 * seen[:1, 0]  # A failed solve stays NaN.
