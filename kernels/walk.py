"""The compiled entry points: a tile of stations, each walking through a list of points."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels import arrivals, bounds, climb, waits
from kernels import asymptotic as limit_kernel
from kernels import finite as finite_kernel
from kernels.shapes import Lanes
from kernels.station import REWARDS, Station

# What a lane keeps from one point to the next, and the derivatives of that if they are wanted.
State = tuple[Any, Any]
# Each point's C, with its B or its threshold.
Points = Float[Array, "steps 2 lanes"]
# The values; then, if the state carries derivatives, theirs by the logarithm of each rate but λ.
Solved = Float[Array, "steps layers results lanes"]
Solver = Callable[[Station, Any, Array, Array], tuple[Any, Any]]


def _slopes(function: Callable[..., Any], station: Station, progress: Any, tangents: Any) -> Any:
    """The value of `function`, and its derivatives on a new first axis.

    Rescaling time changes nothing but units, so those by the other rates determine that by ln λ.
    """
    rates = {name: getattr(station, name) for name in station.rates[1:]}

    def at(rates: dict[str, Array], progress: Any) -> Any:
        return function(station._replace(**rates), progress)

    def along(weights: Array, tangent: Any) -> Any:
        direction = {name: rate * weights[k] for k, (name, rate) in enumerate(rates.items())}
        return jax.jvp(at, (rates, progress), (direction, tangent))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(rates)), tangents)


def _state(progress: Any, slopes: int) -> State:
    tangents = jax.tree.map(lambda x: jnp.zeros((slopes, *x.shape)), progress) if slopes else None
    return progress, tangents


@partial(jax.jit, static_argnames=("size", "lanes", "slopes"))
def begin_finite(size: int, lanes: int, slopes: int) -> State:
    """The state that `finite` starts from, with so many `slopes`: no level climbed."""
    return _state(finite_kernel.begin(size, lanes), slopes)


@partial(jax.jit, static_argnames=("size", "lanes", "slopes"))
def begin_asymptotic(size: int, lanes: int, slopes: int) -> State:
    """The state that `asymptotic` starts from."""
    return _state(climb.ground(size, lanes), slopes)


def _named(solve: Solver, names: tuple[str, ...]) -> Solver:
    def in_order(*arguments: Any) -> tuple[Any, Any]:
        progress, metrics = solve(*arguments)
        return progress, [metrics[name] for name in names]

    return in_order


def metric_names(station: Station) -> tuple[str, ...]:
    """The results of `finite` and `asymptotic`, in order."""
    alike = jax.tree.map(lambda _: 1.0, station)
    return tuple(alike.metrics([1.0] * REWARDS, 1.0, 1.0))


@jax.jit
def finite(station: Station, state: State, points: Points, count: Array) -> tuple[State, Solved]:
    """Solve the first `count` of `points`, C with B, and return the state to go on from."""
    names = metric_names(station)
    return _walk(_named(finite_kernel.solve, names), len(names), station, state, points, count)


@jax.jit
def asymptotic(
    station: Station, state: State, points: Points, count: Array, limit: Array | None
) -> tuple[State, Solved]:
    """The same for C with the threshold. A `limit` selects the fixed point, and caps its steps."""
    names, solve = metric_names(station), partial(limit_kernel.solve, limit=limit)
    return _walk(_named(solve, names), len(names), station, state, points, count)


@partial(jax.jit, static_argnames=("size", "lanes"))
def begin_waits(size: int, lanes: int) -> State:
    """The state that `steady_waits` starts from."""
    return _state(arrivals.begin(size, lanes), 0)


@partial(jax.jit, static_argnames="unlimited")
def steady_waits(
    station: Station,
    state: State,
    points: Points,
    count: Array,
    limits: waits.Times,
    tails: waits.Times,
    unlimited: bool,
) -> tuple[State, Solved]:
    """The results of `kernels.waits.solve`, for points as `asymptotic` or `finite` takes them."""

    def solve(station: Station, progress: Any, chargers: Array, second: Array) -> tuple[Any, Any]:
        if unlimited:
            found = arrivals.asymptotic(station, len(progress.full.back), chargers, second)
            # Where batteries never run out, the chargers play no part.
            chargers = jnp.where(bounds.sides(chargers, second)[0], chargers, 0.0)
            second = jnp.full_like(second, jnp.inf)
        else:
            progress, found = arrivals.finite(station, progress, chargers, second)
        return progress, waits.solve(station, found, chargers, second, limits, tails)

    return _walk(solve, len(limits) + len(tails), station, state, points, count)


def _walk(
    solve: Solver, results: int, station: Station, state: State, points: Points, count: Array
) -> tuple[State, Solved]:
    def visit(k: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        (progress, tangents), solved = carry

        def point(station: Station, progress: Any) -> tuple[Any, Array]:
            progress, metrics = solve(station, progress, points[k, 0], points[k, 1])
            return progress, jnp.asarray(metrics)[None]

        if tangents is None:
            progress, values = point(station, progress)
        else:
            (progress, values), (tangents, slopes) = _slopes(point, station, progress, tangents)
            values = jnp.concatenate([values, slopes[:, 0]])
        return (progress, tangents), lax.dynamic_update_index_in_dim(solved, values, k, 0)

    steps, _, lanes = points.shape
    blank = jnp.zeros((steps, 1 if state[1] is None else len(station.rates), results, lanes))
    return lax.fori_loop(0, count, visit, (state, blank))


@partial(jax.jit, static_argnames="slopes")
def queue(load: Lanes, capacity: Lanes, bays: Lanes, *, slopes: bool) -> Float[Array, "_ lanes"]:
    """The shares of EVs that M/M/S/N blocks and admits; then their derivatives by ln(λ/ν)."""

    def shares(load: Array) -> Array:
        return jnp.stack(bounds.queue(load, capacity, bays))

    return jnp.concatenate(jax.jvp(shares, (load,), (load,))) if slopes else shares(load)
