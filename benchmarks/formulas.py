"""What derived variables, an optimum and digits cost: `python -m benchmarks.formulas [PART...]`."""

import statistics

from benchmarks.common import header, main, ratio, row
from benchmarks.scaling import Run, finite, run
from sweep.core.progress import size

WORKERS = 2
FEWEST = {"over": ["batteries"], "minimize": "B", "subject_to": ["blocking <= '1%'"]}
DERIVED = {
    "profit": "4 * throughput - '0.8/h' * B",
    "cost_of_a_swap": "(15 * C + 40 * B) / throughput",
}
KINDS: dict[str, dict] = {
    "plain": {},
    "optimum over batteries": {"optimum": FEWEST},
    "two derived variables": {"derived": DERIVED},
    "digits = 6": {"digits": 6},
}


def cost(rounds: int = 5) -> None:
    """Whole runs of 4e7 points, in turns."""
    run(finite(10), WORKERS, whole=False)  # Fills the cache.
    runs: dict[str, list[Run]] = {kind: [] for kind in KINDS}
    for _ in range(rounds):
        for kind, keys in KINDS.items():
            runs[kind].append(run(finite(200) | keys, WORKERS))
    header("study", "seconds", "time over the plain run's", "disk")
    plain = [done.seconds for done in runs["plain"]]
    for kind, done in runs.items():
        seconds = [each.seconds for each in done]
        row(
            kind,
            f"{statistics.median(seconds):.1f}",
            ratio(seconds, plain),
            size(done[0].disk_bytes),
        )


def memory() -> None:
    """The peaks of a run with an optimum and derived variables, at ten times the points."""
    header("candidates", "a worker's peak", "the driver's peak")
    for arrivals in 200, 2000:
        done = run(finite(arrivals) | {"optimum": FEWEST, "derived": DERIVED}, WORKERS)
        row(f"{arrivals * 200_000:.0e}", size(done.worker_bytes), size(done.driver_bytes))


if __name__ == "__main__":
    main(__doc__, {"cost": cost, "memory": memory})
