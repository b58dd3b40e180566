"""Whole runs to Zarr: `python -m benchmarks.scaling [PART...]`."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from benchmarks.common import header, in_turns, main, ratio, row
from benchmarks.works import rates
from sweep.backends.cache import environment as cache_environment
from sweep.core.progress import size
from sweep.inputs import config, resolve
from sweep.running import estimate
from sweep.studies import shards

STOCKS = {
    "chargers": {"start": 10, "stop": 150, "step": 20},
    "batteries": {"start": 1, "stop": 200},
}
RUN = """
import json, sys, sweep
sweep.run(json.loads(sys.argv[1]), sys.argv[2], workers=int(sys.argv[3]), progress=False)
"""
SOLVE = """
from benchmarks.common import in_turns, use_one_core
use_one_core()
import json, statistics, sys, sweep
solve = lambda: sweep.solve(**json.loads(sys.argv[1]))
print(solve().status.size / statistics.median(*in_turns(solve)))
"""


class Run(NamedTuple):
    seconds: float
    first_shard: float
    worker_bytes: int
    driver_bytes: int
    disk_bytes: int


def finite(arrivals: int, swaps: int = 25, charges: int = 5) -> dict[str, Any]:
    """With the defaults, 200,000 points for each arrival rate."""
    return {"grid": rates(arrivals, swaps, charges) | STOCKS}


def run(
    study: Any,
    workers: int,
    *,
    whole: bool = True,
    cold: bool = False,
    python: str = sys.executable,
) -> Run:
    """Run in a new process, to the end or to the first shard, and watch its memory."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        store, peaks, first = Path(folder, "s.zarr"), dict[int, int](), 0.0
        environment = os.environ | ({"XDG_CACHE_HOME": folder} if cold else {})
        start = time.perf_counter()
        command = [python, "-P", "-c", RUN, json.dumps(study), str(store), str(workers)]
        driver = psutil.Popen(command, env=environment)
        while driver.poll() is None:
            with suppress(psutil.Error):
                for process in driver, *driver.children():
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss)
            if not first and any(store.glob("status/c*")):
                first = time.perf_counter() - start
                if not whole:
                    driver.kill()
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        if whole and driver.returncode:
            raise SystemExit("the run failed.")
        disk = (
            sum(path.stat().st_size for path in store.rglob("*") if path.is_file()) if whole else 0
        )
    own = peaks.pop(driver.pid)
    return Run(seconds, first, max(peaks.values()), own, disk)


def kernel_rate() -> float:
    """Points a second through `sweep.solve`, warm, on one core."""
    grid = json.dumps(finite(5)["grid"])
    environment = os.environ | cache_environment()
    return float(subprocess.check_output([sys.executable, "-c", SOLVE, grid], env=environment))


def runs(arrivals: int, *counts: int, rounds: int) -> None:
    """The kernels and each count of workers take turns. A figure is the rounds' median."""
    run(finite(10), 2, whole=False)  # Fills the cache.
    points, kernels = arrivals * 200_000, []
    results: dict[int, list[Run]] = {workers: [] for workers in counts}
    for _ in range(rounds):
        kernels.append(kernel_rate())
        for workers, done in results.items():
            done.append(run(finite(arrivals), workers))
    alone = statistics.median([*kernels, kernel_rate()])
    print(f"\nThe kernels alone: {alone:,.0f} points a second on one core.")
    header(
        "points",
        "workers",
        "seconds",
        "points a second",
        "of the kernels' rate",
        "first shard",
        "peak of a worker",
        "of the driver",
        "on disk",
    )
    for workers, done in results.items():
        seconds, first, *sizes = map(statistics.median, zip(*done, strict=True))
        rate = points / seconds
        speed = f"{seconds:.1f}", f"{rate:,.0f}", f"{rate / workers / alone:.0%}"
        row(f"{points:,}", workers, *speed, f"{first:.1f} s", *map(size, sizes))
    if len(counts) == 2:
        whole = ([r.seconds for r in done] for done in results.values())
        later = ([r.seconds - r.first_shard for r in done] for done in results.values())
        print(f"\nMore workers gain {ratio(*whole)}, and {ratio(*later)} after the first shard.")


def memory() -> None:
    header("study, on one worker", "seconds", "peak memory")
    slopes = {"elasticities": ["blocking"]}
    for name, study in {
        "`bounds`, N = 250,000": {
            "model": "bounds",
            "grid": rates(100, 50, 10, 250_000) | {"C": {"start": 1, "stop": 200}},
        },
        "`asymptotic` with elasticities, N = 55": slopes
        | {"grid": rates(8, 4, 2, 55) | {"C": [10, 50]}},
        "`asymptotic` with elasticities, N = 255": slopes
        | {"grid": rates(2, 2, 2, 255) | {"C": [10, 50]}},
        "`finite`, N = 255": {
            "grid": rates(2, 2, 2, 255) | {"C": 10, "B": {"start": 1, "stop": 30}}
        },
        "`simulation`, N = 255": {
            "simulation": {"horizon": "1 h", "warmup": 0},
            "grid": rates(8, 4, 2, 255) | {"C": 500, "B": 1000},
        },
    }.items():
        done = run(study, 1)
        row(name, f"{done.seconds:.0f}", size(done.worker_bytes))


def latency() -> None:
    def seconds(*arguments: str) -> str:
        command = [sys.executable, "-m", "sweep", *arguments]
        (times,) = in_turns(lambda: subprocess.run(command, capture_output=True, check=True))
        return f"{statistics.median(times):.1f}"

    header("command", "seconds")
    row("`sweep --help`", seconds("--help"))
    station = "lam=120/h swap_time=90s charge_time=1h N=12 S=2 C=80".split()
    row("a second `sweep solve`, `asymptotic`", seconds("solve", *station))
    row("a second `sweep solve`, `finite`", seconds("solve", *station, "B=130"))
    huge = finite(2500, 100, 25)
    with tempfile.TemporaryDirectory() as folder:
        tables = (
            f"{key} = {json.dumps(value).replace(':', ' =')}" for key, value in huge["grid"].items()
        )
        (path := Path(folder, "huge.toml")).write_text("\n".join(["[grid]", *tables]))
        row("`sweep run --dry-run`, 10¹⁰ points", seconds("run", str(path), "--dry-run"))
    run(finite(50), 2, whole=False)
    for name, study in ("10⁷", finite(50)), ("10¹⁰", huge):
        row(f"first shard of {name} points", f"{run(study, 2, whole=False).first_shard:.1f}")


def estimates() -> None:
    header("config", "estimated size", "actual", "estimated seconds", "actual")
    folder = Path(__file__).parents[1] / "configs"
    names = "batteries daily daily-demand phase-map stations paper/limits paper/table-simulation-1"
    for path in (folder / f"{name}.toml" for name in names.split()):
        study = resolve.study(config.load(path))
        seconds = estimate.seconds(study, shards.layout(study), 2, "native")
        done = run(str(path), 2, cold=True)
        sizes = size(estimate.disk_bytes(study)), size(done.disk_bytes)
        row(path.stem, *sizes, f"{seconds:.0f}", f"{done.seconds:.0f}")


PARTS: dict[str, Callable[[], None]] = {
    "workers": lambda: runs(50, 1, 2, rounds=3),
    "memory": memory,
    "latency": latency,
    "estimates": estimates,
}

if __name__ == "__main__":
    main(__doc__, PARTS)
