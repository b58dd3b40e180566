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

from kernels.shapes import LaneMask, Lanes
from kernels.station import Station

HOUR, DAY = 3600.0, 86400.0
# Waits are counted in bins of 1/64 octave, in units of 1/ν + 1/μ. Bin 0 holds the zeros.
BIN_BITS, LOWEST_OCTAVE, OCTAVES = 6, -32, 48
BINS = 1 + (OCTAVES << BIN_BITS)
NEVER = BINS - 1  # No wait reaches the last bin, so it holds the EVs that gave up.


# Ascending times, padded with infinity.
Times = Float[Array, "length lanes"]
Window = Float[Array, "2 lanes"]


class Sizes(NamedTuple):
    """The compiled lengths of the lists."""

    spaces: int
    bays: int
    chargers: int
    batteries: int


class Setup(NamedTuple):
    """What does not change during a run."""

    station: Station
    window: Window  # When measuring begins, and when it ends.
    profile: Float[Array, "lanes parts"] | None
    wait_limits: Float[Array, " limits"]


class Stock(NamedTuple):
    """The batteries. Swaps can end out of order, so a battery waits in `ending` until no
    earlier one can still appear, and only then is given its charger."""

    ending: Times  # when swaps under way end
    needs: Array  # the charge time of the battery that each will leave
    chargers: Times
    ready: Times
    depleted: Lanes  # battery-time spent depleted
    busy: Lanes  # time with no idle charger
    drained: Lanes  # batteries depleted at the window's end, less those at its start
    by_hour: Float[Array, "2 hours lanes"]  # battery-time depleted, and charging; or no hours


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
    stock: Stock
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
    idle, full = free(sizes.chargers, chargers), free(sizes.batteries, batteries)
    lanes = len(zero)
    return State(
        free(sizes.spaces, setup.station.capacity),
        free(sizes.bays, setup.station.swap_bays),
        zero,
        Stock(none, none, idle, full, zero, zero, zero, jnp.zeros((2, 24 * stocks_by_hour, lanes))),
        Tally._make([zero] * len(Tally._fields)),
        jnp.zeros((3, 0 if setup.profile is None else 24, lanes)),
        jnp.zeros((len(setup.wait_limits), lanes)),
        jnp.zeros((lanes, BINS), jnp.int32),
    )


def _later(times: Times) -> Times:
    return jnp.pad(times[1:], ((0, 1), (0, 0)), constant_values=jnp.inf)


def _earlier(times: Times) -> Times:
    return jnp.pad(times[:-1], ((1, 0), (0, 0)), constant_values=-jnp.inf)


def _occupy(times: Times, until: Lanes | float, mask: LaneMask) -> Times:
    """Replace the earliest time by the later `until`, keeping the list sorted."""
    until = jnp.where(mask, until, -jnp.inf)
    return jnp.minimum(jnp.maximum(times, until[None]), _later(times))


def _insert(times: Times, time: Lanes) -> Times:
    """Put `time` in its place, and drop the last entry, which is padding."""
    return jnp.minimum(jnp.maximum(_earlier(times), time[None]), times)


def _insert_beside(times: Array, time: Array, values: Array, value: Array) -> Array:
    """`values` with `value` put in where `time` falls among `times`."""
    moved = jnp.where(_earlier(times) <= time[None], value[None], _earlier(values))
    return jnp.where(times <= time[None], values, moved)


def _overlap(begin: Lanes, end: Lanes, window: Window, mask: LaneMask) -> Lanes:
    span = jnp.minimum(end, window[1]) - jnp.maximum(begin, window[0])
    return jnp.where(mask & (span > 0), span, 0.0)


def _overlap_by_hour(begin: Lanes, end: Lanes, window: Window) -> Float[Array, "24 lanes"]:
    def elapsed(time: Array) -> Array:
        """How much of each hour of the day has passed since time 0."""
        days, rest = jnp.divmod(jnp.clip(time, window[0], window[1])[None], DAY)
        return days * HOUR + jnp.clip(rest - HOUR * jnp.arange(24.0)[:, None], 0.0, HOUR)

    return elapsed(end) - elapsed(begin)


def _hand_over(stock: Stock, mask: LaneMask, window: Window) -> Stock:
    """Give the battery of the first swap to end the first charger to come free."""
    removed = stock.ending[0]
    plugged = jnp.maximum(removed, stock.chargers[0])
    full = jnp.where(mask, plugged + stock.needs[0], jnp.inf)
    chargers = _occupy(stock.chargers, full, mask)
    at_start, at_end = ((mask & (removed <= t) & (t < full)).astype(float) for t in window)
    by_hour = stock.by_hour
    if by_hour.size:
        spans = jnp.stack([_overlap_by_hour(since, full, window) for since in (removed, plugged)])
        by_hour += jnp.where(mask[None, None], spans, 0.0)
    return Stock(
        jnp.where(mask[None], _later(stock.ending), stock.ending),
        jnp.where(mask[None], _later(stock.needs), stock.needs),
        chargers,
        _insert(stock.ready, full),
        stock.depleted + _overlap(removed, full, window, mask),
        stock.busy + _overlap(plugged, chargers[0], window, mask),
        stock.drained + at_end - at_start,
        by_hour,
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
    # An EV that gives up has held a space, and nothing else.
    stop = start if patience is None else jnp.minimum(start, now + patience)
    swaps = admitted & (stop == start)
    end = jnp.where(swaps, start + swap_time, jnp.inf)
    leaves = jnp.where(swaps, end, stop)
    stock = stock._replace(
        ending=_insert(stock.ending, end),
        needs=_insert_beside(stock.ending, end, stock.needs, charge_time),
        ready=_occupy(stock.ready, jnp.inf, swaps),
    )

    counted = (now >= window[0]) & comes
    entered = counted & admitted
    wait = jnp.where(entered, stop - now, 0.0)
    visit = (counted & ~admitted).astype(float), entered.astype(float), wait
    spans = _overlap(now, leaves, window, admitted), _overlap(turn, stop, window, admitted)
    added = *visit[:2], (entered & ~swaps).astype(float), wait, *spans
    hourly = state.hourly
    if hourly.size:
        hour = jnp.arange(24.0)[:, None] == jnp.floor(now % DAY / HOUR)[None]
        hourly += jnp.where(hour[None], jnp.stack(visit)[:, None], 0.0)
    return state._replace(
        spaces=_occupy(state.spaces, leaves, admitted),
        bays=_occupy(state.bays, end, swaps),
        last_start=jnp.where(admitted, jnp.maximum(stop, state.last_start), state.last_start),
        stock=stock,
        tally=Tally(*(old + new for old, new in zip(state.tally, added, strict=True))),
        hourly=hourly,
    ), jnp.where(entered, jnp.where(swaps, wait, jnp.inf), -1.0)


def _clock(steady: Float[Array, " arrivals"], profile: Float[Array, " parts"]) -> Array:
    """Stretch the times of steady arrivals so that their rate follows the day's `profile`."""
    edges = jnp.concatenate([jnp.zeros(1), jnp.cumsum(profile)])
    days, part = jnp.divmod(steady, DAY)
    demand = jnp.minimum(part / DAY * edges[-1], jnp.nextafter(edges[-1], 0.0))
    slot = jnp.searchsorted(edges, demand, side="right") - 1
    return (days + (slot + (demand - edges[slot]) / profile[slot]) / len(profile)) * DAY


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
        now = jax.vmap(_clock, (1, 0), 1)(now, setup.profile)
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
    stock = lax.while_loop(
        lambda stock: (stock.ending[0] < jnp.inf).any(),
        lambda stock: _hand_over(stock, stock.ending[0] < jnp.inf, setup.window),
        state.stock,
    )
    return state.tally._asdict() | {
        "depleted": stock.depleted,
        "busy": stock.busy,
        "drained": stock.drained,
        "arrivals_by_hour": state.hourly,
        "stocks_by_hour": stock.by_hour,
        "late": state.late,
        "histogram": state.histogram.T,
    }
