"""`sweep.solve` and `sweep.distribution`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

from sweep.api.types import Axis, ModelName, Names, Profile, Table, Value
from sweep.backends.choice import BackendName, Choice, Device
from sweep.core.options import Method
from sweep.core.progress import telling
from sweep.inputs import keywords
from sweep.results import dataset
from sweep.running import devices, here

if TYPE_CHECKING:
    import xarray as xr


@telling
def solve(
    *,
    arrival_rate: Axis | None = None,
    swap_rate: Axis | None = None,
    swap_time: Axis | None = None,
    charge_rate: Axis | None = None,
    charge_time: Axis | None = None,
    swap_bays: Axis | None = None,
    capacity: Axis | None = None,
    parking_spaces: Axis | None = None,
    chargers: Axis | None = None,
    batteries: Axis | None = None,
    abandon_rate: Axis | None = None,
    patience: Axis | None = None,
    fleet: Axis | None = None,
    trip_time: Axis | None = None,
    demand_scale: Axis | None = None,
    energy: Axis | None = None,
    charger_power: Axis | None = None,
    site_power: Axis | None = None,
    swap_cv: Axis | None = None,
    charge_cv: Axis | None = None,
    points: Table | None = None,
    arrival_profile: Profile | None = None,
    profile_period: Literal["day", "week", "auto"] | None = None,
    tariff: Profile | None = None,
    stock_target: Profile | None = None,
    working_hours: str | list[str] | None = None,
    targets: Mapping[str, object] | None = None,
    model: ModelName | None = None,
    metrics: Names | None = None,
    wait_limits: Axis | None = None,
    method: Method | None = None,
    max_iterations: int | None = None,
    elasticities: Names | None = None,
    increments: Names | None = None,
    simulation: Mapping[str, object] | None = None,
    parameters: Mapping[str, Axis] | None = None,
    derived: Mapping[str, str | Mapping[str, str]] | None = None,
    optimum: Mapping[str, object] | None = None,
    states: Mapping[str, Mapping[str, object]] | None = None,
    events: Mapping[str, Mapping[str, object]] | None = None,
    averages: Mapping[str, str | Mapping[str, str]] | None = None,
    digits: int | None = None,
    lazy: bool = False,
    device: Device = "auto",
    backend: BackendName = "auto",
    progress: bool = True,
    **symbols: Axis,
) -> xr.Dataset:
    """Solve a grid of stations in memory, in this process.

    Each parameter is one value, or an axis: a list, a range, a 1-D array, or a table such as
    `{"start": "10/h", "stop": "90/h", "num": 9}`. Axes are crossed. DataArrays broadcast by
    dimension name instead, so those that share a dimension are scattered points. Either all
    rates and times have a unit, or none has. A parameter can also be a formula of the others,
    such as `batteries={"formula": "ceil(1.2 * C)"}`.

    Args:
        arrival_rate: λ, the EVs that arrive, such as `"120/h"`. With a profile, its mean,
            which a dated log can give itself.
        swap_rate: ν, the swaps of one busy bay.
        swap_time: 1/ν, such as `"90 s"`, in place of `swap_rate`.
        charge_rate: μ, the charges of one busy charger.
        charge_time: 1/μ, in place of `charge_rate`.
        swap_bays: S, the number of EVs that can swap at once.
        capacity: N, the most EVs on site, in a bay or waiting.
        parking_spaces: The number of EVs that can wait, N − S, in place of `capacity`.
        chargers: C, the number of batteries that can charge at once.
        batteries: B, the number that the station owns. Leave it out for unlimited batteries.
        abandon_rate: θ, at which one waiting EV gives up. Leave it out if none does.
        patience: 1/θ, the mean time that an EV is willing to wait, in place of `abandon_rate`.
        fleet: F, if the station serves so many vehicles and no others. `arrival_rate` is then
            their demand when all are on the road.
        trip_time: F/λ, the mean time from leaving to coming back, in place of `arrival_rate`.
        demand_scale: A factor on `arrival_rate`, such as 1.3 for 30% more.
        energy: What one charge draws from the grid, such as `"60 kWh"`.
        charger_power: What one charger draws at work, such as `"40 kW"`. Any two of this, `energy`
            and `charge_time` give the third.
        site_power: The site's connection, which limits the chargers that work at once.
        swap_cv: The standard deviation of the swap time over its mean. It selects the simulation,
            with gamma times unless `simulation` names lognormal ones. 0 is a fixed time.
        charge_cv: The same for the charge time.
        points: A table with a station in each row, which is crossed with the axes: a file,
            a data frame, a dict of columns, or a dict with `file` and how to read it.
        arrival_profile: How demand varies over time: weights from midnight, bands of hours, a
            Series, DataArray or data frame, or a table or a log in a file.
        profile_period: `"day"` or `"week"`. By default, the week of dated data whose weekdays
            differ.
        tariff: The price of a kWh: one number, or any form that a profile takes.
        stock_target: The batteries to keep full or on charge, in the same forms.
        working_hours: A fleet's shift, such as `"06:00-22:00"`, or a list of them. There is no
            demand outside them, and `trip_time` and `availability` count only them.
        targets: Any of a plan's, such as `{"max_blocking": "1%"}`. They add `max_arrival_rate`.
        model: By default `variant` with `events`, and `simulation` if that is given. Otherwise
            `daily` with a profile, `finite` with batteries, and `asymptotic` without.
        metrics: The variables to return. By default, all that are cheap.
        wait_limits: Times at which to give `p_wait_over`, the share of EVs that wait longer.
        method: How `asymptotic` is solved. By default, by the fastest method that can be trusted.
        max_iterations: The cap on the steps of `method="fixed_point"`.
        elasticities: Variables whose d ln(variable)/d ln(rate) is wanted, for each rate.
        increments: Variables whose change with one more of each resource is wanted.
        simulation: The settings of a simulation, such as `{"horizon": "10 d"}`.
        parameters: Your own parameters by name, for formulas to use. Each takes the same forms as
            the station's, as in `{"rho": [0.5, 0.9], "upkeep": "0.8/h"}`, and may be negative.
        derived: Your own variables by name. Each is a formula of the parameters and the model's
            variables, or a dict with `formula`, `unit` and `label`.
        optimum: A dict that keeps only the best point along some axes. `over` names those axes,
            `maximize` or `minimize` is a formula, and `subject_to` lists any conditions.
        states: A variant's own states, each counting from 0, as in `{"broken": {"max": "S"}}`.
        events: A variant's events, each a dict with a formula for its `rate`, and its `change` to
            the states. Naming `arrival`, `swap` or `charge` changes that built-in event.
        averages: Formulas of a variant's state, whose averages over time become variables.
        digits: How many significant digits to keep of each result. By default, all are kept.
        lazy: Whether to return at once, with a Dask array for each variable. Its pieces are solved
            when they are used, by Dask's threads or by the current cluster, and are not kept.
        device: `auto` takes a GPU, and the cores beside it, only if that should finish sooner.
        backend: `auto` takes the fastest that works: `native` on a CPU, `cuda` on a GPU, or `xla`.
        progress: Whether a long solve shows how far it is, on standard error.
        **symbols: Parameters by their symbols: `lam` or `λ`, `nu`, `mu`, `S`, `N`, `V`, `C`, `B`.

    Returns:
        A dataset with a dimension for each axis. Where `status` is not 1, its numbers are NaN.

    Raises:
        InputError: If anything is wrong with the input. Nothing has been computed then.

    Examples:
        >>> import sweep
        >>> ds = sweep.solve(arrival_rate="120/h", swap_time="90 s", charge_time="1 h",
        ...                  chargers=[60, 120], capacity=12, swap_bays=2)
        >>> ds.blocking.values.round(4)
        array([0.5   , 0.3355])
    """
    given = keywords.given(locals(), "lazy", "device", "backend", "progress")
    choice = Choice(device, backend)
    study = keywords.study(given)
    if lazy:
        choice = devices.decide(choice).choice
        from sweep.running.lazy import arrays  # It loads Dask's arrays.

        return dataset.assemble(study, arrays(study, choice), choice.expected())
    results, made_on = here.compute(study, choice, progress)
    for warning in here.warnings_of(study, results):
        warnings.warn(warning, stacklevel=2)
    return dataset.assemble(study, results, made_on)


def distribution(
    *,
    arrival_rate: Value | None = None,
    swap_rate: Value | None = None,
    swap_time: Value | None = None,
    charge_rate: Value | None = None,
    charge_time: Value | None = None,
    swap_bays: int | None = None,
    capacity: int | None = None,
    parking_spaces: int | None = None,
    chargers: int | None = None,
    batteries: int | None = None,
    abandon_rate: Value | None = None,
    patience: Value | None = None,
    fleet: int | None = None,
    trip_time: Value | None = None,
    demand_scale: Value | None = None,
    energy: Value | None = None,
    charger_power: Value | None = None,
    site_power: Value | None = None,
    model: Literal["finite", "asymptotic"] | None = None,
    depth: int | None = None,
    **symbols: Value,
) -> xr.Dataset:
    """The stationary distribution of one station.

    With `batteries`, the states are (n, b): n EVs on site and b full batteries. Without, the
    levels count the stock that stays finite: full batteries `b` if the station is
    charging-limited, and depleted ones `j` if it is swapping-limited.

    Args:
        arrival_rate: How many EVs arrive, such as `"120/h"`. This and the other parameters are as
            in `solve`, but take one value each.
        swap_rate: How many swaps one busy bay does in a unit of time.
        swap_time: The mean time of a swap, in place of `swap_rate`.
        charge_rate: How many batteries one busy charger fills in a unit of time.
        charge_time: The mean time of a charge, in place of `charge_rate`.
        swap_bays: The number of EVs that can swap at once.
        capacity: The most EVs on site, in a bay or waiting.
        parking_spaces: The number of EVs that can wait, in place of `capacity`.
        chargers: The number of batteries that can charge at once.
        batteries: The number of batteries that the station owns. Leave it out for unlimited ones.
        abandon_rate: The rate at which one waiting EV gives up.
        patience: The mean time that an EV is willing to wait, in place of `abandon_rate`.
        fleet: The number of vehicles in a closed fleet.
        trip_time: The mean time that one of them is away, in place of `arrival_rate`.
        demand_scale: A factor on the demand, such as 1.3 for 30% more.
        energy: The energy that one charge draws from the grid, such as `"60 kWh"`.
        charger_power: The power that one charger draws at work, such as `"40 kW"`.
        site_power: The power of the grid connection, which limits the chargers at work.
        model: It follows from `batteries`.
        depth: With unlimited batteries, the last level to return. By default, that is 200 past
            the first homogeneous one.
        **symbols: Parameters by their symbols.

    Returns:
        A dataset with `probability` over `n` and the level. With unlimited batteries it also has
        `tail`, the probability beyond `depth`, and `rate_matrix`, which takes each homogeneous
        level to the next: the paper's R, or its M.

    Examples:
        >>> import sweep
        >>> pi = sweep.distribution(lam=1/30, nu=1/90, mu=1/3600, N=10, S=2, C=120, B=90)
        >>> round(float(pi.probability.sel(n=10).sum()), 4)
        0.3543
    """
    given = keywords.given(locals(), "depth")
    from sweep.results import distribution as stationary  # It loads JAX.

    return stationary.distribution(keywords.study(given | {"metrics": "charger_threshold"}), depth)
