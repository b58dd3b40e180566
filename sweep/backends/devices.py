"""Choose the device that this thread's kernels run on, and leave JAX's global settings alone."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
from jax._src.xla_bridge import backends_are_initialized, make_cpu_client

from sweep.backends import gpus

_starting = threading.RLock()


def _platforms() -> str | None:
    """The platforms that JAX has been told to use, if it has."""
    return jax.config.values["jax_platforms"]


def gpus_here() -> tuple[list[Any], str]:
    """The GPUs that JAX sees in this process, and its reason if there are none."""
    try:
        return jax.local_devices(backend="gpu"), ""
    except (RuntimeError, AssertionError) as error:
        return [], str(error) if gpus.has_plugin() and _platforms() != "cpu" else ""


@contextmanager
def _cpu_alone() -> Iterator[None]:
    """Start JAX without its GPUs, and undo that afterwards, so the user's own code still has them.

    Left alone, JAX opens every GPU when it is first asked for any device, and fails if one is busy.
    """
    with _starting:
        if backends_are_initialized() or _platforms() == "cpu" or not gpus.has_plugin():
            restricted = False
        else:
            from jax.extend.backend import clear_backends  # It takes a while to load.

            restricted, before = True, _platforms()
            jax.config.update("jax_platforms", "cpu")
            try:
                yield
            finally:
                clear_backends()
                jax.config.update("jax_platforms", before)
    if not restricted:
        yield


@contextmanager
def available(kind: str) -> Iterator[list[Any]]:
    """The devices of this kind, "auto", "cpu" or "gpu", which can be used inside the block."""
    if kind != "cpu":
        fresh = not backends_are_initialized()
        found, reason = gpus_here()
        if found:
            yield found
            return
        if fresh or kind == "gpu":
            gpus.without_gpu(kind, reason)
    with _cpu_alone():
        yield cpus()


def cpus() -> list[Any]:
    """Even where JAX_PLATFORMS leaves the CPU out, since a GPU is checked against it."""
    platforms = _platforms()
    if platforms and "cpu" not in platforms.split(","):
        return _own_cpu_client().local_devices()
    return jax.local_devices(backend="cpu")


_own_cpu_client = cache(make_cpu_client)


@contextmanager
def using(device: Any) -> Iterator[None]:
    """Run in float64 on `device`."""
    with jax.enable_x64(True), jax.default_device(device), jax.debug_nans(False):
        yield


def accelerator_memory(device: Any) -> int | None:
    """The bytes that a device offers, or None on a CPU."""
    if device.platform == "cpu":
        return None
    return int((device.memory_stats() or {}).get("bytes_limit", 2**32))


def settle_on_cpu() -> None:
    """Keep a worker on the CPU for good, since `available` would have it compile for each task."""
    with _starting:
        if not backends_are_initialized():
            jax.config.update("jax_platforms", "cpu")
