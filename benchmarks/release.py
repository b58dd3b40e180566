"""This version beside another: `OTHER=path/to/its/python python -m benchmarks.release [PART...]`.

The two take turns. A ratio is the other's time over ours: the rounds' median, with their range.
`xla` compares the fallbacks. `ONLY=TEXT` keeps the works of `kernels` that have it in their name.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks import scaling
from benchmarks.common import header, in_turns, main, ratio, row
from benchmarks.works import WORKS
from sweep.core.progress import size

ROOT = Path(__file__).parents[1]
# Solves each work that it is sent the name of. Only `benchmarks.works` is taken from this version.
SERVER = """
import contextlib, inspect, io, json, runpy, sys
runpy.run_path(sys.argv[1] + "/common.py")["use_one_core"]()
import sweep
works = runpy.run_path(sys.argv[1] + "/works.py")["WORKS"]
taken = inspect.signature(sweep.solve).parameters  # The first version has XLA alone.
options = {key: value for key, value in json.loads(sys.argv[2]).items() if key in taken}
for line in sys.stdin:
    with contextlib.redirect_stderr(io.StringIO()):  # A slow solve shows its progress there.
        sweep.solve(**works[line.strip()], **options)
    print(flush=True)
"""
CAPACITIES = """
[grid]
arrival_rate = "120/h"
swap_time = "90 s"
charge_time = "1 h"
swap_bays = 2
capacity = { start = 2, stop = 30 }
chargers = 80
batteries = { start = 1, stop = 200 }
"""


def other() -> str:
    if "OTHER" not in os.environ:
        raise SystemExit("set OTHER to the Python of an environment that has the other version.")
    return os.environ["OTHER"]


@contextmanager
def solver(python: str, **options: str) -> Iterator[Callable[[str], None]]:
    command = [python, "-P", "-c", SERVER, str(ROOT / "benchmarks"), json.dumps(options)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:

        def solve(name: str) -> None:
            assert process.stdin and process.stdout
            print(name, file=process.stdin, flush=True)
            if not process.stdout.readline():
                raise SystemExit(f"{python} failed on {name}.")

        yield solve


def compare(rounds: int, names: list[str], **options: str) -> None:
    header("one core, warm", "the other's ms", "ours", "ratio")
    with solver(other(), **options) as theirs, solver(sys.executable, **options) as ours:
        for name in names:
            calls = [partial(solve, name) for solve in (theirs, ours)]
            before, now = (times[1:] for times in in_turns(*calls, rounds=1 + rounds))
            each = (f"{1e3 * statistics.median(times):,.1f}" for times in (before, now))
            row(name, *each, ratio(before, now))


def kernels() -> None:
    compare(9, [name for name in WORKS if os.environ.get("ONLY", "") in name])


def xla() -> None:
    names = [name for name in WORKS if "scattered" in name]
    compare(3, names, backend="xla")


def cold(python: str, *arguments: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "capacities.toml").write_text(CAPACITIES)
        environment = os.environ | {"XDG_CACHE_HOME": folder}
        command = [python, "-m", "sweep", *arguments]
        subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)


def commands() -> None:
    header("with an empty compilation cache", "the other's seconds", "ours", "ratio")
    station = "lam=120/h swap_time=90s charge_time=1h N=12 S=2 C=80".split()
    for name, arguments in {
        "`sweep solve`": ["solve", *station],
        "`phase-map.toml`, with its figure": ["run", str(ROOT / "configs/phase-map.toml")],
        "a capacity axis 2..30": ["run", "capacities.toml"],
        "`plan.toml`": ["plan", str(ROOT / "configs/plan.toml")],
    }.items():
        calls = (partial(cold, python, *arguments) for python in (other(), sys.executable))
        theirs, ours = in_turns(*calls, rounds=7)
        each = (f"{statistics.median(times):.2f}" for times in (theirs, ours))
        row(name, *each, ratio(theirs, ours))


def run() -> None:
    header("4×10⁷ `finite` points, two workers", "seconds", "peak of a worker", "of the driver")
    pythons = {"the other": other(), "ours": sys.executable}
    rounds = [
        [scaling.run(scaling.finite(200), 2, python=python) for python in pythons.values()]
        for _ in range(5)
    ]
    for name, runs in zip(pythons, zip(*rounds, strict=True), strict=True):
        seconds, _, *sizes, _ = map(statistics.median, zip(*runs, strict=True))
        row(name, f"{seconds:.1f}", *map(size, sizes))
    row(
        "ratio",
        ratio(*([done.seconds for done in runs] for runs in zip(*rounds, strict=True))),
        "",
        "",
    )


if __name__ == "__main__":
    main(__doc__, {"kernels": kernels, "xla": xla, "commands": commands, "run": run})
