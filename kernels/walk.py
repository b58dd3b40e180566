"""The compiled entry points: a tile of stations, each walking through a list of points."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernels import asymptotic, bounds, climb, finite
from kernels.station import Metrics, Station

Solver = Callable[..., tuple[Any, Metrics]]


def _slopes(function: Callable[..., Any], station: Station, progress: Any, tangents: Any) -> Any:
    """The value of `function`, and its derivatives by ln ν and ln μ on a new first axis.

    Rescaling time changes nothing but units, so these two determine the derivative by ln λ.
    """

    def at(swap: Array, charge: Array, progress: Any) -> Any:
        return function(station._replace(swap=swap, charge=charge), progress)

    def along(weights: Array, tangent: Any) -> Any:
        direction = station.swap * weights[0], station.charge * weights[1], tangent
        return jax.jvp(at, (station.swap, station.charge, progress), direction)

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(2), tangents)


@partial(jax.jit, static_argnames=("model", "size", "lanes", "slopes"))
def begin(*, model: str, size: int, lanes: int, slopes: bool) -> tuple[Any, Any]:
    """The state that `walk` starts from: no level climbed, and the derivatives of that."""
    progress = (finite.begin if model == "finite" else climb.ground)(size, lanes)
    tangents = jax.tree.map(lambda x: jnp.zeros((2, *x.shape)), progress) if slopes else None
    return progress, tangents


@partial(jax.jit, static_argnames="model")
def walk(
    station: Station, state: Any, points: Array, count: Array, limit: Array | None, *, model: str
) -> tuple[Any, Array]:
    """Solve the first `count` of `points`, and return the state to go on from.

    `points` is (steps, 2, lanes): C with B for `finite`, C with the threshold for
    `asymptotic`. The result is (steps, 1, metrics, lanes), or (steps, 3, metrics, lanes) with
    the derivatives by ln ν and ln μ if the state carries them.
    """
    solve: Solver = finite.solve if model == "finite" else partial(asymptotic.solve, limit=limit)

    def visit(k: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        (progress, tangents), results = carry

        def point(station: Station, progress: Any) -> tuple[Any, Array]:
            progress, metrics = solve(station, progress, points[k, 0], points[k, 1])
            return progress, jnp.stack(metrics)[None]

        if tangents is None:
            progress, values = point(station, progress)
        else:
            (progress, values), (tangents, slopes) = _slopes(point, station, progress, tangents)
            values = jnp.concatenate([values, slopes[:, 0]])
        return (progress, tangents), lax.dynamic_update_index_in_dim(results, values, k, 0)

    steps, _, lanes = points.shape
    results = jnp.zeros((steps, 1 if state[1] is None else 3, len(Metrics._fields), lanes))
    return lax.fori_loop(0, count, visit, (state, results))


@partial(jax.jit, static_argnames="slopes")
def queue(load: Array, capacity: Array, bays: Array, *, slopes: bool) -> Array:
    """The shares of EVs that M/M/S/N blocks and admits; then their derivatives by ln(λ/ν)."""

    def shares(load: Array) -> Array:
        return jnp.stack(bounds.queue(load, capacity, bays)[:2])

    return jnp.concatenate(jax.jvp(shares, (load,), (load,))) if slopes else shares(load)
