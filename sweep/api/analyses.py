"""`sweep.sensitivity` and `sweep.plan`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from sweep.api.types import Cluster, Config
from sweep.backends.choice import BackendName, Choice, Device
from sweep.core.progress import telling
from sweep.errors import located
from sweep.inputs import config as configs
from sweep.running.jobs import mapper

if TYPE_CHECKING:
    import xarray as xr


@telling
def sensitivity(
    config: Config,
    *,
    client: Cluster | None = None,
    workers: int | None = None,
    device: Device = "auto",
    backend: BackendName = "auto",
    progress: bool = True,
) -> xr.Dataset:
    """Share the variance of `[sensitivity] metric` out among the parameters: Sobol indices.

    A parameter in `[grid]` can have a distribution, or a list with weights. A range is uniform, or
    log-uniform on a log axis. Counts and lists are discrete, and a `points` table is one factor.

    Args:
        config: A TOML file, or a dict with the same keys.
        client: A Dask client, a cluster, or a scheduler's address to do the work.
        workers: Local worker processes to do the work. Without either, this process does it.
        device: `auto` takes GPUs only if they should finish sooner, which for a plan is never.
        backend: `auto` takes the fastest that works: `native` on a CPU, `cuda` on a GPU, or `xla`.
        progress: Whether a long study shows how far it is, on standard error.

    Returns:
        A dataset with `first_order` and `total_order` along `parameter`. Each has a `_low` and a
        `_high`, the ends of its 95% bootstrap interval. With a distribution, `metrics`,
        `second_order` or `thresholds`, it also has the metric's `mean` and `quantiles`.

    Raises:
        InputError: Also if the metric is constant or infinite, or a few samples carry its variance.
            If the result has quantiles, that is a warning instead, and the indices are NaN.

    Examples:
        >>> import sweep
        >>> grid = dict(lam={"start": 1, "stop": 3}, nu=[2, 3], mu=1, N=2, S=1, C=9)
        >>> ds = sweep.sensitivity({"model": "bounds", "grid": grid})
        >>> ds.total_order.idxmax().item()
        'arrival_rate'
    """
    from sweep.sensitivity_analysis import sobol  # It loads SciPy's statistics.

    start = partial(mapper, client, workers, Choice(device, backend), progress)
    loaded = configs.load(config)
    with located(configs.origin(config)):
        return sobol.sensitivity(loaded, start)


@telling
def plan(
    config: Config,
    *,
    client: Cluster | None = None,
    workers: int | None = None,
    device: Device = "auto",
    backend: BackendName = "auto",
    progress: bool = True,
) -> xr.Dataset:
    """Find the cheapest of the counts in `[grid]` that meets the targets in `[plan]`.

    Each swept value of the rates, and each row of a `points` table, is a question of its own.
    Demand is steady unless there is an `arrival_profile`, and times are exponential unless there
    is a `[simulation]` table. With a `tariff`, the plan chooses a charging schedule too. With a
    dated log, it tries each design on the log's own days, and warns if one misses its target.

    The config has the station's parameters under `grid`, as `solve` takes them. It can also have
    `points`, `arrival_profile`, `working_hours`, `tariff`, `stock_target` and `simulation`. These
    are the keys of its table `plan`, which needs at least one target:

    - `costs`: the price of one `swap_bay`, `parking_space`, `charger` and `battery`.
    - `max_blocking`, `max_hourly_blocking`: the share of EVs that may be turned away, overall and
      in the worst hour.
    - `max_loss`, `max_hourly_loss`: the same, with the drivers who give up waiting.
    - `max_wait`: the longest mean wait, such as `"5 min"`.
    - `service_level`: such as `{"within": "5 min", "share": 0.9}`, if nine in ten EVs are to
      start their swap within five minutes.
    - `min_availability`: the least share of a fleet that is on the road.
    - `days`: how many days of electricity count against the purchase.
    - `demand_charge`: the price of each kW of the peak power, for a month.
    - `currency`: a label for the costs.

    Args:
        config: A TOML file, or a dict with the same keys.
        client: A Dask client, a cluster, or a scheduler's address to do the work.
        workers: Local worker processes to do the work. Without either, this process does it.
        device: `auto` takes GPUs only if they should finish sooner, which for a plan is never.
        backend: `auto` takes the fastest that works: `native` on a CPU, `cuda` on a GPU, or `xla`.
        progress: Whether a long plan shows how far it is, on standard error.

    Returns:
        A dataset with each question's design (`swap_bays`, `parking_spaces`, `chargers`,
        `batteries`), its `cost` and its metrics, all NaN unless it is `feasible`; and along
        `front`, the designs that block least for their cost. `blocking_fixed_times` and
        `blocking_over_log` are the results of its checks. With a tariff, `stock_target` is the
        charging schedule, and `energy_cost` the cost of a day's electricity.

    Examples:
        >>> import sweep
        >>> grid = dict(lam="10/h", nu="40/h", mu="1/h", S=1, V=4, C=range(30), B=range(30))
        >>> costs = dict(swap_bay=300, parking_space=10, charger=15, battery=40)
        >>> ds = sweep.plan({"grid": grid, "plan": {"max_blocking": 0.003, "costs": costs}})
        >>> int(ds.chargers), int(ds.batteries)
        (16, 17)
    """
    from sweep.planning import run  # It loads xarray.

    start = partial(mapper, client, workers, Choice(device, backend), progress)
    loaded = configs.load(config)
    with located(configs.origin(config)):
        return run.plan(loaded, start)
