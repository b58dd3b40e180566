"""The exact steady state of a station with B batteries."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from sweep.backends import costs, walks
from sweep.core.grid import Grid
from sweep.core.options import Options
from sweep.core.parameters import OPTIONAL, QUANTITIES
from sweep.core.variables import AVERAGES, BLOCKING, RESIDUAL
from sweep.models import rules, waits
from sweep.models.base import Model, Problem, Solution, Work

if TYPE_CHECKING:
    from jax import Array

    from kernels.station import Station


class Finite(Model):
    name = "finite"
    variables = (BLOCKING, *AVERAGES, RESIDUAL, *waits.VARIABLES)
    parameters, optional = QUANTITIES, OPTIONAL
    options = ("elasticities", "increments", "wait_limits", "targets")
    implied_by = ("batteries",)
    shared = ("chargers", "batteries")

    def check(self, options: Options, names: tuple[str, ...], largest: Grid) -> None:
        waits.check(options, names, largest)

    def solve(self, problem: Problem) -> Solution:
        grid = problem.grid
        names = rules.of_the_chain(problem, (BLOCKING, *AVERAGES))
        kernel = partial(problem.backend.finite, names=names, varied=problem.varied)
        layers = walks.solve(grid, walks.by_meeting, kernel)
        if "p_busy" in layers:  # The walk solved these with C = B, where all chargers can be busy.
            np.copyto(layers["p_busy"], 0.0, where=grid.chargers > grid.stock)
        order = partial(walks.by_meeting, lowest="capacity")
        return waits.with_steady(rules.checked(self, grid, layers), problem, order)

    def trace(
        self,
        station: "Station",
        size: int,
        chargers: "Array",
        batteries: "Array",
        threshold: "Array",
    ) -> Mapping[str, "Array"]:
        from kernels import finite

        start = finite.begin(size, len(chargers))
        return finite.solve(station, start, chargers, batteries)[1]

    def seconds(self, options: Options, names: tuple[str, ...], work: Work) -> float:
        batteries = work.sample.stock.max()
        depleted = min(work.sample.chargers.mean(), batteries)
        climbing = depleted + work.charger_counts * (batteries - depleted)
        steps = climbing + work.points_each / 2
        steps += waits.steps(names) * work.points_each + 2 * climbing * bool(waits.steps(names))
        return work.stations * steps * float(np.mean(costs.step_seconds(work.sample.capacity)))
