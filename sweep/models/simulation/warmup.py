"""How long a simulated station takes to forget that it started empty, with every battery full.

The slow part is the stock. If swaps outrun the chargers by one battery an hour, 500 spare
batteries last three weeks, and until then the station blocks far less than it will.
"""

import numpy as np

from sweep.core.grid import Grid
from sweep.core.options import Simulation
from sweep.models.daily.periodic import in_use

# What is left of the start after this many relaxation times is under 1% of it.
_RELAXATIONS = 5
# Other swap times than exponential ones are taken to change the flow by at most this factor.
_OTHER_TIMES = 1.15


def _admitted(grid: Grid, settings: Simulation) -> tuple[np.ndarray, np.ndarray]:
    """A low and a high estimate of the swaps in a unit of time while batteries are plentiful."""
    arrival, most = grid.arrival_rate[:, None], (grid.swap_rate * grid.swap_bays)[:, None]
    if grid.profile is not None:
        arrival = arrival * grid.profile / grid.profile.mean(1, keepdims=True)
    # One fast bay with the same spaces blocks more than S bays do: M/M/1/K. Swap times that vary
    # more than exponential ones act like fewer spaces.
    spaces = (grid.capacity - grid.swap_bays) * min(2 / (1 + settings.swap.variance), 1)
    slower, faster = np.minimum(arrival, most), np.maximum(arrival, most)
    ratio, room = np.minimum(slower / faster, 1 - 1e-6), spaces[:, None] + 1
    low = slower * (1 - ratio**room) / (1 - ratio ** (room + 1))
    if not grid.optional:
        return low.mean(1), np.minimum(arrival.mean(1), most[:, 0])
    from sweep.backends.stations import ample_throughput  # It loads JAX.

    exponential = ample_throughput(grid, arrival / grid.arrival_rate[:, None]).mean(1)
    high = np.minimum(exponential * _OTHER_TIMES, np.minimum(arrival.mean(1), most[:, 0]))
    return np.minimum(low.mean(1), exponential / _OTHER_TIMES), high


def _settling(
    levels: np.ndarray, inflow: tuple[np.ndarray, np.ndarray], outflow: np.ndarray
) -> np.ndarray:
    """The time in which a queue with room for `levels` forgets that it started empty.

    It is a random walk. Without drift it must diffuse over all levels. With an upward drift it
    must travel to the top, and with either it must then relax.
    """
    low, high = inflow
    drift = np.clip(0.0, low - outflow, high - outflow)  # The least that it can be.
    speed, steps = np.maximum(np.abs(drift), 1e-9 * outflow), np.minimum(high, outflow)
    travel = np.where(drift > 0, levels / speed, 0.0)
    scatter = np.sqrt(2 * steps * travel) / speed
    drifting = travel + 4 * scatter + _RELAXATIONS * 4 * steps / speed**2
    return np.minimum(drifting, levels**2 / steps)


def needed(grid: Grid, settings: Simulation) -> np.ndarray:
    """A warm-up that is long enough, for each point of a flat grid."""
    grid = in_use(grid)
    charging = grid.charge_rate * np.minimum(grid.chargers, grid.stock)
    stock = _settling(
        np.maximum(grid.stock - grid.chargers, 0), _admitted(grid, settings), charging
    )
    round_trip = 1 / grid.swap_rate + 1 / grid.charge_rate
    serving = np.minimum(
        np.minimum(grid.swap_rate * grid.swap_bays, charging), grid.stock / round_trip
    )
    queue = _settling(grid.capacity, (grid.arrival_rate, grid.arrival_rate), serving)
    variance = max(settings.swap.variance, settings.charge.variance, 1)
    return stock + queue + _RELAXATIONS * (1 + variance) * round_trip


def draining(grid: Grid, settings: Simulation) -> np.ndarray:
    """How long the spare batteries last at the least, if they are sure to run out; else 0."""
    grid = in_use(grid)
    low, high = _admitted(grid, settings)
    charging, spare = grid.charge_rate * grid.chargers, np.maximum(grid.stock - grid.chargers, 0)
    return np.divide(spare, high - charging, out=np.zeros(len(low)), where=low > charging)
