"""The back end that runs the compiled C++ kernels, on a CPU."""

import math
from collections.abc import Callable

import numpy as np

from kernels.native import calls
from kernels.station import Metrics
from sweep.backends.base import BLOCK, Draws, Layers, Runs, Tallies, Waits
from sweep.core.grid import Grid

# The simulation takes its random numbers in batches of at most this many of each kind.
_DRAWS = 2**19


def _stations(grid: Grid) -> list[np.ndarray]:
    """λ, ν, μ, N and S, in the order in which the kernels take them."""
    return [grid.arrival_rate, grid.swap_rate, grid.charge_rate, grid.capacity, grid.swap_bays]


def _walks(walks: Grid, second: np.ndarray) -> calls.Walks:
    return calls.Walks(np.stack(_stations(walks))[..., 0], walks.chargers, second)


def _by_name(solved: np.ndarray) -> Layers:
    return dict(zip(Metrics._fields, solved.swapaxes(0, 1), strict=True))


class Native:
    """See `sweep.backends.base.Backend`."""

    name = "native"
    slowness = 1.0

    def __init__(self, build: str, device: object, threads: int) -> None:
        self.device, self.machine = device, calls.Machine(build, device, threads)

    def queue(
        self, load: np.ndarray, capacity: np.ndarray, bays: np.ndarray, slopes: bool
    ) -> np.ndarray:
        return calls.queue(self.machine, load, capacity, bays)[: 4 if slopes else 2]

    def finite(self, walks: Grid, slopes: bool) -> Layers:
        return _by_name(calls.finite(self.machine, _walks(walks, walks.stock), slopes))

    def asymptotic(self, walks: Grid, slopes: bool, max_iterations: int | None) -> Layers:
        assert walks.threshold is not None
        table = _walks(walks, walks.threshold)
        return _by_name(calls.asymptotic(self.machine, table, slopes, max_iterations))

    def steady_waits(self, walks: Grid, wanted: Waits) -> np.ndarray:
        if walks.batteries is not None:
            return calls.waits(self.machine, "finite_waits", _walks(walks, walks.stock), *wanted)
        assert walks.threshold is not None
        table = _walks(walks, walks.threshold)
        return calls.waits(self.machine, "asymptotic_waits", table, *wanted)

    def given_waits(self, grid: Grid, seen: np.ndarray, wanted: Waits) -> np.ndarray:
        walks = grid.map(lambda values: values[:, None])
        table, size = _walks(walks, walks.stock), seen.shape[1]
        return calls.waits(self.machine, "given_waits", table, *wanted, size, seen)[..., 0]

    def day(
        self, grid: Grid, start: np.ndarray, arrivals: np.ndarray, durations: np.ndarray
    ) -> np.ndarray:
        setups = np.stack([*_stations(grid)[1:], grid.chargers, grid.stock])
        return calls.day(self.machine, setups, start, arrivals, durations)

    def simulate(self, runs: Runs, draws: Callable[[], Draws]) -> Tallies:
        grid, take = runs.grid, draws()
        setups = np.stack([*_stations(grid), grid.chargers, grid.stock, *runs.window], axis=1)
        profiles = np.zeros((len(setups), 0)) if grid.profile is None else grid.profile
        simulation = calls.Simulation(
            setups, profiles, runs.replications, runs.wait_limits, runs.stocks_by_hour
        )
        # Enough for nearly every replication. Any others are finished a block at a time.
        expected = (grid.arrival_rate * runs.window[1]).max()
        left = math.ceil((expected + 4 * math.sqrt(expected)) / BLOCK)
        while not simulation.done:
            blocks = max(min(left, _DRAWS // (BLOCK * runs.replications)), 1)
            simulation.advance(self.machine, take(blocks))
            left -= blocks
        return Tallies(**simulation.finish())
