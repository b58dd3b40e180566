"""The one path from parameters to results, shared by every command and function."""

from dataclasses import replace
from functools import partial

import numpy as np

from kernels import bounds
from sweep.backends.base import Backend
from sweep.backends.stations import reachable, station_of
from sweep.core.grid import Grid, usable
from sweep.core.variables import (
    BOTTLENECK,
    CRITICAL,
    INVALID,
    MODE,
    NO_MODE,
    NOT_CONVERGED,
    OK,
    STATUS,
)
from sweep.models import electricity, growth, rules, targets
from sweep.models.base import Problem, Slopes, Solution
from sweep.models.specification import Specification

# Each variable by name: the grid's shape, followed by the variable's own.
Results = dict[str, np.ndarray]

# Below this a value's derivative underflows before the value does.
_SMALLEST = 1e-290


def evaluate(spec: Specification, grid: Grid, backend: Backend) -> Results:
    """The specified variables at every point. Those without a result have their fill value.

    A variable that is the same along some axes may be a read-only view, which takes no memory.
    """
    shape = grid.shape
    grid = grid.map(lambda values: np.asarray(values if shape else values[None], float))
    with np.errstate(all="ignore"):
        valid, grid = _validate(grid)
        solution = _solve(spec, grid, backend)
        values = solution.values | _elasticities(spec, solution)
        values |= growth.increments(partial(_solve, backend=backend), spec, grid, solution)

    status = np.full(grid.shape, OK, "int8")
    failures = [
        (good, code)
        for good, code in (
            (solution.converged, NOT_CONVERGED),
            (solution.valid, INVALID),
            (valid, INVALID),
        )
        if not np.all(good)
    ]
    for good, code in failures:
        np.copyto(status, code, where=np.logical_not(good))
    values[STATUS.name] = status

    results = {}
    for variable in spec.variables:
        value = values[variable.name]
        if value.shape != grid.shape + variable.shape:
            value = np.broadcast_to(value, grid.shape + variable.shape)
        if failures and variable is not STATUS:
            value = np.require(value, requirements="W")
            # The mode comes from the bounds, and stands even where the model failed.
            value[status == INVALID if variable is MODE else status != OK] = variable.fill
        results[variable.name] = value.reshape(shape + variable.shape)
    return results


def _validate(grid: Grid) -> tuple[np.ndarray, Grid]:
    """Which points are inside the model, and a grid with harmless stand-ins for the others."""
    valid = np.array(True)
    for holds in grid.conditions().values():
        valid = valid if holds.all() else valid & holds
    if valid.all():
        return valid, grid
    for name, values in grid.quantities.items():
        if not (good := usable(name, values)).all():
            grid = grid.replace(**{name: np.where(good, values, values[good].min(initial=1.0))})
    if (grid.swap_bays > grid.capacity).any():
        grid = grid.replace(swap_bays=np.minimum(grid.swap_bays, grid.capacity))
    return valid, grid


def _bounds(grid: Grid, backend: Backend, slopes: bool) -> Solution:
    """The bounds and the mode, each over only the dimensions that it depends on."""
    inputs = np.broadcast_arrays(grid.arrival_rate / grid.swap_rate, grid.capacity, grid.swap_bays)
    load, capacity, bays = (values.ravel() for values in inputs)
    shares = backend.queue(load, capacity, bays, slopes).reshape(-1, *inputs[0].shape)
    blocked, admitted, *by_load = shares.copy()
    demand = grid.arrival_rate / grid.charge_rate
    values = bounds.compare(np, blocked, admitted, demand, grid.chargers)
    if not slopes:
        return Solution(values)
    # The load is λ/ν, so a derivative by ln ν is minus that by the load's logarithm.
    d_blocked, d_admitted = (-slope for slope in by_load)
    charging, supply = values["mode"] < CRITICAL, grid.chargers / demand
    return Solution(
        values,
        slopes={
            "swap_bound": Slopes(d_blocked, 0.0),
            "charge_bound": Slopes(0.0, -supply),
            "charger_threshold": Slopes(demand * d_admitted, -values["charger_threshold"]),
            "bound_gap": Slopes(-d_blocked, -supply),
            "blocking": Slopes(
                np.where(charging, 0.0, d_blocked), np.where(charging, -supply, 0.0)
            ),
        },
    )


def _threshold(grid: Grid, slopes: bool) -> Solution:
    """The charger threshold and the mode alone, for a station that the bounds do not hold for."""
    station, most = station_of(grid), int(grid.capacity.max())
    threshold = bounds.threshold(np, station, most)
    values = {"charger_threshold": threshold, "mode": bounds.mode(grid.chargers, threshold)}
    # A tiny imaginary step carries the derivative along, without a subtraction.
    step, varied = 1e-30j, station.rates[1:] if slopes else ()
    moved = (station._replace(**{name: grid.get(name) * (1 + step)}) for name in varied)
    by_rate = [bounds.threshold(np, own, most).imag / step.imag for own in moved]
    return Solution(values, slopes={"charger_threshold": by_rate})


def _solve(spec: Specification, given: Grid, backend: Backend) -> Solution:
    """Every variable that is asked for, the user's own included."""
    solve = partial(_solve_built_in, backend=backend)
    found = (
        growth.with_bottleneck(solve, spec, given)
        if BOTTLENECK.name in spec.asked
        else solve(spec, given)
    )
    if spec.derivation:
        found.values.update(spec.derivation.compute(spec.asked, found.values, given))
    return found


def _solve_built_in(spec: Specification, given: Grid, backend: Backend) -> Solution:
    """The bounds, what the model adds to them, and what follows from that."""
    # An axis that only formulas use, such as a price, is no reason to solve a station again.
    grid = reachable(given.as_chain()).with_own({n: given.own[n] for n in spec.model.own_in_use})
    slopes = bool(spec.options.elasticities)
    if not spec.model.has_bounds:
        found = Solution({MODE.name: np.full((1,) * grid.chargers.ndim, NO_MODE, "int8")})
    else:
        found = _threshold(grid, slopes) if grid.optional else _bounds(grid, backend, slopes)
    if spec.needs_solving:
        solved = grid.replace(threshold=found.values.get("charger_threshold"))
        own = spec.model.solve(Problem(spec.options, solved, spec.of_the_model, backend))
        found = replace(own, values=found.values | own.values, slopes=found.slopes | own.slopes)
    if "max_arrival_rate" in spec.asked:
        most = _largest_demand(spec, grid, backend)
        converged = found.converged & ~np.isnan(most)
        found = Solution(found.values | {"max_arrival_rate": most}, converged, found.slopes)
    return electricity.added(found, given, spec.asked) if given.outside else found


def _largest_demand(spec: Specification, grid: Grid, backend: Backend) -> np.ndarray:
    assert spec.options.targets

    def score(flat: Grid) -> targets.Scores:
        return targets.scores(evaluate(spec.for_targets, flat, backend))

    # The answer is the same all along an axis of demand.
    grid = grid.replace(arrival_rate=np.ones((1,) * grid.chargers.ndim))
    limits = spec.options.targets.limits(spec.options.has_units, "targets")
    return targets.largest_demand(score, grid, limits)


def _elasticities(spec: Specification, solution: Solution) -> Results:
    """Rescaling time changes only units, so those by the other rates determine the one by λ."""
    found = {}
    for name in spec.options.elasticities:
        value, slopes = solution.values[name], solution.slopes[name]
        smooth = rules.smooth(spec.model, name, value, solution.values["mode"])
        value = np.where(smooth & (value > _SMALLEST), value, np.nan)
        by_rate = np.empty((1 + len(slopes), *value.shape))
        by_rate[0] = spec.offered[name].degree
        for own, slope in zip(by_rate[1:], slopes, strict=True):
            by_rate[0] -= np.divide(slope, value, out=own)
        found[f"{name}_elasticity"] = np.moveaxis(by_rate, 0, -1)
    return found
