"""Try a design in a short simulation that does not share the plan's assumptions.

Exponential times are not always the safe side. Batteries that all take the same time to charge
come back in the rhythm in which they went in, and impatient drivers do not wait for that.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep.backends.base import Backend
from sweep.core.grid import DAY, Grid
from sweep.core.options import Shape, Simulation
from sweep.core.targets import BLOCKING, LOSS
from sweep.models import registry
from sweep.models.specification import Specification
from sweep.models.targets import scores
from sweep.planning.questions import Question

# The arrivals of all replications together. A plan for steady demand is quicker, and gets fewer.
_ARRIVALS, _STEADY_ARRIVALS, _REPLICATIONS = 400_000, 100_000, 16
# A miss by this many standard errors is chance in under one trial of 400.
_ERRORS = 3.3
FIXED = Shape(distribution="deterministic")


class Tried(NamedTuple):
    blocking: float = math.nan
    loss: float = math.nan
    missed: tuple[str, ...] = ()  # The targets that it misses by more than chance, in words.
    worst_hour_loss: float = math.nan
    worst_hour_wait: float = math.nan
    hour_of_worst_wait: float = math.nan  # From the start of the day, or of Monday.


def _settings(grid: Grid, times: Simulation) -> dict[str, object]:
    from sweep.models.simulation import warmup

    arrivals = _STEADY_ARRIVALS if grid.profile is None else _ARRIVALS
    horizon = arrivals / _REPLICATIONS / grid.arrival_rate.item()
    # A warm-up that is cut short leaves too many full batteries, so it raises no false alarm.
    start = min(warmup.needed(grid, times.with_spreads(grid.outside)).item(), 2 * horizon)
    if grid.profile is not None:
        period = grid.days * DAY
        horizon, start = max(round(horizon / period), 1) * period, math.ceil(start / DAY) * DAY
    shapes = {"swap": times.swap, "charge": times.charge, "replications": _REPLICATIONS}
    return shapes | {"horizon": f"{horizon} s", "warmup": f"{start} s"}


def trial(backend: Backend, question: Question, grid: Grid, times: Simulation) -> Tried:
    """One design's `grid`, with the swap and charge times of `times`."""
    from sweep.models.evaluate import evaluate  # It loads JAX.

    grid, model = grid.as_chain().flat(), registry.implied(["batteries", "simulation"])
    if grid.stock.item() > model.limits.batteries:
        return Tried()
    has_patience, by_hour = "abandon_rate" in grid.optional, "_by_hour"
    if grid.days == 7:
        by_hour = "_by_weekday_and_hour"
    names = {n.replace("_by_weekday_and_hour", by_hour) for n in question.spec.asked}
    if grid.profile is not None:
        names |= {f"mean_wait{by_hour}", *[f"loss{by_hour}"] * has_patience}
    spec = Specification.plain(
        model.name,
        names,
        [*grid.optional, *grid.outside, *grid.profiles],
        grid.days,
        simulation=_settings(grid, times),
        wait_limits=question.spec.options.wait_limits,
    )
    results = evaluate(spec, grid, backend)
    found, at_least = scores(results), scores(results, -_ERRORS)
    missed = tuple(
        question.words_for(t) for t, most in question.limits.items() if at_least[t] > most
    )
    tried = Tried(found[BLOCKING].item(), found[LOSS].item(), missed)
    if grid.profile is None:
        return tried

    def worst(name: str) -> tuple[int, float]:
        """The hour that is most surely bad, so that none with a few unlucky EVs is taken."""
        values, errors = (results[name + by_hour + end].ravel() for end in ("", "_stderr"))
        hour = np.nan_to_num(values - errors, nan=-np.inf).argmax()
        return int(hour), values[hour]

    hour, wait = worst("mean_wait")
    loss = worst("loss")[1] if has_patience else math.nan
    return tried._replace(worst_hour_loss=loss, worst_hour_wait=wait, hour_of_worst_wait=hour)
