"""Power and its cost, which follow from the work of the chargers in any model."""

from dataclasses import replace

import numpy as np

from sweep.core.grid import HOUR, Grid
from sweep.core.variables import CRITICAL
from sweep.models.base import Slopes, Solution

# Each variable, and the result that it is a multiple of. A model's `priced_charging` is a day's
# hours of charging, each times its price.
SOURCES = {
    "mean_power": "throughput",
    "power_by_hour": "charging_by_hour",
    "energy_cost": "priced_charging",
}


def added(solution: Solution, grid: Grid, names: tuple[str, ...]) -> Solution:
    """`solution` with those of these variables that are about electricity."""
    values, slopes = dict(solution.values), dict(solution.slopes)
    if "mean_power" in names and "throughput" not in values:
        # From the bounds alone: the slower of the bays and the chargers sets the pace.
        threshold, rate = values["charger_threshold"], grid.charge_rate
        values["throughput"] = rate * np.minimum(grid.as_chain().chargers, threshold)
        if slopes:
            charging, by_swap = values["mode"] < CRITICAL, slopes["charger_threshold"][0]
            slopes["throughput"] = Slopes(
                ~charging * rate * by_swap, charging * values["throughput"]
            )
    for name in SOURCES.keys() & names:
        source = SOURCES[name]
        factor = grid.get("energy") * HOUR if name == "mean_power" else grid.get("charger_power")
        factor = factor[..., None] if name.endswith("_by_hour") else factor
        for end in "", "_stderr":
            if source + end in values:
                values[name + end] = factor * values[source + end]
        if source in slopes:
            slopes[name] = [factor * slope for slope in slopes[source]]
    return replace(solution, values=values, slopes=slopes)
