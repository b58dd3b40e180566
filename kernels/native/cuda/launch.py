"""Run a kernel's machine code through `jax.ffi`. handler.cpp does the launching."""

import threading
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from kernels.native import library
from kernels.native.cuda.source import METRICS, WARP, Kernel

# Threads take turns on the GPU, and prepare their next launch while they wait.
turn = threading.RLock()


class Binary(NamedTuple):
    kernel: Kernel
    key: str  # A digest of all that `image` was compiled from.
    image: bytes


def solve(
    binary: Binary, device: Any, stations: np.ndarray, points: np.ndarray, names: Collection[str]
) -> dict[str, np.ndarray]:
    """These metrics, each as (stations, steps). The arrays are those of `Call` in kernels.h."""
    wanted = [k for k, name in enumerate(METRICS) if name in names]
    shape = len(wanted), *points.shape[:2]
    sizes = np.array([*shape[1:], sum(1 << k for k in wanted)], np.int64)
    warps = _rounded(-(-len(stations) * binary.kernel.lanes // WARP))
    results = call(binary, device, warps, sizes, stations, points, count := int(np.prod(shape)))
    return dict(zip((METRICS[k] for k in wanted), results[:count].reshape(shape), strict=True))


def call(
    binary: Binary,
    device: Any,
    warps: int,
    sizes: np.ndarray,
    stations: np.ndarray,
    points: np.ndarray,
    count: int,
) -> np.ndarray:
    """One launch, which gives at least `count` numbers."""
    flat = [np.zeros(_rounded(array.size)) for array in (stations, points)]
    for room, array in zip(flat, (stations, points), strict=True):
        room[: array.size].reshape(array.shape)[...] = array
    with turn, jax.enable_x64(True), jax.default_device(device), jax.debug_nans(False):
        program = _program(binary, _register(device.platform), warps, _rounded(count))
        return np.asarray(program(sizes, *flat))


def _rounded(size: int) -> int:
    """Up to three leading bits, because JAX prepares a program for each new set of sizes."""
    unit = 1 << max(size.bit_length() - 3, 0)
    return -(-size // unit) * unit


@cache
def _register(platform: str) -> str:
    handlers, target = library.load(library.CUDA), "bscs_sweep_cuda"
    if platform == "cpu":
        handler, platform = handlers.sweep_without_stream, "cpu"
    else:
        handler, platform = handlers.sweep_on_stream, "CUDA"
    jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(handler), platform=platform)
    return target


@cache
def _program(binary: Binary, target: str, warps: int, count: int) -> Callable[..., jax.Array]:
    result = jax.ShapeDtypeStruct((count,), np.float64)
    launch = jax.ffi.ffi_call(target, result, input_output_aliases={3: 0})
    image = np.frombuffer(binary.image, np.uint8)
    settings: dict[str, Any] = {"key": binary.key, "name": binary.kernel.name, "image": image}

    def program(*inputs: jax.Array) -> Any:
        # What a kernel fails to write is NaN, and not what an earlier call left there.
        return launch(*inputs, jnp.full(count, jnp.nan), warps=np.int64(warps), **settings)

    return jax.jit(program)
