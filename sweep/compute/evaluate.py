"""The one path from parameters to results, shared by every command and function."""

from typing import Any

import numpy as np

from kernels import bounds, walk
from sweep.compute import accuracy, chains, devices, simulate
from sweep.compute.chains import Grid
from sweep.parameters import RATES
from sweep.recipe import Recipe
from sweep.variables import CRITICAL, INVALID, METRICS, NOT_CONVERGED, OK, needs_chain

# Below this a value's derivative underflows before the value does.
_SMALLEST = 1e-290


def evaluate(recipe: Recipe, grid: Grid, device: Any = None) -> Grid:
    """The recipe's variables at every point, as arrays of the grid's shape.

    `grid` holds an array for each quantity, with rates in one unit of time. The arrays have
    the same number of dimensions and broadcast against each other.
    """
    shape = np.broadcast_shapes(*(values.shape for values in grid.values()))
    grid = {name: np.atleast_1d(values).astype(float) for name, values in grid.items()}
    if device is None:
        with devices.available("cpu") as found:
            return {
                k: v.reshape(shape + v.shape[max(len(shape), 1) :])
                for k, v in evaluate(recipe, grid, found[0]).items()
            }
    with devices.using(device), np.errstate(all="ignore"):
        valid, grid = _validate(grid)
        results, converged = _solve(recipe, grid)
        for name, change in _increments(recipe, grid, results).items():
            results[f"{name}_increment"] = change

    full = shape or (1,)
    status = np.full(full, OK, "int8")
    for mask, code in (converged, NOT_CONVERGED), (valid, INVALID):
        if not mask.all():
            np.copyto(status, code, where=~mask)
    failed = None if valid.all() and converged.all() else status != OK
    output = {"status": status.reshape(shape)}
    for variable in recipe.variables[1:]:
        values = results[variable.name]
        extra = values.shape[-1:] if variable.extra else ()
        if values.shape != full + extra:
            values = np.broadcast_to(values, full + extra).copy()
        if failed is not None:
            # The mode comes from the bounds, and stands even where the chain failed.
            blank = ~valid if variable.name == "mode" else failed
            np.copyto(values, variable.fill, where=blank[..., None] if extra else blank)
        output[variable.name] = values.reshape(shape + extra)
    return output


def _validate(grid: Grid) -> tuple[np.ndarray, Grid]:
    """Which points are inside the model, and a grid with harmless stand-ins for the others."""
    masks = [grid["capacity"] >= grid["swap_bays"]]
    grid = dict(grid)
    for name, values in grid.items():
        masks.append((values > 0) & (values < np.inf))
        if not masks[-1].all():
            grid[name] = np.where(masks[-1], values, values[masks[-1]].min(initial=1.0))
    valid = np.ones((1,) * masks[0].ndim, bool)
    for mask in masks:
        valid = valid if mask.all() else valid & mask
    if (grid["swap_bays"] > grid["capacity"]).any():
        grid["swap_bays"] = np.minimum(grid["swap_bays"], grid["capacity"])
    return valid, grid


def _queue(grid: Grid, slopes: bool) -> np.ndarray:
    """M/M/S/N over only the dimensions that it depends on."""
    inputs = np.broadcast_arrays(
        grid["arrival_rate"] / grid["swap_rate"], grid["capacity"], grid["swap_bays"]
    )
    count = inputs[0].size
    lanes = 64 if count <= 1024 else 2**20 if devices.accelerator_memory() else 8192
    flat = [np.pad(values.ravel(), (0, -count % lanes), "edge") for values in inputs]
    tiles = [
        walk.queue(*(values[start : start + lanes] for values in flat), slopes=slopes)
        for start in range(0, count, lanes)
    ]
    return np.concatenate(tiles, axis=1)[:, :count].reshape(-1, *inputs[0].shape)


def _solve(recipe: Recipe, grid: Grid) -> tuple[Grid, np.ndarray]:
    """The results, each over the dimensions it depends on, and where they can be trusted."""
    model, slopes = str(recipe.model), bool(recipe.elasticities)
    blocked, admitted, *by_load = _queue(grid, slopes)
    demand = grid["arrival_rate"] / grid["charge_rate"]
    results = bounds.compare(np, blocked, admitted, demand, grid["chargers"])
    threshold = results["charger_threshold"]
    derivatives = _bound_slopes(results, demand, grid["chargers"], *by_load) if slopes else {}
    converged = np.ones((1,) * demand.ndim, bool)

    if recipe.simulation:
        results |= simulate.solve(recipe.simulation, grid)
        converged = results["throughput"] > 0
    elif needs_chain(model, recipe.asked):
        limit = recipe.max_iterations if recipe.method == "fixed_point" else None
        solved = chains.solve(model, grid, threshold, slopes=slopes, limit=limit)
        if model == "asymptotic":
            del solved["blocking"]
        tolerance = accuracy.tolerance(np, model, grid["chargers"], threshold)
        converged = solved["residual"][0] <= tolerance
        for name, layers in solved.items():
            if METRICS[name].kind == "probability":
                np.minimum(layers[0], 1.0, out=layers[0])
            converged &= layers[0] >= 0
            results[name], derivatives[name] = layers[0], tuple(layers[1:])

    for name in recipe.elasticities:
        value = results[name]
        smooth = (value > _SMALLEST) & (value < np.inf)
        if accuracy.kinks_at_threshold(model, name):
            smooth = smooth & (results["mode"] != CRITICAL)
        value = np.where(smooth, value, np.nan)
        by_rate = np.empty((len(RATES), *value.shape))
        for slope, out in zip(derivatives[name], by_rate[1:], strict=True):
            np.divide(slope, value, out=out)
        np.subtract(METRICS[name].degree - by_rate[1], by_rate[2], out=by_rate[0])
        results[f"{name}_elasticity"] = np.moveaxis(by_rate, 0, -1)
    return results, converged


def _bound_slopes(
    results: Grid, demand: np.ndarray, chargers: np.ndarray, *by_load: np.ndarray
) -> dict[str, tuple[Any, ...]]:
    """The derivatives of the bounds' variables by ln ν and ln μ."""
    blocked, admitted = by_load
    charging, supply = results["mode"] < CRITICAL, chargers / demand
    return {
        "swap_bound": (-blocked, 0.0),
        "charge_bound": (0.0, -supply),
        "charger_threshold": (-demand * admitted, -results["charger_threshold"]),
        "bound_gap": (blocked, -supply),
        "blocking": (np.where(charging, 0.0, -blocked), np.where(charging, -supply, 0.0)),
    }


def _increments(recipe: Recipe, grid: Grid, results: Grid) -> Grid:
    """What one more of each resource changes. A new bay leaves the parking spaces as they are."""
    if not recipe.increments:
        return {}
    plain = recipe.model_copy(update={"metrics": recipe.increments, "elasticities": []})
    raised = {"swap_bays": ("swap_bays", "capacity"), "parking_spaces": ("capacity",)}
    changes: dict[str, list[np.ndarray]] = {name: [] for name in recipe.increments}
    for resource in recipe.extras["resource"]:
        more = {name: grid[name] + 1 for name in raised.get(resource, (resource,))}
        after, converged = _solve(plain, grid | more)
        for name in recipe.increments:
            changes[name].append(np.where(converged, after[name] - results[name], np.nan))
    return {name: np.stack(np.broadcast_arrays(*parts), -1) for name, parts in changes.items()}
