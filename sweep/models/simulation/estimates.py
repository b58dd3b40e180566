"""Turn the simulation's tallies into estimates, with errors that can be trusted.

The plain standard error is the spread between replications. It is too small for something that
is rare and comes in bursts: a run that saw few bursts has both a low value and a low spread. So
the error is widened where a few replications carry it, and one unseen burst is added to it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from kernels import simulation as kernel
from sweep.backends.base import Runs, Tallies
from sweep.core.grid import Grid
from sweep.core.variables import PERCENTILES

# Blocking comes in bursts, so a trustworthy estimate needs events, and in several replications.
ENOUGH_EVENTS, ENOUGH_REPLICATIONS = 100, 10
# The chance that a station which has settled is taken for one that has not.
FALSE_ALARM = 1e-5
# The skewness of an estimate made of k equal bursts is 1/√k. Up to this much is harmless, and
# beyond it the error grows by this factor of it. tests/models/test_coverage.py holds both.
_HARMLESS_SKEW, _WIDENING = 0.08, 3.0


class Estimate(NamedTuple):
    value: np.ndarray
    error: np.ndarray


def _ratio(top: np.ndarray, bottom: np.ndarray | float, burst: np.ndarray | float) -> Estimate:
    """The ratio of the sums over replications, along axis 1, with its error by the delta method.

    `burst` is what one event that was never seen could have added to `top`.
    """
    bottom, count = np.broadcast_to(bottom, top.shape), top.shape[1]
    total = bottom.sum(1)
    value = top.sum(1) / total
    deviations = top - np.expand_dims(value, 1) * bottom
    squares = (deviations**2).sum(1)
    skew = np.nan_to_num(np.abs((deviations**3).sum(1)) / squares**1.5)
    spread = np.sqrt(squares * count / (count - 1))
    spread *= 1 + _WIDENING * np.maximum(skew - _HARMLESS_SKEW, 0)
    return Estimate(value, (spread + burst) / total)


def _quantile(counts: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Interpolate within histograms, (points, bins), in their own unit of time."""
    octave, place = np.divmod(np.arange(kernel.BINS), 1 << kernel.BIN_BITS)
    edges = np.ldexp(1 + place / (1 << kernel.BIN_BITS), octave + kernel.LOWEST_OCTAVE)
    below = counts.cumsum(1)
    rank = np.reshape(np.clip(share, 1e-300, 1), (-1, 1)) * below[:, -1:]
    k = (below < rank).sum(1, keepdims=True)
    beyond = (np.take_along_axis(below, k, 1) - rank) / np.take_along_axis(counts, k, 1)
    value = np.where(k > 0, edges[k] - beyond * (edges[k] - edges[k - 1]), 0.0)
    value = np.where(k == kernel.NEVER, np.inf, value)
    return np.where(rank > 0, value, np.nan)[:, 0]


def _percentile(sums: Tallies, pooled: np.ndarray, share: float) -> Estimate:
    """Woodruff's method: the error of the share of EVs past the percentile, turned into a time.

    Three errors of the share are turned, since the percentile can rise steeply within them.
    """
    last = (pooled.cumsum(1) < share * pooled.sum(1, keepdims=True)).sum(1)
    past = np.stack([own[:, k + 1 :].sum(1) for own, k in zip(sums.histogram, last, strict=True)])
    # The share past it can be several times smaller, but never negative.
    tail = 1 - share
    factor = np.exp(3 * _ratio(past, sums.admitted, 1).error / tail)
    low, value, high = (_quantile(pooled, 1 - tail * k) for k in (factor, 1, 1 / factor))
    one_bin = value / (1 << kernel.BIN_BITS)
    error = np.maximum(np.maximum(high - value, value - low), one_bin / 8) / 3
    return Estimate(value, np.where(np.isinf(value), np.where(np.isinf(low), 0.0, np.inf), error))


def _available_at_work(grid: Grid, sums: Tallies, horizon: float) -> Estimate:
    """The share of a fleet that is on the road in its working hours.

    The time on site is not tallied by hour. But only vehicles on the road arrive, so each hour's
    arrivals over those of a whole fleet are that share.
    """
    hours = 24 * grid.days
    demand, working = (
        values.repeat(math.lcm(hours, values.shape[1]) // values.shape[1], 1)
        .reshape(len(values), hours, -1)
        .mean(2)
        for values in (grid.by_time["arrival_profile"], grid.by_time["working_hours"])
    )
    of_all = grid.arrival_rate[:, None] * horizon * demand / demand.sum(1, keepdims=True)
    weights = working * (demand > 0)
    each = np.divide(weights, of_all, out=np.zeros(of_all.shape), where=of_all > 0)
    seen = (sums.arrivals_by_hour[:, :, :2].sum(2) * each[:, None]).sum(2)
    value, error = _ratio(seen, weights.sum(1, keepdims=True), 0)
    return Estimate(np.minimum(value, 1), error)


def of(runs: Runs, sums: Tallies, horizon: float, names: tuple[str, ...]) -> dict[str, np.ndarray]:
    """Each simulated variable and its standard error, as (points, ...)."""
    grid, arrivals = runs.grid, sums.blocked + sums.admitted
    batteries, can_be_busy = grid.stock[:, None], (grid.chargers <= grid.stock)[:, None]
    # A shortage lasts a few times as long as the wait for the next full battery.
    shortage = 2 / (grid.charge_rate * np.minimum(grid.chargers, grid.stock))
    # A spell with every charger busy lasts longer, the busier they are.
    load = np.minimum(sums.admitted.mean(1) / horizon * shortage / 2, 0.7)
    spell = np.maximum(shortage / (1 - load) ** 2, 1 / grid.arrival_rate)
    delay = np.where(sums.starved.any(1), shortage, 0) + 1 / (grid.swap_rate * grid.swap_bays)
    found = {
        "blocking": _ratio(sums.blocked, arrivals, 1),
        "throughput": _ratio(sums.admitted - sums.left, horizon, 1),
        "abandonment": _ratio(sums.left, arrivals, 1),
        "loss": _ratio(sums.blocked + sums.left, arrivals, 1),
        "p_enough": _ratio(np.maximum(horizon - sums.starved, 0), horizon, spell),
        "p_busy": _ratio(np.minimum(sums.busy, horizon) * can_be_busy, horizon, spell),
        "mean_evs": _ratio(sums.on_site, horizon, 0),
        "availability": _ratio(horizon - sums.on_site / grid.get("fleet")[:, None], horizon, 0),
        "mean_wait": _ratio(sums.wait, sums.admitted, delay),
        "mean_full": _ratio(batteries - sums.depleted / horizon, 1.0, 0),
        "mean_depleted": _ratio(sums.depleted, horizon, 0),
        "p_wait_over": _ratio(sums.late, sums.admitted[..., None], 1),
    }
    for name in "p_enough", "p_busy":
        np.minimum(found[name].value, 1.0, out=found[name].value)
    if asked := [name for name in PERCENTILES if name in names]:
        unit, pooled = 1 / grid.swap_rate + 1 / grid.charge_rate, sums.histogram.sum(1)
        for name in asked:
            value, error = _percentile(sums, pooled, PERCENTILES[name])
            found[name] = Estimate(value * unit, error * unit)
    if grid.profile is not None:
        by_day = sums.arrivals_by_hour.reshape(*sums.arrivals_by_hour.shape[:3], grid.days, 24)
        blocked, admitted, _ = np.moveaxis(by_day.sum(4), 2, 0)
        found["blocking_by_weekday"] = _ratio(blocked, blocked + admitted, 1)
        found["priced_charging"] = _ratio(24 * sums.priced, horizon, 0)
        for by, own in ("hour", by_day.sum(3)), ("weekday_and_hour", by_day):
            if not any(name.endswith(f"_by_{by}") for name in names):
                continue
            blocked, admitted, wait = np.moveaxis(own, 2, 0)
            spread = slice(None), *[None] * (wait.ndim - 2)
            # Patience is exponential, so EVs give up in proportion to the time that they wait.
            lost = blocked + grid.get("abandon_rate")[*spread, None] * wait
            found[f"blocking_by_{by}"] = _ratio(blocked, blocked + admitted, 1)
            found[f"loss_by_{by}"] = _ratio(lost, blocked + admitted, 1)
            found[f"mean_wait_by_{by}"] = _ratio(wait, admitted, (delay + shortage)[spread])
        if "working_hours" in grid.profiles:
            found["availability"] = _available_at_work(grid, sums, horizon)
    if runs.stocks_by_hour:
        depleted, charging = np.moveaxis(sums.stocks_by_hour, 2, 0) / (horizon / 24)
        found["mean_full_by_hour"] = _ratio(batteries[..., None] - depleted, 1.0, 0)
        found["charging_by_hour"] = _ratio(charging, 1.0, 0)
    values = {name: estimate.value for name, estimate in found.items()}
    return values | {f"{name}_stderr": estimate.error for name, estimate in found.items()}


def saw_enough_blocking(sums: Tallies) -> np.ndarray:
    spread = (sums.blocked > 0).sum(1) >= min(ENOUGH_REPLICATIONS, sums.blocked.shape[1])
    return spread & (sums.blocked.sum(1) >= ENOUGH_EVENTS)


def is_drifting(sums: Tallies) -> np.ndarray:
    """Where the replications agree that the stock of full batteries fell while it was measured."""
    count = sums.drained.shape[1]
    # Whole numbers can agree by chance, so their spread is taken to be at least one battery.
    error = np.maximum(sums.drained.std(1, ddof=1), 1) / np.sqrt(count)
    return sums.drained.mean(1) > error * special.stdtrit(count - 1, 1 - FALSE_ALARM)
