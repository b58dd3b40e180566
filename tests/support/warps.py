"""The CUDA kernels built for the host, and a stand-in for a GPU that runs them."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from kernels.native import library
from kernels.native.cuda import nvrtc, source

HOST = source.FOLDER / "cuda/host"
# Checks that are calls and traps compile in half the time of those that are written out.
SANITIZERS = (
    "-fsanitize=address,undefined",
    "-fno-sanitize-recover=all",
    "-fsanitize-undefined-trap-on-error",
    "--param=asan-instrumentation-with-call-threshold=0",
)


def _has_nvrtc():
    try:
        return bool(nvrtc.version())
    except nvrtc.CompileError:
        return False


needs_compiler = pytest.mark.skipif(
    sys.platform != "linux" or not shutil.which("g++") or not library.path(library.CUDA),
    reason="needs Linux and g++",
)
needs_nvrtc = pytest.mark.skipif(not _has_nvrtc(), reason="needs NVRTC")


def _compile(*arguments):
    warnings = "-Wall", "-Wextra", "-Werror", "-Wno-unknown-pragmas"
    command = ["g++", "-std=c++17", "-U_FORTIFY_SOURCE", *warnings, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[:4000]


def build(kernel, target, *flags, sources=source.FOLDER):
    entry = target.parent / f"{target.name}.entry"
    entry.mkdir(exist_ok=True)
    (entry / "entry.h").write_text(kernel.source())
    includes = "-I", entry, "-I", sources
    _compile(*flags, *includes, f"-DSWEEP_KERNEL={kernel.name}", HOST / "kernel.cpp", "-o", target)
    return target


# JAX loads this as it would NVIDIA's plugin. Its "GPU" is a second CPU client.
PLUGIN = """
import os
from jax._src import hardware_utils, xla_bridge
from sweep.backends import comparison, gpus, xla

def initialize():
    clients, finite, timed = [], xla.Xla.finite, comparison.points_a_second

    def make():
        clients.append(xla_bridge.make_cpu_client())
        return clients[-1]

    def describe(device):
        if any(device.client is own for own in clients):
            return gpus.Gpu("Stand-in", os.environ.get("STAND_IN_ARCHITECTURE", "sm_80"), 64)

    def wrongly(backend, *arguments):
        error = 1e-7 if describe(backend.device) else 0
        return {name: v * (1 - error) for name, v in finite(backend, *arguments).items()}

    def as_on_a_gpu(solve, walks):
        gain = 1e-6 if "STAND_IN_SLOW" in os.environ else 1e6
        return timed(solve, walks) * (gain if solve.__qualname__.startswith("_try") else 1)

    hardware_utils.has_visible_nvidia_gpu = lambda: True
    xla_bridge.register_backend_factory("cuda", make, priority=200, fail_quietly=False)
    gpus.describe = describe
    if "STAND_IN_WRONG_XLA" in os.environ:
        xla.Xla.finite = wrongly
    comparison.points_a_second = as_on_a_gpu

comparison.CAPACITY = 2  # Small kernels compile sooner.
"""


def stand_in(folder, kernels):
    """The environment of a process that finds a GPU, on which these kernels can be launched."""
    (folder / "jax_plugins").mkdir()
    (folder / "jax_plugins/stand_in.py").write_text(PLUGIN)
    _compile("-shared", "-fPIC", HOST / "driver.cpp", "-o", folder / "libcuda.so.1")
    for kernel in kernels:
        build(kernel, folder / f"{kernel.name}.so", "-Og", "-shared", "-fPIC")
    paths = ("PYTHONPATH", "LD_LIBRARY_PATH", "STAND_IN_KERNELS", "XDG_CACHE_HOME")
    environment = os.environ | dict.fromkeys(paths, str(Path(folder)))
    environment.pop("JAX_PLATFORMS", None)
    return environment
