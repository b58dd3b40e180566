"""Take the finite chain through a day, in segments within which demand is steady.

A lane's states past its own N or B stay empty.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import poisson
from kernels.shapes import Lanes
from kernels.station import Station

States = Float[Array, "phases levels lanes"]


def _moved(flow: States, phases: int, levels: int) -> States:
    """What arrives in each state, if `flow` leaves each by this many phases and levels."""
    return lax.pad(flow, 0.0, [(phases, -phases, 0), (levels, -levels, 0), (0, 0, 0)])


def _segment(
    station: Station, chargers: Lanes, stock: Lanes, start: States, duration: Array
) -> tuple[States, States]:
    """The distribution after `duration`, and its average over that time."""
    n, b = jnp.arange(start.shape[0])[:, None, None], jnp.arange(start.shape[1])[None, :, None]
    own, wanted = station.spread(None, None), stock[None, None] - b
    # Padding has no probability, and must not set the pace of the jumps either.
    n = jnp.minimum(n, own.capacity)
    rates = {
        (1, 0): own.arrivals(n),
        (-1, -1): own.swaps(n, b),
        (0, 1): own.charges(wanted, chargers[None, None]),
        (-1, 0): own.abandonments(n, b),
    }
    moves = {step: rates for step, rates in rates.items() if rates is not None}
    leaving = sum(moves.values(), jnp.zeros_like(start))
    rate = leaving.max((0, 1), keepdims=True)
    chances, stay = {step: own / rate for step, own in moves.items()}, (rate - leaving) / rate

    pieces = poisson.pieces(rate[0, 0] * duration)
    mean = rate[0, 0] * duration / pieces
    at_end = poisson.weights(mean)
    # With k jumps in all, each of the k + 1 states lasts equally long on average.
    counts = jnp.arange(1, len(at_end) + 1)[:, None]
    on_average = lax.cumsum(at_end / counts, reverse=True) / pieces

    def add_term(k: Array, state: tuple[States, States, States]) -> tuple[States, States, States]:
        p, end, average = state
        jumped = sum((_moved(chance * p, *step) for step, chance in chances.items()), stay * p)
        return jumped, end + at_end[k][None, None] * p, average + on_average[k][None, None] * p

    def piece(_: Array, state: tuple[States, States]) -> tuple[States, States]:
        p, average = state
        return lax.fori_loop(0, poisson.terms(mean), add_term, (p, jnp.zeros_like(p), average))[1:]

    return lax.fori_loop(0, pieces, piece, (start, jnp.zeros_like(start)))


@jax.jit
def day(
    station: Station,
    chargers: Lanes,
    start: States,
    demand: Float[Array, "segments lanes"],
    stock: Float[Array, "segments lanes"],
    durations: Float[Array, "segments"],  # noqa: F821
) -> Float[Array, "segments+1 phases levels lanes"]:
    """The average distribution in each segment, and then the one at the end of the last.

    `demand` is each segment's arrival rate over the station's own, and `stock` the batteries that
    it keeps full or on charge: B, or a lower target.
    """

    def through(p: States, segment: tuple[Array, ...]) -> tuple[States, States]:
        factor, kept, duration = segment
        now = station._replace(arrival_rate=station.arrival_rate * factor)
        return _segment(now, chargers, kept, p, duration)

    end, averages = lax.scan(through, start, (demand, stock, durations))
    return jnp.concatenate([averages, end[None]])
