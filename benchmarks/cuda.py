"""The fused CUDA kernels: `python -m benchmarks.cuda [PART...]`. Needs the extra `bench`.

`steps` counts a climb step's instructions in the machine code, and estimates from them what a GPU
can do. If there is one, it then measures. `spills` compiles every capacity for three
architectures, which takes a while; `ONLY=sm_80` takes one of them.
"""

import importlib.util
import os
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks.common import header, main, row
from kernels.native.cuda import nvrtc, source
from sweep.backends import comparison, cuda, devices
from sweep.backends.choice import CPU

STEPS = 130  # Of a station of `comparison.typical`, at most.
FLOAT64 = "DFMA", "DADD", "DMUL", "DSETP", "DMNMX"


class Card(NamedTuple):
    """From NVIDIA's data sheets. Rates are a warp's instructions, for a multiprocessor's clock."""

    name: str
    architecture: str
    multiprocessors: int
    hertz: float
    float64: float
    shuffles: float = 1
    instructions: float = 4


CARDS = (
    Card("A100", "sm_80", 108, 1.41e9, 1),
    Card("H100", "sm_90", 132, 1.98e9, 2),
    Card("RTX 4090", "sm_89", 128, 2.52e9, 1 / 16),
)


def usage(log: str) -> tuple[int, int]:
    """A lane's registers, and the bytes that it spills."""
    registers, spills = (re.findall(p, log) for p in (r"(\d+) registers", r"(\d+) bytes spill st"))
    return int(registers[0]), sum(map(int, spills))


def climbs(image: bytes, across: int) -> list[Counter[str]]:
    """The instructions of a step of each of `finite`'s two climbs, with its rare branches.

    A climb is an innermost loop that votes. Any loop inside it is over `across` pivots.
    """
    found = importlib.util.find_spec("nvidia")
    assert found and found.submodule_search_locations
    folders = map(Path, found.submodule_search_locations)
    program = next((path for folder in folders for path in folder.glob("*/bin/nvdisasm")), None)
    if program is None:
        raise SystemExit("nvdisasm is missing. Install the extra `bench`: sh install.sh bench")
    with tempfile.NamedTemporaryFile() as file:
        file.write(image)
        file.flush()
        text = subprocess.run([program, "-c", file.name], capture_output=True, check=True).stdout
    names: list[str] = []
    labels, loops = {}, []
    for line in text.decode().splitlines():
        if label := re.match(r"(\.L_\w+):", line):
            labels[label[1]] = len(names)
        elif instruction := re.match(r"\s+/\*\w+\*/\s+(?:@\S+ )?(\w+)", line):
            names.append(instruction[1])
            if (target := re.search(r"BRA.*\((\.L_\w+)\)", line)) and target[1] in labels:
                loops.append(range(labels[target[1]], len(names)))

    def inside(outer: range, others: list[range]) -> list[range]:
        return [loop for loop in others if loop != outer and loop[0] in outer and loop[-1] in outer]

    voting = [loop for loop in loops if {"VOTE", "SHFL"} <= {names[k] for k in loop}]
    return [
        Counter(names[k] for part in (loop, *inside(loop, loops) * (across - 1)) for k in part)
        for loop in voting
        if not inside(loop, voting)
    ]


def steps() -> None:
    titles = "registers", "bytes spilled", "fp64", "shuffles", "all", "estimated ceiling", "cores"
    header("`finite`", "lanes", "card", *titles)
    for capacity in 12, 40:
        kernel = source.Kernel("finite", capacity)
        with CPU.opened(threads=1) as core:
            # A core is slower on a few dozen stations, which would flatter the cards.
            walks = comparison.typical(*kernel, 1_000_000 // capacity**2)
            on_a_core = comparison.points_a_second(comparison.solver(core, "finite"), walks)
        for card in CARDS:
            image, log = nvrtc.build(kernel.source(), card.architecture)
            # A pair of counts is for the climb over depleted batteries, and then over full ones.
            lower, upper = climbs(image, kernel.spread[1])
            counts = [
                (sum(loop[name] for name in FLOAT64), loop["SHFL"], loop.total())
                for loop in (upper, lower)
            ]
            rates = card.float64, card.shuffles, card.instructions
            clocks = sum(
                max(n / rate for n, rate in zip(own, rates, strict=True)) for own in counts
            )
            warps = card.multiprocessors * card.hertz / (clocks / 2 * STEPS)
            ceiling = warps * source.WARP / kernel.lanes
            row(
                f"N = {capacity}",
                "{} × {}".format(*kernel.spread),
                card.name,
                *usage(log),
                *(f"{a:,} and {b:,}" for a, b in zip(*counts, strict=True)),
                f"{ceiling:,.0f}/s",
                f"{ceiling / on_a_core:.0f}",
            )
    measure()


def measure() -> None:
    if not (found := devices.gpus_here()[0]):
        print("\nThere is no GPU here, so nothing was measured on one.")
        return
    header("measured points a second", "cuda", "xla")
    for model, largest in source.LARGEST.items():
        for kernel in source.Kernel(model, 12), source.Kernel(model, largest):
            verdict = cuda.tried(kernel, found[0], anew=True)[1]
            row(str(kernel), verdict.trouble or f"{verdict.cuda:,.0f}", f"{verdict.xla:,.0f}")


def spills() -> None:
    cards = [card for card in CARDS if os.environ.get("ONLY", "") in card.architecture]
    header("bytes spilled", "lanes", *(card.architecture for card in cards))
    for model, largest in source.LARGEST.items():
        for kernel in (source.Kernel(model, capacity) for capacity in range(1, largest + 1)):
            logs = (nvrtc.build(kernel.source(), card.architecture)[1] for card in cards)
            row(str(kernel), "{} × {}".format(*kernel.spread), *(usage(log)[1] for log in logs))


if __name__ == "__main__":
    main(__doc__, {"steps": steps, "spills": spills})
