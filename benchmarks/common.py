"""Timing, tables, and the ranges that the benchmarks share."""

import argparse
import os
import platform
import re
import statistics
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


def use_one_core() -> None:
    """Call this before NumPy or JAX is imported."""
    os.environ.update(dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def timed(function: Callable[[], T]) -> tuple[float, T]:
    """The seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def in_turns(*functions: Callable[[], object], rounds: int = 5) -> list[list[float]]:
    """Each function's times. Taking turns lets a busy spell of the machine slow all alike."""
    times = [[timed(function)[0] for function in functions] for _ in range(rounds)]
    return [list(own) for own in zip(*times, strict=True)]


def ratio(slow: list[float], fast: list[float], *, scale: float = 1.0) -> str:
    """The median of the rounds' ratios, and their range."""
    ratios = [scale * a / b for a, b in zip(slow, fast, strict=True)]
    form = ",.2f" if min(ratios) < 3 else ",.1f" if min(ratios) < 20 else ",.0f"
    return f"{statistics.median(ratios):{form}}× ({min(ratios):{form}} to {max(ratios):{form}})"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search("model name.*: (.*)", info.read_text()) if info.exists() else None
    name = found[1] if found else platform.processor()
    return f"{name}, Python {platform.python_version()}, jax {metadata.version('jax')}"


def header(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main(about: str | None, parts: dict[str, Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    print(machine())
    for part in chosen:
        print(f"\n## {part}")
        parts[part]()
