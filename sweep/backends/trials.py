"""Try a CUDA kernel in a process of its own, which may crash or hang, before a study meets it.

That process is `python -m sweep.backends.trials`, with the kernel on its standard input.
"""

import json
import os
import pickle
import subprocess
import sys
from functools import partial
from typing import Any, NamedTuple

import jax

from kernels.native.cuda import launch, source
from sweep.backends import cache, comparison, cpu, devices, fused, gpus, xla
from sweep.backends.base import Layers, Walks

# Most of a trial is XLA's compiling.
SECONDS = 300.0
# With several warps of stations, and one more, the last warp is ragged.
_WARPS = 3


class Verdict(NamedTuple):
    trouble: str | None = None
    # Measured points a second.
    cuda: float = 0.0
    xla: float = 0.0


def _record(code: launch.Binary, device: Any) -> str:
    machine = gpus.describe(device), device.client.platform_version, jax.__version__
    return f"{cache.key(code.key, machine)}.trial"


def remembered(code: launch.Binary, device: Any) -> Verdict | None:
    record = cache.read(_record(code, device))
    return Verdict(*json.loads(record)) if record else None


def remember(code: launch.Binary, device: Any, verdict: Verdict) -> None:
    cache.write(_record(code, device), json.dumps(verdict).encode())


def hold(code: launch.Binary, device: Any) -> Verdict:
    """A new trial. One that does not come to an end is not remembered: the GPU may be busy."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((code, device.id)),
            env=os.environ | {"PYTHONPATH": path, "XLA_PYTHON_CLIENT_PREALLOCATE": "false"},
            capture_output=True,
            timeout=SECONDS,
        )
    except subprocess.TimeoutExpired:
        return Verdict(f"its trial did not end within {SECONDS:g} s")
    if done.returncode:
        lines = done.stderr.decode(errors="replace").splitlines()
        errors = [line for line in lines if line[:1].strip() and "Error:" in line]
        cause = errors[-1] if errors else f"exit status {done.returncode}"
        return Verdict(f"its trial failed ({cause})")
    verdict = Verdict(*json.loads(done.stdout.splitlines()[-1]))
    remember(code, device, verdict)
    return verdict


def _try(code: launch.Binary, device: Any) -> Verdict:
    (model, capacity), gpu = code.kernel, gpus.describe(device)
    assert gpu

    def solve(walks: Walks) -> Layers:
        return fused.solve(code, device, walks, source.METRICS)

    walks = comparison.awkward(
        model, capacity, _WARPS * max(source.WARP // code.kernel.lanes, 4) + 1
    )
    expected = comparison.solver(cpu.backend(devices.cpus()[0]), model)(walks)
    if difference := comparison.disagreement(walks, solve(walks), expected):
        return Verdict(f"it computes wrongly: {difference}")
    # Enough stations to fill the GPU twice.
    walks = comparison.typical(model, capacity, 2 * gpu.lanes // code.kernel.lanes)
    timed = partial(comparison.points_a_second, walks=walks)
    return Verdict(None, timed(solve), timed(comparison.solver(xla.Xla(device), model)))


if __name__ == "__main__":
    binary, number = pickle.load(sys.stdin.buffer)
    with devices.available("gpu") as found:
        print(json.dumps(_try(binary, next(own for own in found if own.id == number))))
