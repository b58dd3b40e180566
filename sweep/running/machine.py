"""What this machine offers: cores, GPUs, and a place for compiled kernels."""

import importlib.util
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from sweep.errors import InputError
from sweep.limits import NO_GPU, WORKERS, check_device, check_option

WORKER_BYTES = 1.5e9
# What `slowness` takes on the machine that the time estimates were fitted to.
_PROBE_SECONDS = 0.0034


def cache_environment() -> dict[str, str]:
    """Settings that keep compiled kernels between runs, unless the user has chosen their own."""
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return {}
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bscs-sweep"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        info = folder.stat()
    except (OSError, RuntimeError):
        return {}
    # The cache holds machine code, so nobody else may be able to write there.
    if os.name == "posix" and (info.st_uid != os.getuid() or info.st_mode & 0o022):
        return {}
    return {
        "JAX_COMPILATION_CACHE_DIR": str(folder),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }


def visible_gpus() -> list[str]:
    """The GPUs that JAX can use, as CUDA_VISIBLE_DEVICES names them.

    A child process asks, because the process that asks takes memory on every GPU.
    """
    if importlib.util.find_spec("jax_plugins") is None:
        return []
    script = "import jax; print(sum(d.platform == 'gpu' for d in jax.local_devices()))"
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    asked = subprocess.run(
        [sys.executable, "-P", "-c", script], env=environment, capture_output=True
    )
    count = int(asked.stdout.split()[-1]) if asked.returncode == 0 else 0
    listed = os.environ.get("CUDA_VISIBLE_DEVICES")
    return (
        [name.strip() for name in listed.split(",")][:count]
        if listed
        else [str(k) for k in range(count)]
    )


def placements(device: str, workers: int | None) -> list[dict[str, str]]:
    """The environment of each local worker: one for each GPU, or else one for each core."""
    check_device(device)
    check_option("workers", workers, WORKERS)
    if gpus := [] if device == "cpu" else visible_gpus():
        return [{"CUDA_VISIBLE_DEVICES": gpu} for gpu in gpus][:workers]
    if device == "gpu":
        raise InputError(NO_GPU)
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    count = workers or max(min(CPU_COUNT, int(MEMORY_LIMIT / WORKER_BYTES)), 1)
    # XLA's own threads only get in each other's way on matrices this small.
    single = {
        "JAX_PLATFORMS": "cpu",
        "PJRT_NPROC": "1",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
    return [single] * count


def slowness() -> float:
    """How much longer than the reference machine this one takes, from a short probe."""
    a, b = np.ones(8192), np.ones(8192)
    best = np.inf
    for _ in range(5):
        start = time.perf_counter()
        for _ in range(1000):
            np.multiply(a, b, out=a)
        best = min(best, time.perf_counter() - start)
    return best / _PROBE_SECONDS
