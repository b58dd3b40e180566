"""A day's variables, from the average distribution in each of its segments."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from kernels import waits
from kernels.station import ADMITTED, BLOCKED
from sweep.backends.stations import station_of
from sweep.core.grid import Grid
from sweep.models.periodic import DAY, Segments


class Day:
    """`averages` is (points, segments, n, b), for the points of a flat grid."""

    def __init__(self, grid: Grid, segments: Segments, averages: np.ndarray) -> None:
        self.grid, self.averages = grid, averages
        self.station = station_of(grid).spread(slice(None), None, None)
        self.n = np.arange(averages.shape[2])[:, None]
        # Each segment's share of the day's time, and of its demand; and the hour that it lies in.
        self.time = segments.durations / DAY
        self.demand = segments.demand(grid) * self.time
        self.in_hour = (segments.hours[:, None] == np.arange(24)).astype(float)

    def measure(self, names: Collection[str]) -> dict[str, np.ndarray]:
        points, segments, phases, levels = self.averages.shape
        b, chargers = np.arange(levels), self.grid.chargers[:, None, None]
        depleted = self.grid.stock[:, None, None] - b
        own = self.station.rewards(self.n, b, depleted >= chargers)
        working = self.station.charges(depleted, chargers) / self.station.charge_rate
        rewards = np.empty((points, len(own) + 3, phases, levels))
        for k, reward in enumerate([*own, b, depleted, working]):
            rewards[:, k] = reward
        by_state = self.averages.reshape(points, segments, -1).swapaxes(1, 2)
        # Each of these is (points, segments).
        by_segment = (rewards.reshape(points, -1, phases * levels) @ by_state).swapaxes(0, 1)
        over_time, arriving = by_segment * self.time, by_segment * self.demand

        *sums, full, empty, _ = over_time.sum(2)
        found = station_of(self.grid).metrics(sums, full, empty, arriving.sum(2))
        blocked, admitted = arriving[[BLOCKED, ADMITTED]] @ self.in_hour
        found["blocking_by_hour"] = blocked / (blocked + admitted)
        found["mean_full_by_hour"], _, found["charging_by_hour"] = (
            24 * over_time[-3:] @ self.in_hour
        )
        if "mean_wait_by_hour" in names:
            waited = np.einsum("psnb,pnb->ps", self._admitted, self._mean_waits())
            found["mean_wait_by_hour"] = waited @ self.in_hour / admitted
        return {name: found[name] for name in names}

    @cached_property
    def _admitted(self) -> np.ndarray:
        """How often admitted EVs find (n, b) in each segment. Level N stands for the higher too."""
        phases, levels = self.averages.shape[2:]
        near = np.zeros((*self.averages.shape[:3], phases))
        near[..., :levels] = self.averages[..., :phases]
        near[..., -1] += self.averages[..., phases:] @ np.ones(max(levels - phases, 0))
        near *= self.demand[..., None, None]
        return near * (self.station.arrivals(self.n) / self.station.arrival_rate)[:, None]

    def found_by_the_admitted(self) -> np.ndarray:
        """The same over the whole day: (points, n, b)."""
        return self._admitted.sum(1)

    def _mean_waits(self) -> np.ndarray:
        """The mean wait of an EV that finds (n, b), as (points, n, b).

        Its chain has no cycles, so each mean follows from earlier ones.
        """
        size, grid = len(self.n), self.grid
        station = station_of(grid).spread(None, None)
        n, b = self.n[..., None], self.n[None]
        rates = waits.moves(station, n, b, grid.chargers, grid.stock)
        leaving = sum(rates)
        stay = np.divide(1, leaving, out=np.zeros_like(leaving), where=leaving > 0)
        swap, charge, other_leaves = (rate * stay for rate in rates[:3])
        mean = np.zeros(
            (size + 1, size + 1, *grid.shape)
        )  # Index −1 is a row and a column of zeros.
        for ahead in range(size - 1):
            row, before = mean[ahead], mean[ahead - 1]
            row[:size] = stay[ahead] + other_leaves[ahead] * before[:size]
            row[1:size] += swap[ahead, 1:] * before[: size - 1]
            for full in range(ahead, -1, -1):
                row[full] += charge[ahead, full] * row[full + 1]
        return np.moveaxis(mean[:size, :size], -1, 0)
