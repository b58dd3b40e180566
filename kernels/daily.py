"""Take the finite chain through a day, in segments within which demand is steady.

A state is (b, n): b full batteries and n EVs. A lane's states past its own B or N stay empty.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import poisson
from kernels.shapes import Lanes
from kernels.station import Station

States = Float[Array, "levels phases lanes"]


def _moved(flow: States, levels: int, phases: int) -> States:
    """What arrives in each state, if `flow` leaves each by this many levels and phases."""
    return lax.pad(flow, 0.0, [(levels, -levels, 0), (phases, -phases, 0), (0, 0, 0)])


def _segment(
    station: Station, chargers: Lanes, batteries: Lanes, start: States, duration: Array
) -> tuple[States, States]:
    """The distribution after `duration`, and its average over that time."""
    b, n = jnp.arange(start.shape[0])[:, None, None], jnp.arange(start.shape[1])[None, :, None]
    most = jnp.minimum(chargers, batteries)
    rate = station.arrival + station.swap * station.bays + station.charge * most
    arrival, swap, charge = (
        (own / rate)[None, None] for own in (station.arrival, station.swap, station.charge)
    )
    bays, most = station.bays[None, None], most[None, None]
    admits = (n < station.capacity[None, None]).astype(float)
    serving = jnp.minimum(jnp.minimum(n, b), bays)
    busy = jnp.clip(batteries[None, None] - b, 0, most)
    stay = arrival * (1 - admits) + swap * (bays - serving) + charge * (most - busy)

    pieces = poisson.pieces(rate * duration)
    mean = rate * duration / pieces
    at_end = poisson.weights(mean)
    # With k jumps in all, each of the k + 1 states lasts equally long on average.
    counts = jnp.arange(1, len(at_end) + 1)[:, None]
    on_average = lax.cumsum(at_end / counts, reverse=True) / pieces

    def add_term(k: Array, state: tuple[States, States, States]) -> tuple[States, States, States]:
        p, end, average = state
        jumped = stay * p + _moved(arrival * admits * p, 0, 1)
        jumped += _moved(swap * serving * p, -1, -1) + _moved(charge * busy * p, 1, 0)
        return jumped, end + at_end[k][None, None] * p, average + on_average[k][None, None] * p

    def piece(_: Array, state: tuple[States, States]) -> tuple[States, States]:
        p, average = state
        return lax.fori_loop(0, poisson.terms(mean), add_term, (p, jnp.zeros_like(p), average))[1:]

    return lax.fori_loop(0, pieces, piece, (start, jnp.zeros_like(start)))


@jax.jit
def day(
    station: Station,
    chargers: Lanes,
    batteries: Lanes,
    start: States,
    arrivals: Float[Array, "segments lanes"],
    durations: Float[Array, "segments"],  # noqa: F821
) -> Float[Array, "segments+1 levels phases lanes"]:
    """The average distribution in each segment, and then the one at the end of the last."""

    def through(p: States, segment: tuple[Array, Array]) -> tuple[States, States]:
        arrival, duration = segment
        return _segment(station._replace(arrival=arrival), chargers, batteries, p, duration)

    end, averages = lax.scan(through, start, (arrivals, durations))
    return jnp.concatenate([averages, end[None]])
