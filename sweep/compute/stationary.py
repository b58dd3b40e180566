"""One station's stationary distribution."""

from typing import Any

import numpy as np
import xarray as xr

from kernels import levels
from kernels.station import Station
from sweep import dataset, limits, solver
from sweep.compute import devices, shapes
from sweep.errors import InputError, located
from sweep.inputs import units
from sweep.variables import CHARGING_LIMITED, CRITICAL


def distribution(*, depth: int | None = None, **parameters: Any) -> xr.Dataset:
    """The stationary distribution of one station, given as to `solve`.

    With `batteries`, `probability` is π(n, b): n EVs on site and b full batteries. Without, the
    levels count the stock that stays finite: full batteries `b` if the station is
    charging-limited, depleted ones `j` if it is swapping-limited. They run from 0 to `depth`, by
    default 200 past the first homogeneous level, and `tail` is the probability beyond.
    `rate_matrix` takes each homogeneous level to the next: the paper's R, or its M.

    >>> import sweep
    >>> pi = sweep.distribution(lam=1/30, nu=1/90, mu=1/3600, N=10, S=2, C=120, B=90)
    >>> round(float(pi.probability.sel(n=10).sum()), 4)
    0.3543
    """
    options = {"metrics": ["charger_threshold"], "model": parameters.pop("model", None)}
    study = solver.study_from_keywords(options, parameters)
    if study.recipe.model not in ("finite", "asymptotic"):
        raise InputError(f"the {study.recipe.model} model has no distribution.")
    if study.points > 1:
        swept = next(dim for dim, size in study.sizes.items() if size > 1)
        raise InputError(f"distribution takes one station, but {swept} has several values.")
    grid = {name: values.reshape(1) for name, values in study.grid().items()}
    known = {name: values.item() for name, values in study.evaluate().items()}
    finite, capacity = "batteries" in grid, int(grid["capacity"][0])
    if finite and depth is not None:
        raise InputError("depth is for unlimited batteries. Leave out depth or batteries.")
    if not finite and known["mode"] == CRITICAL:
        raise InputError(
            "chargers equals the charger threshold, so with unlimited batteries there is no "
            "stationary distribution. Give batteries, or another number of chargers."
        )
    full = finite or known["mode"] == CHARGING_LIMITED
    top = int(grid["batteries" if finite else "swap_bays" if full else "chargers"][0])
    with located("depth"):
        last = top if finite else top + 200 if depth is None else units.whole(depth)
        if not 0 <= last <= limits.AXIS:
            raise InputError(f"must be between 0 and {limits.AXIS:,}.")
    size = shapes.coarse_size(capacity + 1)
    limits.check_memory(
        8 * (top * size**2 + 3 * last * size), "this distribution", "sweep.solve needs almost none."
    )

    with devices.available("cpu") as (cpu, *_), devices.using(cpu):
        pi, rate, beyond = _levels(grid, size, top, last, full, known["charger_threshold"])
    total = pi.sum() + beyond
    if not np.isfinite(total) or beyond < 0:
        raise InputError("these rates are too far apart for the distribution to be computed.")
    real, level = slice(size - capacity - 1, size), "b" if full else "j"
    evs, stock = np.arange(capacity + 1), "full batteries" if full else "depleted batteries"
    result = xr.Dataset(
        {"probability": (("n", level), pi[: last + 1, real].T / total, _attrs("probability"))},
        {
            "n": ("n", evs, _attrs("EVs on site")),
            level: (level, np.arange(last + 1), _attrs(stock)),
        },
    )
    if rate is not None:
        result.coords["n_next"] = "n_next", evs, _attrs("EVs on site, one level up")
        result["rate_matrix"] = ("n", "n_next"), rate[real, real], _attrs("rate matrix")
        result["tail"] = (
            (),
            (pi[last + 1 :].sum() + beyond) / total,
            _attrs("probability past depth"),
        )
    given = {name: ((), v.reshape(()), a) for name, (_, v, a) in dataset.coordinates(study).items()}
    return result.assign_coords(given)


def _attrs(long_name: str) -> dict[str, str]:
    return {"long_name": long_name, "units": "1"}


def _levels(
    grid: dict[str, np.ndarray], size: int, top: int, last: int, full: bool, threshold: float
) -> tuple[np.ndarray, np.ndarray | None, float]:
    """Unnormalised (levels, phases), the rate matrix, and the mass past those levels."""
    station = Station._make(grid[name] for name in shapes.STATION)
    chargers, batteries = grid["chargers"], grid.get("batteries", np.inf)
    back, transfers = np.zeros((size, size, 1)), np.empty((top, size, size))
    for level in range(top):
        busy = np.minimum(batteries - level, chargers)
        transfer, back = levels.step(station, back, np.full(1, float(level)), busy, full)
        transfers[level] = np.asarray(transfer)[..., 0]

    pi, rate, beyond = np.zeros((max(top, last) + 1, size)), None, 0.0
    if "batteries" in grid:
        pi[top] = np.asarray(levels.highest(station, back))[:, 0]
    else:
        solved = levels.endless(station, back, chargers, np.array([threshold]))
        pi[top], rate, rest = (np.asarray(part)[..., 0] for part in solved)
        for level in range(top, last):
            pi[level + 1] = pi[level] @ rate
        beyond = pi[-1] @ rest
    # Levels can differ by more than float64 spans, so each keeps its own power of two.
    exponents = np.zeros(len(pi), int)
    for level in reversed(range(top)):
        below = pi[level + 1] @ transfers[level]
        shift = np.frexp(below.max())[1]
        pi[level], exponents[level] = np.ldexp(below, -shift), exponents[level + 1] + shift
    peak = int(exponents.max())
    return np.ldexp(pi, (exponents - peak)[:, None]), rate, np.ldexp(beyond, -peak)
