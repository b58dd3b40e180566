"""From a config to a study: gather the parameters, and refuse what cannot be run."""

import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sweep import limits
from sweep.errors import InputError, located
from sweep.inputs import arrays, axes, tables, units
from sweep.inputs.config import Config
from sweep.parameters import PARAMETERS, QUANTITIES, RATES, lookup, spellings
from sweep.recipe import Recipe
from sweep.study import Coordinate, Study, quantities
from sweep.variables import WITH_BATTERIES

Given = dict[str, axes.Axis | Coordinate]


def study(config: Config, prefix: str = "grid.") -> Study:
    """The study that a config means. `prefix` is where messages say that its parameters are."""
    return build(*gather(config, prefix), config.title, prefix)


def build(
    given: Given,
    labels: dict[str, Coordinate],
    recipe: Recipe,
    title: str | None,
    prefix: str,
    *,
    sampled: bool = False,
) -> Study:
    """Make the axes, once their sizes are known to be allowed. A `sampled` grid can be any size."""
    if not sampled:
        limits.check_points(
            math.prod(x.size or 1 for x in given.values() if isinstance(x, axes.Axis))
        )
    parameters = {}
    for name in (name for name in PARAMETERS if name in given):
        item = given[name]
        with located(prefix + name):
            values = item.values
        if PARAMETERS[name].kind == "count":
            limits.check_count(name, values.max(), str(recipe.model))
            values = values.astype(np.int64)
        if isinstance(item, Coordinate):
            parameters[name] = replace(item, values=values)
        else:
            parameters[name] = Coordinate((name,) * values.ndim, values, item.unit, item.log)
    sizes = arrays.sizes(parameters, labels)
    if not sampled:
        limits.check_points(math.prod(sizes.values()))
    result = Study(
        with_durations(recipe, parameters["arrival_rate"].unit is not None),
        sizes,
        {name: arrays.in_order(c, sizes) for name, c in parameters.items()},
        {name: arrays.in_order(c, sizes) for name, c in labels.items() if name not in parameters},
        title,
    )
    _check_values(result)
    return result


def gather(config: Config, prefix: str) -> tuple[Given, dict[str, Coordinate], Recipe]:
    """The parameters under their long names, the labels, and the recipe with its defaults."""
    given: Given = {}
    labels: dict[str, Coordinate] = {}
    places: dict[str, str] = {}

    def add(name: str, place: str, item: axes.Axis | Coordinate) -> None:
        for other in spellings(PARAMETERS[name].quantity):
            if other in given:
                raise InputError(f"{places[other]} and {place} give the same thing. Keep one.")
        given[name], places[name] = item, place

    if config.points is not None:
        table = str(config.points) if isinstance(config.points, Path) else "points"
        with located(table):
            columns, others = tables.read(config.points)
        for parameter, column in columns.items():
            coordinate = Coordinate(("point",), column.values, column.unit)
            add(parameter.name, f"column {parameter.name} of {table}", coordinate)
        others.setdefault("point", np.arange(column.size))
        labels = {name: Coordinate(("point",), values) for name, values in others.items()}

    xarray = sys.modules.get("xarray")
    for key, spec in config.grid.items():
        with located(prefix.rstrip(".")):
            parameter = lookup(key)
        with located(f"{prefix}{key}"):
            item: axes.Axis | Coordinate
            if xarray and isinstance(spec, xarray.DataArray):
                item = arrays.read(spec, parameter.kind, labels)
            else:
                item = axes.parse(spec, parameter.kind)
        add(parameter.name, f"{prefix}{key}", item)

    recipe = config.recipe().resolve("batteries" in given)
    needed = QUANTITIES if recipe.model in WITH_BATTERIES else QUANTITIES[:-1]
    missing = [" or ".join(spellings(q)) for q in needed if not set(spellings(q)) & set(given)]
    if missing:
        where = " under [grid]" if prefix else ""
        raise InputError(f"the {recipe.model} model also needs{where}: {'; '.join(missing)}.")
    _check_units(given, places)
    return given, labels, recipe


def _check_units(given: Given, places: dict[str, str]) -> None:
    timed = {name: item for name, item in given.items() if PARAMETERS[name].kind != "count"}
    bare = [name for name, item in timed.items() if item.unit is None]
    if len(bare) in (0, len(timed)):
        return
    name, other = bare[0], next(name for name in timed if name not in bare)
    item, kind = timed[name], PARAMETERS[name].kind
    first = f"{float(item.start if isinstance(item, axes.Range) else item.values.flat[0]):g}"
    shown = f" = {first}" if not isinstance(item, axes.Range) and item.values.size == 1 else ""
    raise InputError(
        f"{places[name]}{shown} has no unit, but {other} has one.\n"
        f'Write it as "{units.join(first, "h", kind)}" or "{units.join(first, "s", kind)}", '
        "or give all three rates without units."
    )


def with_durations(recipe: Recipe, has_units: bool) -> Recipe:
    """The recipe with the simulation's horizon and warm-up as plain numbers."""
    simulation = recipe.simulation
    if simulation is None:
        return recipe
    if not has_units and simulation.arrival_profile:
        raise InputError("simulation.arrival_profile spans a day, so the rates need units.")
    if not has_units and None in (simulation.horizon, simulation.warmup):
        raise InputError("the rates have no unit, so give simulation.horizon and warmup in theirs.")
    durations: dict[str, Any] = {}
    for key, default in ("horizon", "30 d"), ("warmup", "1 d"):
        with located(f"simulation.{key}"):
            value = getattr(simulation, key)
            durations[key] = units.duration(default if value is None else value, has_units)
    if not durations["horizon"]:
        raise InputError("simulation.horizon is 0.")
    if simulation.arrival_profile and durations["horizon"] < units.SECONDS["d"]:
        raise InputError("with an arrival_profile, simulation.horizon must be at least a day.")
    return recipe.model_copy(update={"simulation": simulation.model_copy(update=durations)})


def _check_values(study: Study) -> None:
    """Refuse a grid without a valid point, or past a limit, without building the grid."""
    model = str(study.recipe.model)
    uses = [d for coordinate in study.parameters.values() for d in coordinate.dims]
    shared = [d for d in study.sizes if uses.count(d) > 1]

    def best(name: str, most: bool = True) -> np.ndarray:
        """The largest or the least positive value, at each point of the shared dimensions."""
        c = study.parameters[name]
        own = tuple(k for k, d in enumerate(c.dims) if d not in shared)
        values = c.values.max(own) if most else np.where(c.values > 0, c.values, np.inf).min(own)
        return np.asarray(values)[tuple(slice(None) if d in c.dims else None for d in shared)]

    valid = np.array(True)
    for name in study.parameters:
        if name != "parking_spaces":
            valid = valid & (best(name) > 0)
        if not valid.any():
            raise InputError(f"the grid has no valid point: {name} must be above 0.")
    if "parking_spaces" in study.parameters:
        largest = (best("parking_spaces") + best("swap_bays")).max()
        limits.check_count("swap_bays + parking_spaces", largest, model)
    elif not (valid & (best("capacity") >= best("swap_bays", most=False))).any():
        raise InputError(
            "the grid has no valid point: capacity is below swap_bays everywhere. "
            "Capacity counts the EVs in the bays too; parking_spaces does not."
        )

    extremes = quantities(
        {
            name: (np.array([best(name).max(), best(name, most=False).min()]), c.unit)
            for name, c in study.parameters.items()
            if PARAMETERS[name].kind != "count"
        }
    )
    rates = np.concatenate([extremes[name] for name in RATES])
    if math.log(rates.max()) - math.log(rates.min()) > math.log(limits.RATE_RATIO[model]):
        raise InputError(
            f"the rates run from {rates.min():g} to {rates.max():g}, but the {model} model takes "
            f"a ratio of at most {limits.RATE_RATIO[model]:g}. Check their units."
        )
    if simulation := study.recipe.simulation:
        arrivals = extremes["arrival_rate"].max() * (simulation.horizon + simulation.warmup)
        if arrivals > limits.ARRIVALS:
            raise InputError(
                f"a replication would see {arrivals:.3g} arrivals, but the limit is "
                f"{limits.ARRIVALS:.0e}. Shorten simulation.horizon, and add replications."
            )
