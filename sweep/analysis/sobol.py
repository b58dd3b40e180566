"""Sobol indices: how much of a metric's variance each parameter's range explains."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from sweep.analysis.workers import Mapper, Start
from sweep.backends.base import Backend
from sweep.core import units
from sweep.core.parameters import PARAMETERS
from sweep.core.variables import OK
from sweep.errors import InputError
from sweep.inputs import axes, resolve
from sweep.inputs import config as configs
from sweep.results import dataset
from sweep.studies import shards
from sweep.studies.study import Coordinate, Study

CONFIDENCE, RESAMPLES = 0.95, 499
# With fewer samples carrying the variance, the bootstrap intervals miss far too often.
ENOUGH_CARRIERS = 50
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
        profiles = {}
        for name, c in self.corners.profiles.items():
            values = c.values[tuple(picks[dim] for dim in c.dims)]
            profiles[name] = Coordinate(("sample",) * (values.ndim - 1), values, c.unit)
        sizes = {"sample": shares.shape[1]}
        return replace(
            self.corners, sizes=sizes, parameters=parameters, labels={}, profiles=profiles
        )


def _space(config: configs.Config) -> _Space:
    metric = config.sensitivity.metric
    plain = config.model_copy(update={"metrics": None, "elasticities": [], "increments": []})
    gathered = resolve.gather(plain, "grid.")
    given, offered = dict(gathered.given), gathered.spec.offered
    if metric not in (known := [name for name, variable in offered.items() if not variable.dims]):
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
    corners = replace(gathered, given=given, spec=gathered.spec.only([metric]))
    space = _Space(resolve.build(corners, sampled=True), ranges)
    if len(space.factors) < 2:
        raise InputError("Sobol indices need at least two parameters with a range under [grid].")
    for name, c in space.corners.parameters.items():
        can_be_zero = name in (*ranges, "parking_spaces") or PARAMETERS[name].blank == 0
        if not can_be_zero and not c.values.all():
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


def _solve(backend: Backend, study: Study) -> dict[str, np.ndarray]:
    return study.evaluate(backend)


def _values(space: _Space, shares: np.ndarray, apply: Mapper, log: bool) -> np.ndarray:
    study = space.study(shares)
    metric, layout = study.spec.asked[0], shards.layout(study)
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
        (
            log & (values <= 0),
            "is 0, which has no logarithm,",
            'Narrow the ranges, or leave out scale = "log".',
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
    return np.log(values) if log else values


def _check_spread(values: np.ndarray, count: int, settings: configs.Sensitivity) -> None:
    """Refuse values whose variance cannot be shared out. The first 2·`count` are independent."""
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        value = np.exp(values[0]) if settings.scale == "log" else values[0]
        raise InputError(
            f"{settings.metric} is {value:.6g} throughout these ranges, so there is no "
            "variance to share out. Widen them, or choose another metric."
        )
    # If k samples shared the variance equally, this would be k.
    squares = ((values - values.mean()) / np.ptp(values)) ** 2
    carriers = squares.sum() ** 2 / (squares**2).sum() * 2 * count / len(values)
    if carriers < min(ENOUGH_CARRIERS, count / 8):
        more = 1 << int(2 * count * ENOUGH_CARRIERS / carriers).bit_length()
        cures = [f"set samples = {more}"] * (more <= configs.MOST_SAMPLES) + ["narrow the ranges"]
        if settings.scale != "log" and values.min() > 0:
            cures.insert(0, 'set scale = "log" for the indices of its logarithm')
        raise InputError(
            f"about {max(carriers, 1):.0f} of the {2 * count:,} samples carry the variance of "
            f"{settings.metric}, too few for indices that can be trusted. "
            f"Under [sensitivity], {', or '.join(cures)}."
        )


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


def sensitivity(loaded: configs.Config, start: Start) -> xr.Dataset:
    """See `sweep.sensitivity`."""
    settings = loaded.sensitivity
    # Sobol's sequence is balanced only at powers of two.
    count = 1 << (settings.samples - 1).bit_length()
    rng = np.random.default_rng(settings.seed)
    space, log = _space(loaded), settings.scale == "log"
    with start() as apply:
        values = _values(space, _design(len(space.factors), count, rng), apply, log)
    _check_spread(values, count, settings)
    # Scaled, since the variance of tiny probabilities would underflow.
    estimate, low, high = _indices(values.reshape(-1, 1, count) / np.abs(values).max(), rng)

    variables: dict[str, Any] = {}
    for k, order in enumerate(_ORDERS):
        text = (
            f"{order.replace('_', '-')} Sobol index of {'the logarithm of ' * log}{settings.metric}"
        )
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
        "model": space.corners.spec.model.name,
        "metric": settings.metric,
        "scale": settings.scale,
        "samples": count,
    }
    attrs |= {"seed": settings.seed, "confidence": CONFIDENCE} | (
        {"title": loaded.title} if loaded.title else {}
    )
    return xr.Dataset(variables, {"parameter": space.factors, "range": described, **fixed}, attrs)
