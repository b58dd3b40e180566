"""Simulate stations arrival by arrival, one replication in each lane.

EVs are served in order, so an EV's whole visit is known the moment it arrives (Kiefer and
Wolfowitz): it starts when it has arrived, a bay is free and a battery is full. No event queue is
needed, only the sorted times at which each space, bay, charger and battery is next free. Lists
are padded with infinity. Time averages are sums of overlaps with the measured window.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int

from kernels.shapes import Lanes
from kernels.station import Station
from kernels.stocks import AlwaysCharging, Scheduled, Sums, Swaps
from kernels.times import HOUR, Times, Window, occupy, overlap

# Waits are counted in bins of 1/64 octave, in units of 1/ν + 1/μ. Bin 0 holds the zeros.
BIN_BITS, LOWEST_OCTAVE, OCTAVES = 6, -32, 48
BINS = 1 + (OCTAVES << BIN_BITS)
NEVER = BINS - 1  # No wait reaches the last bin, so it holds the EVs that gave up.


class Sizes(NamedTuple):
    """The compiled lengths of the lists."""

    spaces: int
    bays: int
    chargers: int
    batteries: int


class Setup(NamedTuple):
    """What does not change during a run."""

    station: Station
    window: Window
    hours: Float[Array, " hours"]  # Those of the period, from 0; none without a profile.
    profile: Float[Array, "lanes parts"] | None
    schedule: Float[Array, "lanes pieces 2"]  # The stock target and the price; or no pieces.
    wait_limits: Float[Array, " limits"]


class Tally(NamedTuple):
    """Sums over the window."""

    blocked: Array
    admitted: Array
    left: Array
    wait: Array
    on_site: Array
    starved: Array  # time for which a free bay and an EV lacked a battery


class State(NamedTuple):
    spaces: Times
    bays: Times
    last_start: Lanes
    stock: AlwaysCharging | Scheduled
    tally: Tally
    hourly: Float[Array, "3 hours lanes"]  # blocked, admitted, wait; no hours without a profile
    late: Float[Array, "limits lanes"]
    histogram: Int[Array, "lanes bins"]


@partial(jax.jit, static_argnames=("sizes", "stocks_by_hour"))
def begin(
    setup: Setup, chargers: Lanes, batteries: Lanes, sizes: Sizes, stocks_by_hour: bool
) -> State:
    """An empty station with every battery full."""

    def free(size: int, count: Array) -> Array:
        return jnp.where(jnp.arange(size)[:, None] < count[None], 0.0, jnp.inf)

    zero, none = jnp.zeros_like(chargers), free(sizes.bays, 0 * chargers)
    lanes, parts = setup.schedule.shape[:2]
    swaps, sums = (
        Swaps(none, none),
        Sums(zero, zero, zero, zero, jnp.zeros((2, 24 * stocks_by_hour, lanes))),
    )
    stock: AlwaysCharging | Scheduled
    if parts:
        part, left = zero + HOUR * len(setup.hours) / parts, free(sizes.batteries, zero)
        stock = Scheduled(swaps, zero, left, chargers, batteries, setup.schedule, part, sums)
    else:
        idle, full = free(sizes.chargers, chargers), free(sizes.batteries, batteries)
        stock = AlwaysCharging(swaps, idle, full, sums)
    return State(
        free(sizes.spaces, setup.station.capacity),
        free(sizes.bays, setup.station.swap_bays),
        zero,
        stock,
        Tally._make([zero] * len(Tally._fields)),
        jnp.zeros((3, len(setup.hours), lanes)),
        jnp.zeros((len(setup.wait_limits), lanes)),
        jnp.zeros((lanes, BINS), jnp.int32),
    )


class Arrival(NamedTuple):
    now: Array
    swap_time: Array
    charge_time: Array
    patience: Array | None
    vehicle: Array | None  # Which of the fleet is due. The lowest stand for those on site.


def _arrive(window: Array, state: State, arrival: Arrival) -> tuple[State, Array]:
    """The state after an arrival, and its wait: infinite if it gave up, and −1 if not counted."""
    now, swap_time, charge_time, patience, vehicle = arrival
    comes = now < window[1]
    if vehicle is not None:
        comes &= vehicle >= ((state.spaces > now[None]) & (state.spaces < jnp.inf)).sum(0)
    admitted = (state.spaces[0] <= now) & comes
    turn = jnp.maximum(jnp.maximum(now, state.bays[0]), state.last_start)
    deadline = now + (jnp.inf if patience is None else patience)
    stock, start = state.stock.ready(admitted, window, state.bays[0], turn, deadline)
    # An EV that gives up has held a space, and nothing else.
    stop = jnp.minimum(start, deadline)
    swaps = admitted & (stop == start)
    end = jnp.where(swaps, start + swap_time, jnp.inf)
    leaves = jnp.where(swaps, end, stop)
    stock = stock.swap(swaps, end, charge_time)

    counted = (now >= window[0]) & comes
    entered = counted & admitted
    wait = jnp.where(entered, stop - now, 0.0)
    visit = (counted & ~admitted).astype(float), entered.astype(float), wait
    spans = overlap(now, leaves, window, admitted), overlap(turn, stop, window, admitted)
    added = *visit[:2], (entered & ~swaps).astype(float), wait, *spans
    hourly = state.hourly
    if hourly.size:
        hours = hourly.shape[1]
        hour = jnp.arange(float(hours))[:, None] == jnp.floor(now % (hours * HOUR) / HOUR)[None]
        hourly += jnp.where(hour[None], jnp.stack(visit)[:, None], 0.0)
    return state._replace(
        spaces=occupy(state.spaces, leaves, admitted),
        bays=occupy(state.bays, end, swaps),
        last_start=jnp.where(admitted, jnp.maximum(stop, state.last_start), state.last_start),
        stock=stock,
        tally=Tally(*(old + new for old, new in zip(state.tally, added, strict=True))),
        hourly=hourly,
    ), jnp.where(entered, jnp.where(swaps, wait, jnp.inf), -1.0)


def _clock(
    period: float, steady: Float[Array, " arrivals"], profile: Float[Array, " parts"]
) -> Array:
    """Stretch the times of steady arrivals so that their rate follows the period's `profile`."""
    edges = jnp.concatenate([jnp.zeros(1), jnp.cumsum(profile)])
    periods, part = jnp.divmod(steady, period)
    demand = jnp.minimum(part / period * edges[-1], jnp.nextafter(edges[-1], 0.0))
    slot = jnp.searchsorted(edges, demand, side="right") - 1
    return (periods + (slot + (demand - edges[slot]) / profile[slot]) / len(profile)) * period


@partial(jax.jit, donate_argnames="state")
def advance(
    setup: Setup, state: State, draws: Float[Array, "streams arrivals lanes"]
) -> tuple[State, Array]:
    """Take in the next arrivals, and say whether every lane has passed the window's end.

    `draws` has the times of arrivals at rate 1, swap and charge times with mean 1, and then an
    exponential number for each optional parameter.
    """
    station, window = setup.station, setup.window
    now = draws[0] / station.arrival_rate[None]
    if setup.profile is not None:
        now = jax.vmap(partial(_clock, HOUR * len(setup.hours)), (1, 0), 1)(now, setup.profile)
    rates = station.swap_rate, station.charge_rate, station.abandon_rate
    spans = (None if rate is None else draws[k] / rate[None] for k, rate in enumerate(rates, 1))
    vehicle = None if station.fleet is None else station.fleet[None] * jnp.exp(-draws[4])
    times = Arrival._make((now, *spans, vehicle))
    moving, waits = lax.scan(
        partial(_arrive, window), state._replace(histogram=jnp.zeros(0)), times
    )
    late = state.late + (waits[None] > setup.wait_limits[:, None, None]).sum(1)

    # A float's leading bits are its octave and its place within that.
    bits = lax.bitcast_convert_type(waits / wait_unit(station)[None], jnp.int64) >> (52 - BIN_BITS)
    bins = jnp.clip(bits - ((1023 + LOWEST_OCTAVE) << BIN_BITS) + 1, 1, BINS - 1)
    lanes = jnp.arange(waits.shape[1])[None]
    histogram = state.histogram.at[lanes, jnp.where(waits > 0, bins, 0)].add(
        (waits >= 0).astype(jnp.int32)
    )
    return moving._replace(histogram=histogram, late=late), (now[-1] >= window[1]).all()


def wait_unit(station: Station) -> Array:
    """The time in which the histogram's bins are measured."""
    return 1 / station.swap_rate + 1 / station.charge_rate


@jax.jit
def finish(setup: Setup, state: State) -> dict[str, Array]:
    """Account for the batteries of the last swaps, and return every sum, with the lanes last."""
    return {
        **state.tally._asdict(),
        **state.stock.finish(setup.window)._asdict(),
        "arrivals_by_hour": state.hourly,
        "late": state.late,
        "histogram": state.histogram.T,
    }
