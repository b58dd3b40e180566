"""Solve a study in this process."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep import chunks, dataset, limits
from sweep.inputs import config, resolve
from sweep.inputs.schema import fold_keys
from sweep.progress import announce, meter
from sweep.study import Study
from sweep.variables import INVALID, NOT_CONVERGED

if TYPE_CHECKING:
    import xarray as xr


def study_from_keywords(options: dict[str, Any], parameters: dict[str, Any]) -> Study:
    """The study that `solve` would run. Options and parameters that are None are left out."""
    fold_keys(parameters)
    table = {key: value for key, value in options.items() if value is not None}
    grid = {key: value for key, value in parameters.items() if value is not None}
    return resolve.study(config.load(table | {"grid": grid}), prefix="")


def compute(
    study: Study, device: str = "auto", progress: bool = True
) -> tuple[dict[str, np.ndarray], str]:
    """All of a study's results, chunk by chunk, and the device that computed them."""
    from sweep.compute import devices

    what = f"a result of {study.points:,} points"
    cure = "Use sweep.run, which writes to disk, or ask for fewer metrics."
    with devices.available(device) as (chosen, *_), limits.within_memory(what, cure):
        # Only now, because starting JAX takes its own share of a limit on addresses.
        limits.check_memory(study.points * study.point_bytes, what, cure)
        announce(chunks.seconds(study, study.sizes), progress)
        layout = chunks.layout(study, gpu=chosen.platform != "cpu")
        if len(layout) == 1:
            return study.evaluate(device=chosen), devices.describe(chosen)
        results = {
            v.name: np.empty((*study.shape, *study.extra(v).values()), v.dtype)
            for v in study.recipe.variables
        }
        with meter(0, study.points, 1, progress) as advance:
            for region in map(layout.region, range(len(layout))):
                for name, values in study.evaluate(region, chosen).items():
                    results[name][region] = values
                advance(results["status"][region].size)
        return results, devices.describe(chosen)


def solve(
    *,
    model: str | None = None,
    metrics: str | Sequence[str] | None = None,
    method: str | None = None,
    max_iterations: int | None = None,
    elasticities: str | Sequence[str] | None = None,
    increments: str | Sequence[str] | None = None,
    simulation: dict[str, Any] | None = None,
    points: Any = None,
    device: str = "auto",
    progress: bool = True,
    **parameters: Any,
) -> "xr.Dataset":
    """Solve a grid of stations in memory, in this process.

    The options are those of a config. Each parameter takes any form that a config does, a range
    or a 1-D array (an axis), or a DataArray. DataArrays broadcast by dimension name, so those
    that share a dimension are scattered points.

    >>> import sweep
    >>> ds = sweep.solve(arrival_rate="120/h", swap_time="90 s", charge_time="1 h",
    ...                  chargers=[60, 120], capacity=12, swap_bays=2)
    >>> ds.blocking.values.round(4)
    array([0.5   , 0.3355])
    """
    options = {
        "model": model,
        "metrics": metrics,
        "method": method,
        "max_iterations": max_iterations,
        "elasticities": elasticities,
        "increments": increments,
        "simulation": simulation,
        "points": points,
    }
    study = study_from_keywords(options, parameters)
    results, used = compute(study, device, progress)
    if results["status"].max() >= INVALID:
        invalid, failed = (
            np.count_nonzero(results["status"] == s) for s in (INVALID, NOT_CONVERGED)
        )
        warnings.warn(
            f"Of {study.points:,} points, {invalid:,} are invalid and {failed:,} did not converge. "
            "Their results are NaN; `status` says which they are.",
            stacklevel=2,
        )
    return dataset.assemble(study, results, used)
