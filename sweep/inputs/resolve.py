"""From a config to a study: gather the parameters, and refuse what cannot be run."""

import itertools
import math
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sweep.core import limits, units
from sweep.core.grid import Grid, quantities
from sweep.core.options import Options, WaitLimits
from sweep.core.parameters import OPTIONAL, PARAMETERS, RATES, lookup, rates_with, spellings
from sweep.errors import InputError, located, warn
from sweep.inputs import arrays, axes, profiles, tables
from sweep.inputs.config import Config
from sweep.models.specification import Specification, check_count
from sweep.studies.study import Coordinate, Study

Given = dict[str, axes.Axis | Coordinate]


@dataclass(frozen=True)
class Gathered:
    """A config that has been read, but whose ranges have not been written out."""

    given: Given  # The parameters, under their long names.
    labels: dict[str, Coordinate]
    spec: Specification
    profile: Coordinate | None
    title: str | None
    prefix: str  # Where messages say that the parameters are.
    limits: dict[str, axes.Values]  # A plan's, for each row of `points`.


def study(config: Config, prefix: str = "grid.") -> Study:
    """The study that a config means. `prefix` is where messages say that its parameters are."""
    return build(gather(config, prefix))


def build(gathered: Gathered, *, sampled: bool = False) -> Study:
    """Make the axes, once their sizes are known to be allowed. A `sampled` grid can be any size."""
    given, labels, spec, profile = (
        gathered.given,
        gathered.labels,
        gathered.spec,
        gathered.profile,
    )
    if not sampled:
        limits.check_points(
            math.prod(x.size or 1 for x in given.values() if isinstance(x, axes.Axis))
        )
    parameters = {}
    for name in (name for name in PARAMETERS if name in given):
        item = given[name]
        with located(gathered.prefix + name):
            values = item.values
        if PARAMETERS[name].kind == "count" and PARAMETERS[name].default is None:
            check_count(name, values.max(), spec.model)
        if PARAMETERS[name].kind == "count" and values.max() < 2**53:
            values = values.astype(np.int64)
        if isinstance(item, Coordinate):
            parameters[name] = replace(item, values=values)
        else:
            parameters[name] = Coordinate((name,) * values.ndim, values, item.unit, item.log)
    sizes = arrays.sizes(parameters, labels, profile, spec)
    if not sampled:
        limits.check_points(math.prod(sizes.values()))
    result = Study(
        spec,
        sizes,
        {name: arrays.in_order(c, sizes) for name, c in parameters.items()},
        {name: arrays.in_order(c, sizes) for name, c in labels.items() if name not in parameters},
        gathered.title,
        profile and arrays.in_order(profile, sizes),
    )
    _check_values(result)
    return result


def gather(config: Config, prefix: str, *, for_plan: bool = False) -> Gathered:
    """Read the parameters, the labels and the profile, and fill in the options' defaults."""
    given: Given = {}
    labels: dict[str, Coordinate] = {}
    places: dict[str, str] = {}

    def add(name: str, place: str, item: axes.Axis | Coordinate) -> None:
        for other in spellings(PARAMETERS[name].quantity):
            if other in given:
                raise InputError(f"{places[other]} and {place} give the same thing. Keep one.")
        given[name], places[name] = item, place

    table, source = tables.Table(0), "points"
    if config.points is not None:
        if isinstance(config.points, tables.TableFile):
            source = str(config.points.file)
        with located(source):
            table = tables.read(config.points, for_plan=for_plan)
        for parameter, column in table.parameters.items():
            coordinate = Coordinate(("point",), column.values, column.unit)
            add(parameter.name, f"column {parameter.name} of {source}", coordinate)
        columns = table.labels | {"point": table.labels.get("point", np.arange(table.size))}
        labels = {name: Coordinate(("point",), values) for name, values in columns.items()}

    _warn_of_crossed_series(config.grid)
    xarray = sys.modules.get("xarray")
    for key, spec in config.grid.items():
        with located(prefix.rstrip(".")):
            parameter = lookup(key)
        with located(f"{prefix}{key}"):
            item: axes.Axis | Coordinate
            if xarray and isinstance(spec, xarray.DataArray):
                item = arrays.read(spec, parameter, labels)
            else:
                item = axes.parse(spec, parameter.kind, parameter.blank)
        add(parameter.name, f"{prefix}{key}", item)

    for name in given:
        if (other := PARAMETERS[name].relative_to) in OPTIONAL and other not in given:
            instead = PARAMETERS[name].quantity
            raise InputError(f"{places[name]} needs {other}. Give that too, or {instead} instead.")
    _check_units(given, places)
    has_units = any(item.unit for item in given.values())
    options, profile = _options(config, has_units), _profile(config, has_units, labels)
    spec = Specification.of(options, [*given, *["arrival_profile"] * bool(profile)], has_units)
    absent = [q for q in spec.model.parameters if not set(spellings(q)) & set(given)]
    if (
        table.size
        and not table.parameters
        and (absent or not (table.limits or (profile and profile.dims)))
    ):
        raise InputError(f"{source}: {_no_parameter(list(table.labels), absent)}")
    if absent:
        where, missing = " under [grid]" * bool(prefix), (" or ".join(spellings(q)) for q in absent)
        raise InputError(f"the {spec.model.name} model also needs{where}: {'; '.join(missing)}.")
    return Gathered(given, labels, spec, profile, config.title, prefix, table.limits)


def _no_parameter(columns: list[str], absent: list[str]) -> str:
    """What to say of a table whose columns are all labels."""
    listed = ", ".join(map(units.show, columns[:8]))
    if not absent:
        return (
            f"no header names a parameter; it has {listed}. Name the columns from "
            f"{', '.join(PARAMETERS)}, and separate them by commas, semicolons or tabs."
        )
    title = absent[0] + {"arrival_rate": " (1/d)"}.get(absent[0], " (1/h)" * (absent[0] in RATES))
    return (
        f"{absent[0]} is missing, and no header names a parameter; it has {listed}. Rename a "
        f'column, or map it: {{ file = "...", columns = {{ "{columns[-1]}" = "{title}" }} }}.'
    )


def _warn_of_crossed_series(grid: dict[str, object]) -> None:
    """Two columns of one DataFrame are more often meant row by row than crossed."""
    kind = getattr(sys.modules.get("pandas"), "Series", ())
    series: dict[str, Any] = {key: v for key, v in grid.items() if isinstance(v, kind)}
    for (key, one), (other_key, other) in itertools.combinations(series.items(), 2):
        if len(one) > 1 and one.index.equals(other.index):
            warn(
                f"{key} and {other_key} are Series with the same index, but are crossed into a "
                "grid of every pair. For one station a row, give their table as points."
            )
            return


def _options(config: Config, has_units: bool) -> Options:
    """The options with the wait limits read, and without the profile, which the study holds."""
    changes: dict[str, object] = {}
    if config.simulation:
        changes["simulation"] = config.simulation.model_copy(update={"arrival_profile": None})
    if config.wait_limits is not None:
        with located("wait_limits"):
            axis = axes.parse(config.wait_limits, "time")
            values = np.atleast_1d(axis.values).tolist()
            units.duration(units.join(values[-1], axis.unit, "time"), has_units)
            limits.check_option("their number", len(values), limits.WAIT_LIMITS)
        changes["wait_limits"] = WaitLimits(
            values=values, unit=axis.unit or "s" * has_units or None
        )
    return config.options().model_copy(update=changes)


def _profile(config: Config, has_units: bool, labels: dict[str, Coordinate]) -> Coordinate | None:
    inside = config.simulation.arrival_profile if config.simulation else None
    if inside is None and config.arrival_profile is None:
        return None
    if inside is not None and config.arrival_profile is not None:
        raise InputError("arrival_profile is given at the top and in [simulation]. Keep one.")
    key = "arrival_profile" if inside is None else "simulation.arrival_profile"
    if not has_units:
        raise InputError(f"{key} spans a day, so the rates need units.")
    with located(key):
        return profiles.read(config.arrival_profile if inside is None else inside, labels)


def _needs_unit(name: str, item: axes.Axis | Coordinate) -> bool:
    """A default is zero or endless, which is the same in any unit."""
    parameter = PARAMETERS[name]
    is_blank = not isinstance(item, axes.Range) and (item.values == parameter.blank).all()
    return parameter.kind != "count" and not is_blank


def _check_units(given: Given, places: dict[str, str]) -> None:
    timed = {name: item for name, item in given.items() if _needs_unit(name, item)}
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
        "or give all rates and times without units."
    )


def _check_values(study: Study) -> None:
    """Refuse a grid without a valid point, or past a limit, without building the grid."""
    model = study.spec.model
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
        parameter, values = PARAMETERS[name], study.parameters[name].values
        if parameter.relative_to and np.isinf(study.parameters[parameter.relative_to].values).any():
            raise InputError(
                f"{name} needs a {parameter.relative_to} at every point, but some have none. "
                f"Fill it in, or give {parameter.quantity} instead."
            )
        if name != "parking_spaces" and not (parameter.blank == 0 and (values == 0).any()):
            valid = valid & (best(name) > 0)
        if not valid.any():
            raise InputError(f"the grid has no valid point: {name} must be above 0.")
    if "parking_spaces" in study.parameters:
        largest = (best("parking_spaces") + best("swap_bays")).max()
        check_count("swap_bays + parking_spaces", largest, model)
    elif not (valid & (best("capacity") >= best("swap_bays", most=False))).any():
        raise InputError(
            "the grid has no valid point: capacity is below swap_bays everywhere. "
            "Capacity counts the EVs in the bays too; parking_spaces does not."
        )

    def ends(name: str) -> np.ndarray:
        """The largest and the least value that is neither zero nor endless."""
        values = study.parameters[name].values
        inside = values[(values > 0) & (values < np.inf)]
        return np.array([inside.max(), inside.min()] if inside.size else [values.max()] * 2)

    # Crossed, so that a parameter meets both ends of one that it is relative to.
    extremes = quantities(
        {
            name: (
                ends(name)[:, None] if PARAMETERS[name].relative_to else ends(name)[None],
                c.unit,
            )
            for name, c in study.parameters.items()
        }
    )
    rates = np.concatenate([extremes[name].ravel() for name in rates_with(study.spec.optional)])
    rates = rates[rates > 0]
    if math.log(rates.max()) - math.log(rates.min()) > math.log(model.limits.rate_ratio):
        raise InputError(
            f"the rates run from {rates.min():g} to {rates.max():g}, but the {model.name} model "
            f"takes a ratio of at most {model.limits.rate_ratio:g}. Check their units."
        )
    largest = Grid.of({name: values.max().reshape(1) for name, values in extremes.items()})
    if study.profile:
        weights = study.profile.values.reshape(-1, study.profile.values.shape[-1])
        largest = largest.replace(profile=weights[[(weights.max(1) / weights.mean(1)).argmax()]])
    model.check(study.spec.options, study.spec.asked, largest)
