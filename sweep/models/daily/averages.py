"""The variables of a day or a week, from the average distribution in each of its segments."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from kernels import waits
from kernels.station import ADMITTED, BLOCKED, BUSY
from sweep.backends.stations import station_of
from sweep.core.grid import DAY, Grid
from sweep.models.daily.periodic import Segments


class Day:
    """`averages` is (points, segments, n, b), for the points of a flat grid."""

    def __init__(self, grid: Grid, segments: Segments, averages: np.ndarray) -> None:
        self.grid, self.segments, self.averages = grid, segments, averages
        self.station = station_of(grid).spread(slice(None), None, None)
        self.n = np.arange(averages.shape[2])[:, None]
        # Each segment's share of the time, and of the demand; and the hour that it lies in.
        self.time = segments.durations / (grid.days * DAY)
        self.demand = segments.demand(grid) * self.time
        self.in_hour = (segments.among(24 * grid.days)[:, None] % 24 == np.arange(24)).astype(float)

    def measure(self, names: Collection[str]) -> dict[str, np.ndarray]:
        points, segments, phases, levels = self.averages.shape
        grid, b = self.grid, np.arange(levels)
        own = self.station.rewards(self.n, b, False)
        rewards = np.empty((points, len(own) + 2, phases, levels))
        for k, reward in enumerate([*own, b, grid.stock[:, None, None] - b]):
            rewards[:, k] = reward
        by_state = self.averages.reshape(points, segments, -1).swapaxes(1, 2)
        # Each of these is (points, segments).
        by_segment = (rewards.reshape(points, -1, phases * levels) @ by_state).swapaxes(0, 1)
        # The chargers' work depends on the segment too, through its stock target.
        wanted, chargers = self.segments.stock(grid)[..., None] - b, grid.chargers[:, None, None]
        by_level = np.ones(phases) @ self.averages
        by_segment[BUSY] = (by_level * (wanted >= chargers)).sum(2)
        working = self.station.charges(wanted, chargers) / self.station.charge_rate
        charging = (by_level * working).sum(2) * self.time
        over_time, arriving = by_segment * self.time, by_segment * self.demand

        *sums, full, empty = over_time.sum(2)
        found = station_of(grid).metrics(sums, full, empty, arriving.sum(2))
        found |= self._by_time_of_arrival(names, *arriving[[BLOCKED, ADMITTED]])
        if (working := grid.by_time.get("working_hours")) is not None:
            at_work = self.segments.along(working) * self.time
            on_the_road = by_segment[BLOCKED] + by_segment[ADMITTED]
            found["availability"] = (on_the_road * at_work).sum(1) / at_work.sum(1)
        found["mean_full_by_hour"] = 24 * over_time[-2] @ self.in_hour
        found["charging_by_hour"] = 24 * charging @ self.in_hour
        if grid.tariff is not None:
            found["priced_charging"] = 24 * (charging * self.segments.along(grid.tariff)).sum(1)
        return {name: found[name] for name in names}

    def _by_time_of_arrival(
        self, names: Collection[str], blocked: np.ndarray, admitted: np.ndarray
    ) -> dict[str, np.ndarray]:
        """How the EVs of each hour and weekday fare. Both arrays are (points, segments)."""
        grid, hours = self.grid, 24 * self.grid.days
        waited = np.zeros_like(blocked)
        if any(name.startswith(("mean_wait_by", "loss_by")) for name in names):
            waited = np.einsum("psnb,pnb->ps", self._admitted, self._mean_waits())
        # Patience is exponential, so EVs give up in proportion to the time that they wait.
        lost = blocked + grid.get("abandon_rate")[:, None] * waited
        in_hour = self.segments.among(hours)[:, None] == np.arange(hours)
        sums = (np.stack([blocked, admitted, waited, lost]) @ in_hour).reshape(4, -1, grid.days, 24)
        found = {}
        for by, own in ("weekday", sums.sum(3)), ("hour", sums.sum(2)), ("weekday_and_hour", sums):
            blocked, admitted, waited, lost = own
            found[f"blocking_by_{by}"] = blocked / (blocked + admitted)
            found[f"loss_by_{by}"] = lost / (blocked + admitted)
            found[f"mean_wait_by_{by}"] = waited / admitted
        return found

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
