"""The studies that the benchmarks time, as keywords that every version of `sweep.solve` takes."""

from typing import Any

import numpy as np
import xarray as xr

Grid = dict[str, Any]
PAPER: Grid = {"arrival_rate": "120/h", "swap_time": "90 s", "charge_time": "1 h", "N": 12, "S": 2}
CHARGERS: Grid = {"chargers": range(10, 151)}
STOCKS: Grid = {"chargers": range(10, 151, 20), "batteries": range(1, 201)}
TEN_DAYS: Grid = {"simulation": {"warmup": "1 d", "horizon": "9 d", "replications": 128}}


def rates(arrivals: int, swaps: int, charges: int, capacity: int = 12) -> Grid:
    """A grid over the paper's ranges, for a station with two bays."""
    return {
        "arrival_rate": {"start": "0.01/s", "stop": "0.06/s", "num": arrivals},
        "swap_time": {"start": "100 s", "stop": "500 s", "num": swaps},
        "charge_time": {"start": "3600 s", "stop": "14400 s", "num": charges},
        "capacity": capacity,
        "swap_bays": 2,
    }


def scattered(count: int, capacity: int) -> Grid:
    rng = np.random.default_rng(0)
    columns = {
        "arrival_rate": rng.uniform(0.01, 0.06, count),
        "swap_time": rng.uniform(100, 500, count),
        "charge_time": rng.uniform(3600, 14400, count),
        "chargers": rng.integers(10, 151, count),
    }
    arrays = {name: xr.DataArray(values, dims="point") for name, values in columns.items()}
    return arrays | {"capacity": capacity, "swap_bays": 2, "batteries": 130}


WORKS: dict[str, Grid] = {
    "`asymptotic`, N = 12": rates(16, 8, 4) | CHARGERS,
    "`finite` grid, N = 12": rates(16, 8, 4) | STOCKS,
    "`finite` scattered, N = 12": scattered(8192, 12),
    "`asymptotic`, N = 40": rates(4, 2, 2, 40) | CHARGERS,
    "`finite` grid, N = 40": rates(5, 4, 2, 40) | STOCKS,
    "`finite` scattered, N = 40": scattered(160, 40),
    "simulation, C = 120, B = 130": PAPER | {"C": 120, "B": 130} | TEN_DAYS,
    "simulation, C = 23, B = 20..23": PAPER | {"C": 23, "B": range(20, 24)} | TEN_DAYS,
}
