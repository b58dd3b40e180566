"""Every compiled entry point, with abstract arguments: enough to lower it for any platform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from kernels import levels, simulation, walk
from kernels.station import Station

KERNELS = (
    "bounds",
    "bounds with slopes",
    "finite",
    "finite with slopes",
    "asymptotic",
    "asymptotic with slopes",
    "fixed point",
    "distribution",
    "simulation",
)


def _floats(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, "float64")


def call(name: str, size: int, lanes: int, steps: int = 16) -> tuple[Any, tuple[Any, ...]]:
    """A jitted function and its arguments, for `size` phases. The caller enables float64."""
    lane, count = _floats(lanes), jax.ShapeDtypeStruct((), "int64")
    station, slopes = Station._make([lane] * 5), name.endswith("slopes")
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    if name.startswith("bounds"):
        function, arguments = partial(walk.queue, slopes=slopes), (lane, lane, lane)
    elif name == "distribution":
        function, arguments = _levels, (station, _floats(size, size, lanes), lane)
    elif name == "simulation":
        function = partial(_simulate, simulation.Sizes(size, 2, 144, 144))
        arguments = station, lane, _floats(3, 1024, lanes), _floats(2), _floats(24)
    else:
        model = "finite" if name.startswith("finite") else "asymptotic"
        state = jax.eval_shape(
            partial(walk.begin, model=model, size=size, lanes=lanes, slopes=slopes)
        )
        limit = count if name == "fixed point" else None
        function = partial(walk.walk, model=model)
        arguments = station, state, _floats(steps, 2, lanes), count, limit
    return jax.jit(function), arguments


def _levels(station: Station, back: jax.Array, count: jax.Array) -> Any:
    steps = [levels.step(station, back, count, count, full) for full in (True, False)]
    return steps, levels.highest(station, back), levels.endless(station, back, count, count)


def _simulate(
    sizes: simulation.Sizes, station: Station, count: jax.Array, *inputs: jax.Array
) -> Any:
    state = simulation.begin(station, count, count, sizes, True)
    state, done = simulation.advance(station, state, *inputs)
    return state, done, simulation.finish(state.stock, inputs[1])
