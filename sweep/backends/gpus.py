"""What can be known about this machine's GPUs without starting JAX in this process."""

import importlib.util
import os
import re
import subprocess
import sys
from functools import cache
from typing import Any, NamedTuple

from sweep.core.progress import note
from sweep.errors import InputError, install_hint

_MULTIPROCESSORS = 108  # Of an A100.
_PROBE = "import jax; print(len(jax.local_devices(backend='gpu')))"


class Found(NamedTuple):
    """The GPUs, as CUDA_VISIBLE_DEVICES names them, and JAX's reason if there are none."""

    names: list[str]
    reason: str = ""


class Gpu(NamedTuple):
    model: str
    architecture: str | None  # As NVRTC names it, if it is NVIDIA's.
    lanes: int  # The threads of a CUDA kernel that fill it.


def describe(device: Any) -> Gpu | None:
    """One of JAX's devices, unless it is a CPU."""
    if device.platform == "cpu":
        return None
    capability = str(getattr(device, "compute_capability", ""))
    is_nvidia = re.fullmatch(r"\d+\.\d", capability)
    # A multiprocessor has the registers for 256 threads of 255 each.
    lanes = 256 * getattr(device, "core_count", _MULTIPROCESSORS)
    return Gpu(
        device.device_kind, f"sm_{capability.replace('.', '')}" if is_nvidia else None, lanes
    )


@cache
def has_plugin() -> bool:
    """Whether JAX has any support for accelerators installed."""
    return importlib.util.find_spec("jax_plugins") is not None


def names(count: int) -> list[str]:
    """The machine's own names for the first `count` GPUs that this process sees."""
    listed = [name.strip() for name in os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")]
    return listed[:count] if any(listed) else [str(k) for k in range(count)]


def probe() -> Found:
    """Ask a child process, because the process that asks takes memory on every GPU."""
    if not has_plugin():
        return Found([])
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    asked = subprocess.run(
        [sys.executable, "-P", "-c", _PROBE], env=environment, capture_output=True
    )
    if asked.returncode == 0:
        return Found(names(int(asked.stdout.split()[-1])))
    # A plugin that fails to load logs its error, and only a vaguer one is raised afterwards.
    lines = asked.stderr.decode(errors="replace").splitlines()
    errors = [line for line in lines if line[:1].strip() and "Error:" in line]
    return Found([], " ".join(errors[:1] or lines[-1:]) or f"exit status {asked.returncode}")


def without_gpu(kind: str, reason: str) -> None:
    """Refuse `kind` "gpu", or say why "auto" makes do with the CPU."""
    if kind == "gpu":
        cure = (
            f"JAX says: {reason}\nMend that"
            if reason
            else f"{install_hint('cuda')} (or cuda13), check CUDA_VISIBLE_DEVICES"
        )
        raise InputError(
            f"device gpu was asked for, but JAX finds no GPU. {cure}, or use device cpu."
        )
    if reason:
        note(f"Using the CPU, because no GPU can be used. JAX says: {reason}")


def keep_off() -> None:
    """Keep a process of our own from ever opening a GPU. Call this before JAX is imported."""
    os.environ["JAX_PLATFORMS"] = "cpu"
