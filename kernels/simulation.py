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

from kernels.station import Station

DAY = 86400.0
# Waits are counted in bins of 1/64 octave, in units of 1/ν + 1/μ. Bin 0 holds the zeros.
BIN_BITS, LOWEST_OCTAVE, OCTAVES = 6, -32, 48
BINS = 1 + (OCTAVES << BIN_BITS)


class Sizes(NamedTuple):
    """The compiled lengths of the lists."""

    spaces: int
    bays: int
    chargers: int
    batteries: int


class Stock(NamedTuple):
    """The batteries. Swaps can end out of order, so a battery waits in `ending` until no
    earlier one can still appear, and only then is given its charger."""

    ending: Array  # when swaps under way end
    needs: Array  # the charge time of the battery that each will leave
    chargers: Array
    ready: Array
    depleted: Array  # battery-time spent depleted
    busy: Array  # time with no idle charger


class Tally(NamedTuple):
    """Sums over the window."""

    blocked: Array
    admitted: Array
    wait: Array
    on_site: Array
    starved: Array  # time for which a free bay and an EV lacked a battery


class State(NamedTuple):
    spaces: Array
    bays: Array
    last_start: Array
    stock: Stock
    tally: Tally
    hourly: Array  # (3, 24, lanes): blocked, admitted, wait; no rows without a profile
    histogram: Array


@partial(jax.jit, static_argnames=("sizes", "hourly"))
def begin(station: Station, chargers: Array, batteries: Array, sizes: Sizes, hourly: bool) -> State:
    """An empty station with every battery full."""

    def free(size: int, count: Array) -> Array:
        return jnp.where(jnp.arange(size)[:, None] < count[None], 0.0, jnp.inf)

    zero, none = jnp.zeros_like(chargers), free(sizes.bays, 0 * chargers)
    idle, full = free(sizes.chargers, chargers), free(sizes.batteries, batteries)
    return State(
        free(sizes.spaces, station.capacity),
        free(sizes.bays, station.bays),
        zero,
        Stock(none, none, idle, full, zero, zero),
        Tally(zero, zero, zero, zero, zero),
        jnp.zeros((3, 24 * hourly, len(zero))),
        jnp.zeros((len(zero), BINS), jnp.int32),
    )


def _later(times: Array) -> Array:
    return jnp.pad(times[1:], ((0, 1), (0, 0)), constant_values=jnp.inf)


def _earlier(times: Array) -> Array:
    return jnp.pad(times[:-1], ((1, 0), (0, 0)), constant_values=-jnp.inf)


def _occupy(times: Array, until: Array | float, mask: Array) -> Array:
    """Replace the earliest time by the later `until`, keeping the list sorted."""
    until = jnp.where(mask, until, -jnp.inf)
    return jnp.minimum(jnp.maximum(times, until[None]), _later(times))


def _insert(times: Array, time: Array) -> Array:
    """Put `time` in its place, and drop the last entry, which is padding."""
    return jnp.minimum(jnp.maximum(_earlier(times), time[None]), times)


def _insert_beside(times: Array, time: Array, values: Array, value: Array) -> Array:
    """`values` with `value` put in where `time` falls among `times`."""
    moved = jnp.where(_earlier(times) <= time[None], value[None], _earlier(values))
    return jnp.where(times <= time[None], values, moved)


def _overlap(begin: Array, end: Array, window: Array, mask: Array) -> Array:
    span = jnp.minimum(end, window[1]) - jnp.maximum(begin, window[0])
    return jnp.where(mask & (span > 0), span, 0.0)


def _hand_over(stock: Stock, mask: Array, window: Array) -> Stock:
    """Give the battery of the first swap to end the first charger to come free."""
    removed = stock.ending[0]
    plugged = jnp.maximum(removed, stock.chargers[0])
    full = jnp.where(mask, plugged + stock.needs[0], jnp.inf)
    chargers = _occupy(stock.chargers, full, mask)
    return Stock(
        jnp.where(mask[None], _later(stock.ending), stock.ending),
        jnp.where(mask[None], _later(stock.needs), stock.needs),
        chargers,
        _insert(stock.ready, full),
        stock.depleted + _overlap(removed, full, window, mask),
        stock.busy + _overlap(plugged, chargers[0], window, mask),
    )


def _arrive(window: Array, state: State, draw: tuple[Array, ...]) -> tuple[State, Array]:
    now, swap_time, charge_time = draw
    admitted = (state.spaces[0] <= now) & (now < window[1])
    turn = jnp.maximum(jnp.maximum(now, state.bays[0]), state.last_start)

    def due(stock: Stock) -> Array:
        # The swap that frees this EV's bay, and any whose battery could be the first one full.
        sooner = (stock.ready[0] > turn) & (stock.ending[0] < stock.ready[0])
        return admitted & ((stock.ending[0] <= state.bays[0]) | sooner)

    stock = lax.while_loop(
        lambda stock: due(stock).any(),
        lambda stock: _hand_over(stock, due(stock), window),
        state.stock,
    )
    start = jnp.maximum(turn, stock.ready[0])
    end = jnp.where(admitted, start + swap_time, jnp.inf)
    stock = stock._replace(
        ending=_insert(stock.ending, end),
        needs=_insert_beside(stock.ending, end, stock.needs, charge_time),
        ready=_occupy(stock.ready, jnp.inf, admitted),
    )

    counted = (now >= window[0]) & (now < window[1])
    served = counted & admitted
    wait = jnp.where(served, start - now, 0.0)
    visit = (counted & ~admitted).astype(float), served.astype(float), wait
    spans = _overlap(now, end, window, admitted), _overlap(turn, start, window, admitted)
    hourly = state.hourly
    if hourly.size:
        hour = jnp.arange(24.0)[:, None] == jnp.floor(now % DAY / 3600)[None]
        hourly += jnp.where(hour[None], jnp.stack(visit)[:, None], 0.0)
    return state._replace(
        spaces=_occupy(state.spaces, end, admitted),
        bays=_occupy(state.bays, end, admitted),
        last_start=jnp.where(admitted, start, state.last_start),
        stock=stock,
        tally=Tally(*(old + new for old, new in zip(state.tally, visit + spans, strict=True))),
        hourly=hourly,
    ), jnp.where(served, wait, -1.0)


def _clock(steady: Array, profile: Array) -> Array:
    """Stretch the times of steady arrivals so that their rate follows the day's `profile`."""
    edges = jnp.concatenate([jnp.zeros(1), jnp.cumsum(profile)])
    days, part = jnp.divmod(steady, DAY)
    demand = jnp.minimum(part / DAY * edges[-1], jnp.nextafter(edges[-1], 0.0))
    slot = jnp.searchsorted(edges, demand.ravel(), side="right").reshape(demand.shape) - 1
    return (days + (slot + (demand - edges[slot]) / profile[slot]) / len(profile)) * DAY


@partial(jax.jit, donate_argnames="state")
def advance(
    station: Station, state: State, draws: Array, window: Array, profile: Array | None
) -> tuple[State, Array]:
    """Take in the next arrivals, and say whether every lane has passed the window's end.

    `draws` is (3, arrivals, lanes): the times of arrivals at rate 1, and swap and charge times
    with mean 1.
    """
    now = draws[0] / station.arrival[None]
    now = now if profile is None else _clock(now, profile)
    times = now, draws[1] / station.swap[None], draws[2] / station.charge[None]
    moving, waits = lax.scan(
        partial(_arrive, window), state._replace(histogram=jnp.zeros(0)), times
    )

    # A float's leading bits are its octave and its place within that.
    bits = lax.bitcast_convert_type(waits / wait_unit(station)[None], jnp.int64) >> (52 - BIN_BITS)
    bins = jnp.clip(bits - ((1023 + LOWEST_OCTAVE) << BIN_BITS) + 1, 1, BINS - 1)
    lanes = jnp.arange(waits.shape[1])[None]
    histogram = state.histogram.at[lanes, jnp.where(waits > 0, bins, 0)].add(
        (waits >= 0).astype(jnp.int32)
    )
    return moving._replace(histogram=histogram), (now[-1] >= window[1]).all()


def wait_unit(station: Station) -> Array:
    """The time in which the histogram's bins are measured."""
    return 1 / station.swap + 1 / station.charge


@jax.jit
def finish(stock: Stock, window: Array) -> Stock:
    """Account for the batteries of the last swaps."""
    return lax.while_loop(
        lambda stock: (stock.ending[0] < jnp.inf).any(),
        lambda stock: _hand_over(stock, stock.ending[0] < jnp.inf, window),
        stock,
    )
