"""`sweep.solve` beside its peers, warm, on one core: `python -m benchmarks.speed [PART...]`.

The peers solve a random sample of the same points, with their matrices already built, and the
run fails if their answers differ from ours. Needs the extra `bench`.
"""

# ruff: noqa: E402
from benchmarks.common import header, main, rates, row, timed, use_one_core

use_one_core()

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import sweep
from benchmarks import peers
from benchmarks.peers import Point
from sweep.selection import grid_of

Grid = dict[str, Any]
SAMPLE = 30
PAPER: Grid = {"arrival_rate": "120/h", "swap_time": "90 s", "charge_time": "1 h", "N": 12, "S": 2}
CHARGERS: Grid = {"chargers": range(10, 151)}
STOCKS: Grid = {"chargers": range(10, 151, 20), "batteries": range(1, 201)}
Peer = Callable[[Point], peers.Prepared]
Work = tuple[str, Grid, Peer]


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


def standard(capacity: int) -> Iterator[Work]:
    shape = (8, 4, 2) if capacity > 20 else (16, 8, 4)
    grid, count = rates(*shape, capacity), 256 if capacity > 20 else 8192
    yield "`asymptotic`, chargers 10..150", grid | CHARGERS, peers.qbd_cr
    if capacity == 12:
        yield "the same, against a whole solution", grid | CHARGERS, peers.qbd_solver
    yield "`finite`, 8 charger counts × batteries 1..200", grid | STOCKS, peers.solve_banded
    yield "`finite`, scattered, B = 130", scattered(count, capacity), peers.solve_banded
    bounds = rates(71, 50, 20, capacity) | CHARGERS | {"model": "bounds"}
    yield "`bounds`, 10⁷ points", bounds, peers.qsys_mmck


def awkward() -> Iterator[Work]:
    yield (
        "`asymptotic`, one station, chargers 1..10,000",
        PAPER | {"C": range(1, 10_001)},
        peers.qbd_cr,
    )
    yield (
        "`finite`, one station, chargers 1..2,000, B = 130",
        PAPER | {"C": range(1, 2001), "B": 130},
        peers.solve_banded,
    )
    yield (
        "`finite`, one station, C = 80, batteries 1..2,000",
        PAPER | {"C": 80, "B": range(1, 2001)},
        peers.solve_banded,
    )
    sparse = rates(16, 8, 4) | {"C": 80, "B": [10, 100, 1000]}
    yield "`finite`, batteries 10, 100, 1,000", sparse, peers.solve_banded
    capacities = rates(4, 2, 2) | {"capacity": range(2, 41), "C": 80, "B": range(1, 201)}
    yield "`finite`, capacity 2..40, batteries 1..200", capacities, peers.solve_banded


def sample(ds: xr.Dataset) -> Iterator[tuple[Point, xr.Dataset]]:
    """Random points, away from the threshold, where the peers lose their digits."""
    rng, found = np.random.default_rng(1), 0
    while found < SAMPLE:
        at = ds.isel({dim: rng.integers(size) for dim, size in ds.sizes.items()})
        if abs(at["chargers"] / at["charger_threshold"] - 1) < 1e-3:
            continue
        given = {name: values.item() for name, values in grid_of(at, []).items()}
        counts = (int(given[name]) for name in ("capacity", "swap_bays", "chargers"))
        speeds = (given[f"{name}_rate"] for name in ("arrival", "swap", "charge"))
        batteries = int(given["batteries"]) if "batteries" in given else None
        found += 1
        yield Point._make([*speeds, *counts, batteries, bool(at["mode"] == 1)]), at


def ours(peer: Peer, point: Point, at: xr.Dataset) -> Any:
    """Our value of what `peer` gives."""
    if peer is peers.qbd_cr:
        station = dict(zip(Point._fields[:6], point, strict=False))
        return sweep.distribution(**station, depth=0)["rate_matrix"].values
    stock = "mean_full" if point.charging_limited else "mean_depleted"
    names = {"qbd_solver": stock, "solve_banded": "mean_evs", "qsys_mmck": "swap_bound"}
    return at[names[peer.__name__]].item()


def compare(works: Iterator[Work]) -> None:
    header("work", "points", "µs a point", "peer", "its µs", "ratio", "largest difference")
    for name, grid, peer in works:
        seconds, ds = timed(partial(sweep.solve, **grid))
        times, worst = [], 0.0
        for point, at in sample(ds):
            call, read = peer(point)
            theirs, result = timed(call)
            times.append(theirs)
            expected = ours(peer, point, at)
            worst = np.maximum(worst, np.abs(read(result) - expected).max() / np.max(expected))
        if not (worst < 1e-6 and (ds["status"] == 1).all()):
            raise SystemExit(f"{name}: the answers differ by {worst:.1e}.")
        points = ds["status"].size
        each, peers_each = 1e6 * seconds / points, 1e6 * np.mean(times)
        cells = (
            f"{each:.3g}",
            f"`{peer.__name__}`",
            f"{peers_each:,.1f}",
            f"{peers_each / each:,.1f}×",
        )
        row(name, f"{points:,}", *cells, f"{worst:.0e}")


def flops() -> None:
    """A climb step is an inverse, 2n³, and a product with eight columns of rewards, 16n²."""
    matrix = np.random.default_rng(0).random((1500, 1500))
    dgemm = 2 * 1500**3 / timed(lambda: matrix @ matrix)[0] / 1e9
    header("capacity", "useful GFLOP/s in a climb", "`dgemm`", "share")
    for capacity in 4, 12, 40:
        grid: Grid = rates(20, 9, 4, capacity) | {"C": 10, "B": 200}
        seconds, n = timed(partial(sweep.solve, **grid), 2)[0], capacity + 1
        useful = 720 * 200 * (2 * n**3 + 16 * n**2) / seconds / 1e9
        row(capacity, f"{useful:.1f}", f"{dgemm:.1f}", f"{useful / dgemm:.0%}")


def elasticities() -> None:
    header("model", "values, µs a point", "with two elasticities", "ratio")
    for model, grid, names in (
        ("bounds", rates(40, 20, 10) | CHARGERS, ["blocking", "charger_threshold"]),
        ("asymptotic", rates(8, 8, 4) | CHARGERS, ["blocking", "mean_wait"]),
        ("finite", rates(8, 8, 4) | STOCKS, ["blocking", "mean_wait"]),
    ):
        study: Grid = grid | {"model": model}
        plain, both = np.inf, np.inf
        # In turns, so that a busy spell of the machine slows both alike.
        for _ in range(3):
            seconds, ds = timed(partial(sweep.solve, **study), 1)
            plain = min(plain, seconds)
            both = min(both, timed(partial(sweep.solve, **study, elasticities=names), 1)[0])
        each = 1e6 / ds["status"].size
        row(f"`{model}`", f"{plain * each:.3g}", f"{both * each:.3g}", f"{both / plain:.1f}×")


def simulation() -> None:
    point = Point(1 / 30, 1 / 90, 1 / 3600, 12, 2, 120, None, False)
    seconds, (arrivals, blocked) = timed(lambda: peers.ciw_queue(point, 10 * 86400), 2)
    theirs = arrivals / seconds
    header(
        "simulation", "arrivals a second", "Ciw's, on M/M/2/12", "ratio", "blocking: ours, Ciw's"
    )
    small: Grid = {"C": 23, "B": range(16, 24)}
    for name, stock in (
        ("C = 120, B = 130", {"C": 120, "B": 130}),
        ("8 points, C = 23, B = 16..23", small),
    ):
        study: Grid = PAPER | stock | {"simulation": {"horizon": "9 d", "replications": 128}}
        seconds, ds = timed(partial(sweep.solve, **study), 2)
        rate = ds["status"].size * 128 * 10 * 86400 * point.lam / seconds
        # With 130 batteries the station is M/M/2/12 to four digits.
        both = "" if stock is small else f"{ds['blocking'].item():.3f}, {blocked:.3f}"
        if both and abs(ds["blocking"] - blocked) > 0.02:
            raise SystemExit(f"the simulations differ: {both}.")
        row(name, f"{rate:,.0f}", f"{theirs:,.0f}", f"{rate / theirs:.0f}×", both)


PARTS: dict[str, Callable[[], None]] = {
    "main": lambda: compare(standard(12)),
    "small": lambda: compare(standard(4)),
    "large": lambda: compare(standard(40)),
    "awkward": lambda: compare(awkward()),
    "flops": flops,
    "elasticities": elasticities,
    "simulation": simulation,
}

if __name__ == "__main__":
    print("Device:", sweep.solve(**PAPER, C=1, model="bounds").attrs["devices"])
    main(__doc__, PARTS)
