"""A grid as the kernels' chain takes it."""

import numpy as np

from kernels import bounds
from kernels.station import Station
from sweep.core.grid import Grid


def station_of(grid: Grid) -> Station:
    """A parameter that is not given is None, so that XLA compiles nothing for it."""
    return Station._make(map(grid.quantities.get, Station._fields))


def reachable(grid: Grid) -> Grid:
    """The same points without the spaces and bays that no EV can ever take."""
    most = station_of(grid).most_evs
    if not (most < grid.capacity).any():
        return grid
    return grid.replace(capacity=most, swap_bays=np.minimum(grid.swap_bays, most))


def ample_throughput(grid: Grid, demand: np.ndarray) -> np.ndarray:
    """A flat grid's swaps with batteries always at hand, at (points, cases) times its demand."""
    station = station_of(grid).spread(slice(None), None)
    station = station._replace(arrival_rate=station.arrival_rate * demand)
    return station.charge_rate * bounds.threshold(np, station, int(grid.capacity.max()))
