"""The exact periodic steady state of a station with B batteries under a day's profile of demand."""

from collections.abc import Iterator
from dataclasses import replace
from types import ModuleType

import numpy as np

from sweep.backends import costs
from sweep.core import variables
from sweep.core.grid import Grid
from sweep.core.options import Options
from sweep.core.parameters import QUANTITIES
from sweep.core.variables import Variable
from sweep.errors import InputError
from sweep.models import periodic, rules, waits
from sweep.models.base import Limits, Model, Problem, Solution, Work
from sweep.models.periodic import DAY, Segments

MOST_PARTS = 288
# The work of a day grows with the arrivals, swaps and charges that it could have at full tilt.
MOST_EVENTS = 10**6
# The distributions of a batch of points take about this much memory.
_BATCH_BYTES = 2**25
_SLACK = 1e-15
_OWN = (
    variables.BLOCKING,
    *variables.AVERAGES,
    variables.RESIDUAL,
    *variables.ARRIVALS_BY_HOUR,
    *variables.STOCKS_BY_HOUR,
)


class Daily(Model):
    name = "daily"
    variables = (*_OWN, *waits.VARIABLES)
    parameters = QUANTITIES
    options = ("arrival_profile", "increments", "wait_limits")
    implied_by = ("arrival_profile",)
    limits = Limits(capacity=63, batteries=1000, rate_ratio=1e12)

    def offered(self, options: Options, has_profile: bool) -> tuple[Variable, ...]:
        found = super().offered(options, has_profile)
        return tuple(replace(v, slack=max(v.slack, _SLACK)) for v in found)

    def complete(self, options: Options, has_profile: bool) -> Options:
        if not has_profile:
            raise InputError(
                'the daily model needs an arrival_profile. For steady demand, use "finite".'
            )
        return options

    def check(self, options: Options, names: tuple[str, ...], largest: Grid) -> None:
        assert largest.profile is not None
        if (parts := largest.profile.shape[-1]) > MOST_PARTS:
            raise InputError(
                f"arrival_profile has {parts:,} parts, but the daily model takes at most "
                f"{MOST_PARTS}, of five minutes each. Add up neighbouring weights."
            )
        if (events := _event_rate(largest).max() * DAY) > MOST_EVENTS:
            raise InputError(
                f"at full tilt a day would have {events:.3g} arrivals, swaps and charges, but the "
                f"daily model stops at {MOST_EVENTS:.0e}. Check the units of the rates."
            )
        waits.check(options, names, largest)

    def solve(self, problem: Problem) -> Solution:
        grid, asked = problem.grid.flat(), waits.wanted(problem.options, problem.names)
        assert grid.profile is not None
        segments, count = Segments.of(grid.profile.shape[1]), grid.shape[0]
        values = {v.name: np.full((count, *v.shape), np.nan) for v in _OWN}
        rows_of_waits = np.full((sum(map(len, asked or ())), count), np.nan)
        for batch in _batches(grid, len(segments.durations)):
            for settled, averages in periodic.settle(grid.take(batch), segments, problem.backend):
                rows = batch[settled]
                found, seen = _measure(grid.take(rows), segments, averages)
                for name, own in found.items():
                    values[name][rows] = own
                if asked:
                    rows_of_waits[:, rows] = problem.backend.given_waits(
                        grid.take(rows), seen, asked
                    )

        shape = problem.grid.shape
        values = {name: own.reshape(shape + own.shape[1:]) for name, own in values.items()}
        whole_day = {v.name: values[v.name][None] for v in _OWN if not v.dims}
        solution = rules.checked(self, problem.grid, whole_day)
        solution = replace(solution, values=values | solution.values)
        return waits.with_rows(
            solution, rows_of_waits.reshape(len(rows_of_waits), *shape), problem.names
        )

    def seconds(self, options: Options, names: tuple[str, ...], work: Work) -> float:
        grid = work.sample
        jumps, states = 1.3 * _event_rate(grid) * DAY + 1500, (grid.capacity + 1) * (grid.stock + 1)
        days = 3 + np.sqrt(periodic.memory_days(grid))
        return work.stations * float(np.mean(days * jumps * states)) * costs.state_jump_seconds()

    def tolerance(self, xp: ModuleType, chargers: np.ndarray, threshold: np.ndarray) -> np.ndarray:
        return np.array(1e-8)


def _event_rate(grid: Grid) -> np.ndarray:
    """The rate of arrivals, swaps and charges in the peak, with every bay and charger at work."""
    assert grid.profile is not None
    peak = grid.arrival_rate * grid.profile.max(-1) / grid.profile.mean(-1)
    charges = grid.charge_rate * np.minimum(grid.chargers, grid.stock)
    return peak + grid.swap_rate * grid.swap_bays + charges


def _batches(grid: Grid, segments: int) -> Iterator[np.ndarray]:
    """The rows of a flat grid, with like sizes together, since all are padded to the largest."""
    order = np.lexsort((_event_rate(grid), grid.stock, grid.capacity))
    while len(order):
        ahead = order[:4096]
        phases, levels = (np.maximum.accumulate(n[ahead]) + 1 for n in (grid.capacity, grid.stock))
        sizes = 8 * (segments + 1) * phases * levels
        fitting = np.count_nonzero(sizes * np.arange(1, len(ahead) + 1) <= _BATCH_BYTES)
        # A lane that stays empty costs as much time as a full one.
        lanes = int(np.clip(8 * _BATCH_BYTES // sizes[:16].max(), 1, 16))
        count = max(fitting, lanes)
        yield order[:count]
        order = order[count:]


def _measure(
    grid: Grid, segments: Segments, averages: np.ndarray
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each variable, and how often admitted EVs find (n, b), from (points, segments, b, n)."""
    levels, phases = averages.shape[2:]
    b, n = np.arange(levels), np.arange(phases)
    capacity, bays, chargers, stock = (
        counts[:, None] for counts in (grid.capacity, grid.swap_bays, grid.chargers, grid.stock)
    )
    # From b = N on the levels are alike to an EV, so their sum will do: (points, segments, n, b).
    near = np.zeros((*averages.shape[:2], phases, phases))
    near[..., :levels] = averages[:, :, :phases].swapaxes(2, 3)
    near[..., -1] += averages[:, :, phases:].sum(2)
    by_evs, by_stock = near.sum(3), averages @ np.ones(phases)

    def of_evs(reward: np.ndarray) -> np.ndarray:
        return np.einsum("psn,pn->ps", by_evs, reward.astype(float))

    def of_stock(reward: np.ndarray) -> np.ndarray:
        return np.einsum("psb,pb->ps", by_stock, reward.astype(float))

    def of_both(reward: np.ndarray) -> np.ndarray:
        return np.einsum("psnb,pnb->ps", near, reward.astype(float))

    wanting = np.minimum(n, bays)[..., None]
    serving, has_room = np.minimum(wanting, n), n < capacity
    time = segments.durations / DAY
    in_hour = (segments.hours[:, None] == np.arange(24)).astype(float)
    # Counts of EVs in each segment, (points, segments).
    arrivals = segments.arrivals(grid) * segments.durations
    blocked, admitted = arrivals * of_evs(n == capacity), arrivals * of_evs(has_room)
    # Past a station's own B a mean can be infinite, but no EV finds that state.
    mean_waits = np.nan_to_num(waits.means(grid, phases), posinf=0.0)
    waited = arrivals * of_both(mean_waits * has_room[..., None])
    full = of_stock(np.minimum(b, stock))
    throughput = admitted.sum(1) / DAY
    found = {
        "blocking": blocked.sum(1) / arrivals.sum(1),
        "throughput": throughput,
        "p_enough": of_both(n >= wanting) @ time,
        "p_busy": of_stock(stock - b >= chargers) @ time,
        "mean_evs": of_evs(np.minimum(n, capacity)) @ time,
        "mean_wait": of_both(n[:, None] - serving) @ time / throughput,
        "mean_full": full @ time,
        "mean_depleted": of_stock(np.maximum(stock - b, 0)) @ time,
        # EVs admitted against swaps done: equal only if the day ends as it began.
        "residual": np.abs(grid.swap_rate * (of_both(serving) @ time) / throughput - 1),
        "blocking_by_hour": np.minimum(blocked @ in_hour / (arrivals @ in_hour), 1.0),
        "mean_wait_by_hour": waited @ in_hour / (admitted @ in_hour),
        "mean_full_by_hour": 24 * (full * time) @ in_hour,
        "charging_by_hour": 24 * (of_stock(np.clip(stock - b, 0, chargers)) * time) @ in_hour,
    }
    return found, np.einsum("ps,psnb->pnb", arrivals, near) * has_room[..., None]
