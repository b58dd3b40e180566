"""This version beside another: `OTHER=path/to/its/python python -m benchmarks.release [PART...]`.

The two take turns. A ratio is the other's time over ours: the rounds' median, with their range.
`xla` shows this version's fallback.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks import scaling
from benchmarks.common import header, in_turns, main, ratio, row
from sweep.core.progress import size

ROOT = Path(__file__).parents[1]
# Solves each work that it is sent the name of. Only `benchmarks.works` is taken from this version.
SERVER = """
import contextlib, io, json, runpy, sys
runpy.run_path(sys.argv[1] + "/common.py")["use_one_core"]()
import sweep
works = runpy.run_path(sys.argv[1] + "/works.py")["WORKS"]
for line in sys.stdin:
    with contextlib.redirect_stderr(io.StringIO()):  # A slow solve shows its progress there.
        sweep.solve(**works[line.strip()], **json.loads(sys.argv[2]))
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
def solver(python: str, build: str = "", **options: str) -> Iterator[Callable[[str], None]]:
    command = [python, "-P", "-c", SERVER, str(ROOT / "benchmarks"), json.dumps(options)]
    environment, pipe = os.environ | {"BSCS_SWEEP_INSTRUCTIONS": build}, subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:

        def solve(name: str) -> None:
            assert process.stdin and process.stdout
            print(name, file=process.stdin, flush=True)
            if not process.stdout.readline():
                raise SystemExit(f"{python} failed on {name}.")

        yield solve


def kernels() -> None:
    from benchmarks.works import WORKS

    header("one core, warm", "best build", "AVX2", "`xla`")
    with (
        solver(other()) as theirs,
        solver(sys.executable) as best,
        solver(sys.executable, "avx2") as avx2,
        solver(sys.executable, backend="xla") as xla,
    ):
        for name in WORKS:
            calls = [partial(solve, name) for solve in (theirs, best, avx2, xla)]
            before, *now = (times[1:] for times in in_turns(*calls, rounds=4))
            row(name, *(ratio(before, times) for times in now))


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
        theirs, ours = in_turns(*calls, rounds=2)
        row(name, f"{min(theirs):.1f}", f"{min(ours):.1f}", ratio(theirs, ours))


def large() -> None:
    header(
        "10⁸ `finite` points", "workers", "seconds", "peak of a worker", "of the driver", "on disk"
    )
    turns = ("the other", other(), 2), ("ours", sys.executable, 2), ("ours", sys.executable, 1)
    for name, python, workers in turns:
        done = scaling.run(scaling.finite(500), workers, python=python)
        sizes = map(size, (done.worker_bytes, done.driver_bytes, done.disk_bytes))
        row(name, workers, f"{done.seconds:.0f}", *sizes)


if __name__ == "__main__":
    main(__doc__, {"kernels": kernels, "commands": commands, "large": large})
