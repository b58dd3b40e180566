"""Sobol indices: how much of a metric's variance each parameter's range explains."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from sweep import chunks, dataset
from sweep.analysis.workers import Mapper, mapper
from sweep.errors import InputError, located
from sweep.inputs import axes, resolve, units
from sweep.inputs import config as configs
from sweep.parameters import PARAMETERS
from sweep.study import Coordinate, Study
from sweep.variables import METRICS, OK

CONFIDENCE, RESAMPLES = 0.95, 499
_ORDERS = ("first_order", "total_order")


@dataclass(frozen=True)
class _Space:
    """`corners` holds each list whole, and each continuous range as its two ends."""

    corners: Study
    ranges: dict[str, axes.Range]

    @property
    def factors(self) -> list[str]:
        return [dim for dim, size in self.corners.sizes.items() if size > 1]

    def describe(self, dim: str) -> str:
        size, c = self.corners.sizes[dim], self.corners.parameters.get(dim)
        if c is None:
            return f"{size} rows"
        low, high = (units.join(f"{v:g}", c.unit, PARAMETERS[dim].kind) for v in c.values[[0, -1]])
        how = f"{size} values" if dim not in self.ranges else "log" if c.log else "uniform"
        return f"{low} to {high}, {how}"

    def study(self, shares: np.ndarray) -> Study:
        """The stations at these quantiles, (factors, samples), as scattered points."""
        share, sizes = dict(zip(self.factors, shares, strict=True)), self.corners.sizes
        picks = {
            dim: np.minimum(share.get(dim, 0.0) * np.array(size), size - 1).astype(int)
            for dim, size in sizes.items()
        }
        parameters = {}
        for name, c in self.corners.parameters.items():
            values = np.asarray(c.values[tuple(picks[dim] for dim in c.dims)])
            if name in self.ranges and name in share:
                # Counted down from the top, so that a range from 0 never yields 0.
                (low, high), u = c.values, share[name]
                values = high * (low / high) ** u if c.log else high - (high - low) * u
                values = np.rint(values) if self.ranges[name].whole else values
            parameters[name] = Coordinate(("sample",) * values.ndim, values, c.unit)
        return replace(
            self.corners, sizes={"sample": shares.shape[1]}, parameters=parameters, labels={}
        )


def _space(config: configs.Config) -> _Space:
    metric = config.sensitivity.metric
    plain = config.model_copy(update={"metrics": None, "elasticities": [], "increments": []})
    given, labels, recipe = resolve.gather(plain, "grid.")
    if metric not in (known := [n for n in recipe.metrics or () if not METRICS[n].extra]):
        raise InputError(f"sensitivity.metric: {metric} is not one of {', '.join(known)}.")
    ranges = {
        name: item
        for name, item in given.items()
        if isinstance(item, axes.Range) and (not item.whole or item.log)
    }
    for name, item in ranges.items():
        given[name] = axes.Values(
            np.unique([float(item.start), float(item.stop)]), item.unit, item.log
        )
    recipe = recipe.model_copy(update={"metrics": [metric]})
    space = _Space(
        resolve.build(given, labels, recipe, config.title, "grid.", sampled=True), ranges
    )
    if len(space.factors) < 2:
        raise InputError("Sobol indices need at least two parameters with a range under [grid].")
    for name, c in space.corners.parameters.items():
        if name not in (*ranges, "parking_spaces") and not c.values.all():
            raise InputError(f"{name} can be 0, which is invalid. Start its range above 0.")
    capacity, bays = (space.corners.parameters.get(n) for n in ("capacity", "swap_bays"))
    if capacity and bays:
        paired = capacity.dims == bays.dims
        if (
            (capacity.values < bays.values).any()
            if paired
            else capacity.values.min() < bays.values.max()
        ):
            raise InputError(
                "capacity can be below swap_bays, which is invalid, and Sobol indices need ranges "
                "that are independent. Give parking_spaces instead of capacity."
            )
    return space


def _solve(device: Any, study: Study) -> dict[str, np.ndarray]:
    return study.evaluate(device=device)


def _values(space: _Space, shares: np.ndarray, apply: Mapper) -> np.ndarray:
    study = space.study(shares)
    metric, layout = study.recipe.asked[0], chunks.layout(study)
    jobs = [(space.study(shares[:, layout.region(k)[0]]),) for k in range(len(layout))]
    parts = apply(_solve, jobs, "batches of samples")
    values, status = (np.concatenate([part[name] for part in parts]) for name in (metric, "status"))
    for bad, what, cure in (
        (status != OK, "did not converge", "Narrow the ranges."),
        (
            ~np.isfinite(values),
            "is infinite, so it has no variance,",
            "That stock is unlimited in one mode: give batteries, or keep to the other mode.",
        ),
    ):
        if bad.any():
            example = ", ".join(
                f"{name} = {replace(c, dims=(), values=c.values[bad.argmax()]).describe(name, 4)}"
                for name, c in study.parameters.items()
                if c.dims
            )
            raise InputError(
                f"{metric} {what} at {bad.mean():.1%} of the samples, such as {example}. {cure}"
            )
    return values


def _design(factors: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Saltelli's samples side by side: A, B, and for each factor A with that row from B."""
    a, b = np.split(stats.qmc.Sobol(2 * factors, bits=64, rng=rng).random(count).T, 2)
    return np.hstack([a, b, *(np.where(row[:, None], b, a) for row in np.eye(factors, dtype=bool))])


def _indices(values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Both orders of indices, and the ends of their percentile intervals.

    SciPy's own intervals need memory in the square of the samples.
    """
    rows = np.arange(values.shape[-1])

    def indices(rows: np.ndarray) -> np.ndarray:
        drawn = values[..., rows]
        with np.errstate(invalid="ignore", divide="ignore"):
            result = stats.sobol_indices(
                func={"f_A": drawn[0], "f_B": drawn[1], "f_AB": drawn[2:]}, n=len(rows)
            )
        return np.array([getattr(result, order) for order in _ORDERS])

    interval = stats.bootstrap(
        (rows,),
        indices,
        n_resamples=RESAMPLES,
        batch=16,
        vectorized=False,
        confidence_level=CONFIDENCE,
        method="percentile",
        rng=rng,
    ).confidence_interval
    return indices(rows), *interval


def sensitivity(
    config: configs.Source,
    *,
    client: Any = None,
    workers: int | None = None,
    device: str = "auto",
    progress: bool = True,
) -> xr.Dataset:
    """The `first_order` and `total_order` Sobol indices of `[sensitivity] metric`, on `parameter`.

    Ranges in `[grid]` are uniform, or log-uniform on a log axis; counts and lists are discrete,
    and a `points` table is one factor. `*_low` and `*_high` bound 95% bootstrap intervals. The
    work is done in this process unless `workers` or `client` is given.
    """
    loaded = configs.load(config)
    settings = loaded.sensitivity
    # Sobol's sequence is balanced only at powers of two.
    count = 1 << (settings.samples - 1).bit_length()
    rng = np.random.default_rng(settings.seed)
    with located(configs.origin(config)):
        space = _space(loaded)
        with mapper(client, workers, device, progress) as apply:
            values = _values(space, _design(len(space.factors), count, rng), apply)
        if np.ptp(values) <= 1e-9 * np.abs(values).max():
            raise InputError(
                f"{settings.metric} is {values[0]:.6g} throughout these ranges, so there is no "
                "variance to share out. Widen them, or choose another metric."
            )
    # Scaled, since the variance of tiny probabilities would underflow.
    estimate, low, high = _indices(values.reshape(-1, 1, count) / np.abs(values).max(), rng)

    variables: dict[str, Any] = {}
    for k, order in enumerate(_ORDERS):
        text = f"{order.replace('_', '-')} Sobol index of {settings.metric}"
        for suffix, ends in ("", estimate[k]), ("_low", low[k]), ("_high", high[k]):
            long_name = f"{suffix[1:]} end of the interval of the {text}" if suffix else text
            variables[order + suffix] = "parameter", ends, {"long_name": long_name, "units": "1"}
    fixed = {
        name: ((), values.reshape(()), attrs)
        for name, (_, values, attrs) in dataset.coordinates(space.corners).items()
        if values.size == 1
    }
    described = ("parameter", [space.describe(dim) for dim in space.factors])
    attrs: dict[str, Any] = {
        "model": space.corners.recipe.model,
        "metric": settings.metric,
        "samples": count,
    }
    attrs |= {"seed": settings.seed, "confidence": CONFIDENCE} | (
        {"title": loaded.title} if loaded.title else {}
    )
    return xr.Dataset(variables, {"parameter": space.factors, "range": described, **fixed}, attrs)
