"""Every compiled entry point, with abstract arguments: enough to lower it for any platform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from kernels import climb, daily, distribution, qbd, simulation, walk
from kernels.chain import Chain
from kernels.station import Station

KERNELS = (
    "bounds",
    "bounds with slopes",
    "finite",
    "finite with slopes",
    "asymptotic",
    "asymptotic with slopes",
    "fixed point",
    "finite waits",
    "asymptotic waits",
    "daily",
    "distribution",
    "simulation",
    "simulation under a schedule",
)


def _floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, "float64")


def call(name: str, size: int, lanes: int, steps: int = 16) -> tuple[Any, tuple[Any, ...]]:
    """A jitted function and its arguments, for `size` phases. The caller enables float64."""
    lane, count = _floats(lanes), jax.ShapeDtypeStruct((), "int64")
    station, slopes = Station(lane, lane, lane, lane, lane), name.endswith("slopes")
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    if name.startswith("bounds"):
        function, arguments = partial(walk.queue, slopes=slopes), (lane, lane, lane)
    elif name in _LOOPS:
        # Inside a loop of their own, as in a walk.
        matrix = _floats(size, size, lanes)
        function, arguments = partial(_repeated, _LOOPS[name]), (station, matrix, matrix, count)
    elif name == "daily":
        start, arrivals = _floats(size, 48, lanes), _floats(24, lanes)
        function, arguments = daily.day, (station, lane, start, arrivals, arrivals, _floats(24))
    elif name.endswith("waits"):
        state = jax.eval_shape(partial(walk.begin_waits, size, lanes))
        function = partial(walk.steady_waits, unlimited=name.startswith("asymptotic"))
        arguments = station, state, _floats(steps, 2, lanes), count, _floats(2), _floats(3)
    elif name == "distribution":
        function, arguments = _levels, (station, _floats(size, size, lanes), lane)
    elif name.startswith("simulation"):
        function = partial(_simulate, simulation.Sizes(size, 2, 144, 144))
        by_time = _floats(24), _floats(lanes, 24), _floats(lanes, 24 * ("schedule" in name), 2)
        setup = simulation.Setup._make((station, _floats(2, lanes), *by_time, _floats(2)))
        arguments = setup, lane, _floats(3, 1024, lanes)
    elif name.startswith("finite"):
        state = jax.eval_shape(partial(walk.begin_finite, size, lanes, 2 * slopes))
        function, arguments = walk.finite, (station, state, _floats(steps, 2, lanes), count)
    else:
        state = jax.eval_shape(partial(walk.begin_asymptotic, size, lanes, 2 * slopes))
        limit = count if name == "fixed point" else None
        function = walk.asymptotic
        arguments = station, state, _floats(steps, 2, lanes), count, limit
    return jax.jit(function), arguments


def _climb(station: Station, back: jax.Array, rewards: jax.Array) -> jax.Array:
    start = climb.Climb(0 * station.swap_bays, back, rewards[:, :8], station.arrival_rate)
    chain, far = Chain(station, len(back)), 9 * station.swap_bays
    level_at = partial(chain.full_level, chargers=station.capacity, batteries=2 * far)
    reached = climb.ascend(start, far, level_at, climb.chain_rewards(chain))
    return reached.back + reached.unit[None, None] * reached.rewards.sum(1, keepdims=True)


def _reduce(station: Station, up: jax.Array, down: jax.Array) -> jax.Array:
    chain = Chain(station, len(up))
    local = chain.ample_level(station.swap_bays).within
    return qbd.cyclic_reduction(local, up, down, chain.is_real, station.swap_rate)


def _repeated(
    loop: Callable[..., jax.Array], station: Station, a: jax.Array, b: jax.Array, count: jax.Array
) -> jax.Array:
    return jax.lax.fori_loop(0, count, lambda _, a: loop(station, a, b), a)


_LOOPS = {"a step of a climb": _climb, "a round of reduction": _reduce}


def _levels(station: Station, back: jax.Array, count: jax.Array) -> Any:
    steps = [distribution.step(station, back, count, count, count, full) for full in (True, False)]
    ends = (
        distribution.highest(station, back, count),
        distribution.endless(station, back, count, count),
    )
    return steps, ends


def _simulate(
    sizes: simulation.Sizes, setup: simulation.Setup, count: jax.Array, draws: jax.Array
) -> Any:
    state, done = simulation.advance(
        setup, simulation.begin(setup, count, count, sizes, True), draws
    )
    return done, simulation.finish(setup, state)
