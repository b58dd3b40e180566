"""Choose the device that this thread's kernels run on, and leave JAX's global settings alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from sweep.errors import InputError
from sweep.limits import NO_GPU, check_device


def gpus() -> list[Any]:
    """The GPUs that JAX sees in this process."""
    return [device for device in jax.local_devices() if device.platform == "gpu"]


def pick(kind: str, slot: int = 0) -> Any:
    """A device of this kind. Workers that see several share them out by their `slot`."""
    check_device(kind)
    found = gpus() if kind != "cpu" else []
    if kind == "gpu" and not found:
        raise InputError(NO_GPU)
    found = found or jax.local_devices(backend="cpu")
    return found[slot % len(found)]


def describe(device: Any) -> str:
    """The kind of device, with a GPU's model."""
    return "cpu" if device.platform == "cpu" else f"gpu ({device.device_kind})"


@contextmanager
def using(device: Any) -> Iterator[None]:
    """Run in float64 on `device`."""
    with jax.enable_x64(True), jax.default_device(device), jax.debug_nans(False):
        yield


def accelerator_memory() -> int | None:
    """The bytes that the current device offers, or None on a CPU."""
    device = jax.default_device.value
    if device is None or device.platform == "cpu":
        return None
    return int((device.memory_stats() or {}).get("bytes_limit", 2**32))
