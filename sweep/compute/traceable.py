"""A metric as a JAX function, for users' own `jit`, `vmap` and `grad`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kernels import asymptotic, bounds, climb, finite
from kernels.station import Station
from sweep import limits
from sweep.compute import accuracy, shapes
from sweep.errors import InputError
from sweep.inputs.schema import validate
from sweep.parameters import QUANTITIES, lookup, spellings
from sweep.recipe import Recipe
from sweep.variables import CRITICAL, needs_chain


def metric(name: str, /, *, model: str | None = None, **parameters: Any) -> Array:
    """One metric of an exact model, traceable and differentiable by the rates or times.

    Parameters are bare numbers or arrays in one unit of time, and broadcast as in NumPy.
    `capacity` sets the size of the matrices, so it cannot be traced, nor `swap_bays` if
    `parking_spaces` is given instead. Points that are invalid or did not converge are NaN.
    Tracing needs 64-bit mode.

    >>> import jax, sweep
    >>> def blocking(load):
    ...     return sweep.metric("blocking", model="bounds", lam=load, nu=1, mu=1, N=1, S=1, C=9)
    >>> with jax.enable_x64(True):
    ...     float(jax.grad(blocking)(1.0))
    0.25
    """
    given: dict[str, tuple[str, Any]] = {}
    for key, value in parameters.items():
        parameter = lookup(key)
        if value is None:
            continue
        if parameter.quantity in given:
            raise InputError(f"{given[parameter.quantity][0]} and {key} give the same thing.")
        value = value if isinstance(value, jax.Array) else np.asarray(value)
        if value.dtype.kind not in "iuf":
            raise InputError(f"{key} must be a bare number or an array of them here.")
        traced = isinstance(value, jax.core.Tracer) and not jax.enable_x64.value
        if traced or (value.dtype.kind == "f" and value.dtype.itemsize < 8):
            raise InputError(
                f"{key} arrives rounded to 32 bits. Call jax.config.update('jax_enable_x64', True) "
                "first, or work inside `with jax.enable_x64(True):`."
            )
        given[parameter.quantity] = parameter.name, value
    recipe = validate(Recipe, {"model": model, "metrics": [name]}).resolve("batteries" in given)
    if recipe.model == "simulation" or not recipe.metrics:
        raise InputError("metric takes a numeric variable of bounds, asymptotic or finite.")
    for quantity in QUANTITIES if recipe.model == "finite" else QUANTITIES[:-1]:
        if quantity not in given:
            raise InputError(f"{' or '.join(spellings(quantity))} is missing.")

    written, capacity = given["capacity"]
    parts = [capacity, given["swap_bays"][1]] if written == "parking_spaces" else [capacity]
    if any(isinstance(part, jax.core.Tracer) for part in parts):
        raise InputError(f"{written} sets the size of the matrices, so it cannot be traced.")
    capacity = sum(np.asarray(part, float) for part in parts)
    limits.check_count("capacity", np.max(capacity), str(recipe.model))
    size = 0 if recipe.model == "bounds" else shapes.fine_size(np.max(capacity) + 1)

    with jax.enable_x64(True):
        values = {"batteries": jnp.ones(())}
        for quantity, (written, value) in (given | {"capacity": ("capacity", capacity)}).items():
            value = jnp.asarray(value, float)
            values[quantity] = 1 / value if written.endswith("_time") else value
        order = (*shapes.STATION, "chargers", "batteries")
        arrays = jnp.broadcast_arrays(*(values[quantity] for quantity in order))
        return _function(recipe.metrics[0], str(recipe.model), size)(*arrays)


def _solve(name: str, model: str, size: int, *inputs: Array) -> tuple[Array, Array]:
    """The metric in each lane, and whether it is smooth there."""
    valid = inputs[3] >= inputs[4]
    for k, values in enumerate(inputs):
        valid &= (values > 0) & (values < jnp.inf)
        if k >= 3:
            valid &= (values == jnp.round(values)) & (values <= limits.STOCK[model])
    *rest, chargers, batteries = (jnp.where(valid, values, 1.0) for values in inputs)
    station = Station(*rest)
    queue = bounds.queue(station.arrival / station.swap, station.capacity, station.bays)
    demand = station.arrival / station.charge
    results = bounds.compare(jnp, queue.blocked, queue.admitted, demand, chargers)
    threshold = jax.lax.stop_gradient(results["charger_threshold"])
    if needs_chain(model, [name]):
        lanes = len(valid)
        if model == "finite":
            _, solved = finite.solve(station, finite.begin(size, lanes), chargers, batteries)
        else:
            _, solved = asymptotic.solve(station, climb.ground(size, lanes), chargers, threshold)
        valid &= solved.residual <= accuracy.tolerance(jnp, model, chargers, threshold)
        results = results | solved._asdict()
    value = results[name]
    if name.startswith("p_"):
        value = value - jax.lax.stop_gradient(jnp.maximum(value - 1, 0.0))
    kinked = (results["mode"] == CRITICAL) & accuracy.kinks_at_threshold(model, name)
    return jnp.where(valid, value, jnp.nan), valid & ~kinked & jnp.isfinite(value)


def _in_lanes(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of 1-D arrays take any shape, and have `vmap` add lanes to it."""

    @jax.custom_batching.custom_vmap
    def folded(*arrays: Array) -> Any:
        results = function(*(array.ravel() for array in arrays))
        return jax.tree.map(lambda result: result.reshape(arrays[0].shape), results)

    @folded.def_vmap
    def batched(count: int, is_batched: list[bool], *arrays: Array) -> Any:
        pairs = zip(arrays, is_batched, strict=True)
        results = folded(
            *(a if has else jnp.broadcast_to(a, (count, *a.shape)) for a, has in pairs)
        )
        return results, jax.tree.map(lambda _: True, results)

    return folded


@cache
def _function(name: str, model: str, size: int) -> Callable[..., Array]:
    """Reverse mode cannot pass the kernels' loops, so slopes come from forward mode."""

    @_in_lanes
    def with_slopes(*inputs: Array) -> tuple[Array, list[Array]]:
        def shifted(shift: Array) -> tuple[Array, tuple[Array, Array]]:
            rates = (rate * (1 + shift[k]) for k, rate in enumerate(inputs[:3]))
            value, smooth = _solve(name, model, size, *rates, *inputs[3:])
            return value, (value, smooth)

        slopes, (value, smooth) = jax.jacfwd(shifted, has_aux=True)(jnp.zeros(3))
        return value, [jnp.where(smooth, slopes[:, k] / inputs[k], jnp.nan) for k in range(3)]

    @jax.custom_jvp
    def function(*inputs: Array) -> Array:
        return _in_lanes(lambda *lanes: _solve(name, model, size, *lanes)[0])(*inputs)

    @function.defjvp
    def derivative(inputs: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Any]:
        value, slopes = with_slopes(*inputs)
        return value, sum(slope * tangent for slope, tangent in zip(slopes, tangents, strict=False))

    return jax.jit(function)
