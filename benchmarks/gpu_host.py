"""What a scattered point costs the host of a GPU: `python -m benchmarks.gpu_host`. It needs no GPU.

The launch is replaced by one that costs nothing. All else is as in a run, up to the results in
memory.
"""

# ruff: noqa: E402
from benchmarks.common import header, in_turns, main, ratio, row, use_one_core

use_one_core()

import statistics
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.works import scattered
from kernels.native.cuda import launch, source
from sweep.backends import fused, gpus
from sweep.backends.choice import CPU
from sweep.inputs import keywords

POINTS = 2**18
# The estimated stations a second of an A100 at N = 12. docs/performance.md says where it is from.
A100 = 2.4e6


def host() -> None:
    study, few = (keywords.study(scattered(count, 12)) for count in (POINTS, 2**14))
    code, zeros = launch.Binary(source.Kernel("finite", 12), "", b""), np.zeros(16 * POINTS)

    def finite(walks: Any, names: Any, varied: Any) -> Any:
        return fused.solve(code, cpu.device, walks, names)

    with (
        CPU.opened(threads=1) as cpu,
        CPU.opened(threads=1) as free,
        mock.patch.object(free, "finite", finite),
        mock.patch.object(gpus, "describe", lambda _: gpus.Gpu("none", None, 27648)),
        mock.patch.object(launch, "_program", lambda *_: lambda *_: zeros),
        mock.patch.object(launch, "_register"),
    ):
        with_cpu, with_nothing = (
            times[1:]
            for times in in_turns(lambda: few.evaluate(cpu), lambda: study.evaluate(free), rounds=8)
        )
    core, hosting = (
        statistics.median(with_cpu) / few.points,
        statistics.median(with_nothing) / POINTS,
    )
    header("a point on a core, µs", "on the host, µs", "ratio", "an A100 in cores, estimated")
    worth = core / max(hosting, 1 / A100)
    speed = ratio(with_cpu, with_nothing, scale=POINTS / few.points)
    row(f"{1e6 * core:.3g}", f"{1e6 * hosting:.2f}", speed, f"{worth:.0f}")


if __name__ == "__main__":
    main(__doc__, {"host": host})
