"""Guess which levels hold a station's probability, so that a long climb can leave out the rest.

A guess is never trusted: the kernel finds how much lies at each edge of its window, and climbs all
levels if that could show in any metric. So this decides the time that a point takes, and no more.

The depleted batteries j are taken to follow a birth–death chain. Swaps add one at the rate m·μ,
with m the charger threshold, and charges remove one at the rate μ·min(j, C).
"""

import numpy as np

from sweep.backends.stations import station_of
from sweep.core.grid import Grid

# How many factors of e rarer than the commonest an edge is to be. The lowest level must not show
# beside the smallest metric. The highest must not show in `p_busy`, which is the chance beyond it.
_LOW_EDGE, _HIGH_EDGE = 36.0, 640.0


def of(table: Grid) -> np.ndarray:
    """The lowest and the highest j to climb, as (2, stations), for stations of one point each."""
    assert table.threshold is not None
    station, mean = station_of(table), table.threshold
    chargers, batteries = np.minimum(table.chargers, table.stock), table.stock
    # The smallest metric is usually the blocking. Each phase on the way there is at most this rare.
    full = table.capacity
    leaving = station.abandonments(full, table.swap_bays)
    rising = station.arrivals(full - 1) / (
        station.swaps(full, full) + (0 if leaving is None else leaving)
    )
    needed = _LOW_EDGE + np.log(batteries + full) - full * np.log(np.minimum(rising, 1))

    # Where all chargers are busy, each level down is rarer by the same factor, or by none.
    top = np.minimum(mean, chargers)
    steepness = np.log(mean / top)
    saturated = (batteries - chargers) * steepness
    while_saturated = batteries - needed / np.maximum(steepness, 1e-300)
    # Below that, d more levels are rarer by at least d·steepness + d²/(2·top).
    rest = np.maximum(needed - saturated, 0) / top
    below = top * (1 + steepness - np.sqrt(steepness**2 + 2 * rest))
    lowest = np.where(saturated > needed, while_saturated, below)
    lowest = np.clip(np.floor(lowest), 0, np.maximum(batteries - table.swap_bays - 1, 0))
    # Bernstein's bound on the tail of a Poisson distribution.
    highest = np.ceil(mean + _HIGH_EDGE / 3 + np.sqrt(_HIGH_EDGE**2 / 9 + 2 * _HIGH_EDGE * mean))
    return np.stack(np.broadcast_arrays(lowest, highest))[..., 0]
