"""`sweep.solve` beside its peers, warm, on one core: `python -m benchmarks.speed [PART...]`.

The peers solve a random sample of the same points, with their matrices already built, and the
run fails if their answers differ from ours. A ratio is the median of five rounds, with its range.
Needs the extra `bench`.
"""

# ruff: noqa: E402
from benchmarks.common import header, in_turns, main, ratio, row, timed, use_one_core

use_one_core()

import tomllib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import sweep
from benchmarks import peers
from benchmarks.peers import Point
from benchmarks.works import CHARGERS, DAY, PAPER, STOCKS, Grid, rates, scattered
from kernels.native import library
from sweep.results.selection import grid_of

SAMPLE = 30
Peer = Callable[[Point], peers.Prepared]
Work = tuple[str, Grid, Peer]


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
        given = {name: values.item() for name, values in grid_of(at, []).quantities.items()}
        counts = (int(given[name]) for name in ("capacity", "swap_bays", "chargers"))
        speeds = (given[f"{name}_rate"] for name in ("arrival", "swap", "charge"))
        batteries = int(given["batteries"]) if "batteries" in given else None
        found += 1
        yield Point._make([*speeds, *counts, batteries, bool(at["mode"] == 1)]), at


def ours(peer: Peer, point: Point, at: xr.Dataset) -> Any:
    """Our value of what `peer` gives."""
    if peer is peers.qbd_cr:
        station: dict[str, Any] = dict(zip(Point._fields[:6], point, strict=False))
        return sweep.distribution(**station, depth=0)["rate_matrix"].values
    stock = "mean_full" if point.charging_limited else "mean_depleted"
    names = {"qbd_solver": stock, "solve_banded": "mean_evs", "qsys_mmck": "swap_bound"}
    return at[names[peer.__name__]].item()


def repeat(calls: list[Callable[[], Any]], times: int) -> None:
    for call in calls:
        for _ in range(times):
            call()


def compare(works: Iterator[Work]) -> None:
    header("work", "points", "µs a point", "peer", "its µs", "ratio", "difference")
    for name, grid, peer in works:
        ds = sweep.solve(**grid)
        calls, worst = [], 0.0
        for point, at in sample(ds):
            call, read = peer(point)
            calls.append(call)
            expected = ours(peer, point, at)
            worst = np.maximum(worst, np.abs(read(call()) - expected).max() / np.max(expected))
        if not (worst < 1e-6 and (ds["status"] == 1).all()):
            raise SystemExit(f"{name}: the answers differ by {worst:.1e}.")
        points, times = ds["status"].size, int(1 / timed(partial(repeat, calls, 1))[0]) + 1
        own, theirs = in_turns(partial(sweep.solve, **grid), partial(repeat, calls, times))
        row(
            name,
            f"{points:,}",
            f"{1e6 * np.median(own) / points:,.4g}",
            f"`{peer.__name__}`",
            f"{1e6 * np.median(theirs) / times / SAMPLE:,.0f}",
            ratio(theirs, own, scale=points / times / SAMPLE),
            f"{worst:.0e}",
        )


def flops() -> None:
    """A climb step is an inverse, 2n³, and a product with eight columns of rewards, 16n²."""
    matrix = np.random.default_rng(0).random((2000, 2000))
    header("capacity", "useful GFLOP/s in a climb", "`dgemm`")
    for capacity, levels in (4, 5000), (12, 1000), (40, 100):
        # With a charger for each battery, no two levels are alike, so none is jumped over. And a
        # station with two points is given no window, so none is left out.
        grid: Grid = rates(22, 9, 4, capacity) | {"C": levels, "B": [levels - 1, levels]}
        steps, n = sweep.solve(**grid)["status"].size // 2 * levels, capacity + 1
        own, dgemm = np.median(in_turns(partial(sweep.solve, **grid), lambda: matrix @ matrix), 1)
        useful = steps * (2 * n**3 + 16 * n**2)
        row(capacity, f"{useful / own / 1e9:.1f}", f"{2 * len(matrix) ** 3 / dgemm / 1e9:.1f}")


def million() -> None:
    header("one station, C = 80", "ms")
    for batteries in 10**3, 10**4, 10**5, 10**6:
        solve = partial(sweep.solve, **PAPER, C=80, B=batteries)
        row(f"B = {batteries:,}", f"{1e3 * min(in_turns(solve)[0]):.1f}")


def elasticities() -> None:
    header("model", "values, µs a point", "with two elasticities", "ratio")
    for model, grid, names in (
        ("bounds", rates(40, 20, 10) | CHARGERS, ["blocking", "charger_threshold"]),
        ("asymptotic", rates(8, 8, 4) | CHARGERS, ["blocking", "mean_wait"]),
        ("finite", rates(8, 8, 4) | STOCKS, ["blocking", "mean_wait"]),
    ):
        study: Grid = grid | {"model": model}
        values = partial(sweep.solve, **study)
        slopes = partial(values, elasticities=names)
        points = max(solve()["status"].size for solve in (values, slopes))
        plain, both = in_turns(values, slopes)
        each = (f"{1e6 * np.median(times) / points:.3g}" for times in (plain, both))
        row(f"`{model}`", *each, ratio(both, plain))


def variant() -> None:
    config = tomllib.loads((Path(__file__).parents[1] / "configs/breakdowns.toml").read_text())
    study: Grid = {key: config[key] for key in ("states", "events", "averages")}
    study |= rates(8, 8, 4) | {"C": 80, "B": 130}
    solve = partial(sweep.solve, **study, parameters={"failure_rate": "1/d", "repair_time": "2 h"})
    ds, calls, rng = solve(), [], np.random.default_rng(1)
    for _ in range(SAMPLE):
        at = ds.isel({dim: rng.integers(size) for dim, size in ds.sizes.items()})
        grid = grid_of(at, [])
        speeds = (grid.get(f"{name}_rate").item() for name in ("arrival", "swap", "charge"))
        call, read = peers.breakdowns_banded(
            Point._make([*speeds, 12, 2, 80, 130, False]), 1 / 86400, 1 / 7200
        )
        if not abs(read(call()) / at["mean_broken"] - 1) < 1e-6:
            raise SystemExit("the answers differ.")
        calls.append(call)
    own, theirs = in_turns(solve, partial(repeat, calls, 1))
    points = ds["status"].size
    header("`breakdowns`, N = 12, S = 2, B = 130", "µs a point", "`solve_banded`", "ratio")
    each = f"{1e6 * np.median(own) / points:,.0f}", f"{1e6 * np.median(theirs) / SAMPLE:,.0f}"
    row(f"{points} sets of rates", *each, ratio(theirs, own, scale=points / SAMPLE))


def bottleneck() -> None:
    header("dense in C and B", "values, µs a point", "with the bottleneck", "ratio")
    for capacity, stations in (12, (4, 3, 2)), (40, (2, 2, 2)):
        study: Grid = rates(*stations, capacity) | CHARGERS | {"batteries": range(1, 201)}
        values = partial(sweep.solve, **study)
        plain_values = values()
        with_it = partial(values, metrics=[*map(str, plain_values), "bottleneck"])
        plain, both = in_turns(values, with_it)
        each = (
            f"{1e6 * np.median(times) / plain_values.status.size:.3g}" for times in (plain, both)
        )
        row(f"N = {capacity}", *each, ratio(both, plain))


def simulation() -> None:
    point, days = Point(1 / 30, 1 / 90, 1 / 3600, 12, 2, 120, None, False), 10
    ciw = partial(peers.ciw_queue, point, days * 86400)
    arrivals, blocked = ciw()
    header("simulation", "arrivals a second", "Ciw's, on M/M/2/12", "ratio")
    for name, chargers, batteries in (
        ("C = 120, B = 130", 120, 130),
        ("C = 23, B = 16..23", 23, range(16, 24)),
    ):
        settings = {"warmup": "1 d", "horizon": f"{days - 1} d", "replications": 128}
        solve = partial(sweep.solve, **PAPER, C=chargers, B=batteries, simulation=settings)
        blocking = solve()["blocking"]
        # With 130 batteries the station is M/M/2/12 to four digits.
        if batteries == 130 and abs(blocking - blocked) > 0.02:
            raise SystemExit(f"the simulations differ: {blocking:.3f} and {blocked:.3f}.")
        count, (own, theirs) = blocking.size * 128 * days * 86400 * point.lam, in_turns(solve, ciw)
        speeds = f"{count / np.median(own):,.0f}", f"{arrivals / np.median(theirs):,.0f}"
        row(name, *speeds, ratio(theirs, own, scale=count / arrivals))


def daily() -> None:
    profile, rate = np.array(DAY, float), 360 / 86400
    header("`daily`", "ms a point", "`expm_multiply`", "ratio", "difference")
    for capacity, chargers, batteries, points in (
        (10, 30, 40, 128),
        (10, 30, 40, 1),
        (5, 23, 23, 128),
    ):
        rates = {"values": rate * np.linspace(1, 1.3, points), "unit": "1/s"}
        station: dict[str, Any] = {
            "nu": "1/144/s",
            "mu": "1/h",
            "N": capacity,
            "S": 2,
            "C": chargers,
            "B": batteries,
        }
        solve = partial(sweep.solve, lam=rates, arrival_profile=profile, **station)
        point = Point(rate, 1 / 144, 1 / 3600, capacity, 2, chargers, batteries, False)
        peer = peers.expm_multiply(point, profile)
        if (difference := abs(peer() / solve()["blocking"].values[0] - 1)) > 1e-8:
            raise SystemExit(f"the answers differ by {difference:.1e}.")
        own, theirs = in_turns(solve, peer, rounds=3)
        each = f"{1e3 * np.median(own) / points:.1f}", f"{1e3 * np.median(theirs):,.0f}"
        name = f"N = {capacity}, B = {batteries}, {points} at once"
        row(name, *each, ratio(theirs, own, scale=points), f"{difference:.0e}")


def waits() -> None:
    header("`finite` grid with", "µs a point", "over the plain values")
    plain = partial(sweep.solve, **rates(8, 4, 4), **STOCKS)
    names = [name for name in plain().data_vars if name not in ("status", "mode")]
    for name, solve in {
        "two wait limits": partial(plain, wait_limits=["2 min", "10 min"]),
        "three percentiles": partial(plain, metrics=[*names, "wait_p50", "wait_p90", "wait_p99"]),
    }.items():
        more, before = in_turns(solve, plain, rounds=5 if "limits" in name else 1)
        row(name, f"{1e6 * np.median(more) / plain()['status'].size:.1f}", ratio(more, before))


PARTS: dict[str, Callable[[], None]] = {
    "main": lambda: compare(standard(12)),
    "small": lambda: compare(standard(4)),
    "large": lambda: compare(standard(40)),
    "awkward": lambda: compare(awkward()),
    "flops": flops,
    "million": million,
    "elasticities": elasticities,
    "bottleneck": bottleneck,
    "variant": variant,
    "simulation": simulation,
    "daily": daily,
    "waits": waits,
}

if __name__ == "__main__":
    print("Back end:", sweep.solve(**PAPER, C=1).attrs["backend"], library.best())
    main(__doc__, PARTS)
