"""A grid as the kernels' chain takes it."""

import numpy as np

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


def event_rate(grid: Grid) -> np.ndarray:
    """At most how often anything but an arrival happens, at each point."""
    return station_of(grid).fastest_change(grid.chargers, grid.stock)


def ample_throughput(grid: Grid, demand: np.ndarray) -> np.ndarray:
    """A flat grid's swaps with batteries always at hand, at (points, cases) times its demand."""
    from kernels import bounds  # It loads JAX.

    station = station_of(grid).spread(slice(None), None)
    station = station._replace(arrival_rate=station.arrival_rate * demand)
    return station.charge_rate * bounds.threshold(np, station, int(grid.capacity.max()))


def most_served(grid: Grid) -> np.ndarray:
    """An upper bound on the throughput, whatever the demand.

    Neither the bays nor the chargers can work faster than at full tilt. And by Little's law, each
    battery goes round at most once in the time of a swap and a charge.
    """
    station = station_of(grid)
    swapping = station.swaps(grid.swap_bays, grid.swap_bays)
    charging = station.charges(grid.chargers, grid.chargers)
    round_trip = 1 / station.swaps(1, 1) + 1 / station.charges(1, 1)
    return np.minimum(np.minimum(swapping, charging), grid.stock / round_trip)
