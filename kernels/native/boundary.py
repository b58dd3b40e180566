"""Call the compiled kernels through `jax.ffi`, as JAX itself calls LAPACK.

A call has named arrays of float64 or int64, which cpu/call.h finds by those names. JAX prepares a
program for each new set of shapes, so every array travels flat and padded, beside its shape.
"""

import ctypes
import itertools
import math
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from kernels.native import library

Shape = tuple[int, ...]
RANK = 4
# An array is padded to this length, or else to that of the longest on its side of the call.
_SHORT = 2**12
_tickets = itertools.count(1)


class Machine(NamedTuple):
    """What runs a call: one of the library's builds, on a CPU device of JAX, with some threads."""

    build: str
    device: object
    threads: int

    @property
    def lanes(self) -> int:
        return library.BUILDS[self.build]


@cache
def _register(build: str) -> str:
    target, handler = f"bscs_sweep_{build}", library.load(build).sweep_handler
    jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(handler), platform="cpu")
    return target


@cache
def _program(build: str, kernel: str, names: str, lengths: Shape) -> Callable[..., list[jax.Array]]:
    outputs = [jax.ShapeDtypeStruct((length,), np.float64) for length in lengths]
    call = jax.ffi.ffi_call(_register(build), outputs)
    return jax.jit(lambda *inputs: list(call(*inputs, kernel=kernel, names=names)))


def _lengths(sizes: list[int]) -> Shape:
    """Few lengths make few programs. Padding is never touched, so it takes no memory."""
    longest = max(2**18, 1 << (max(sizes) - 1).bit_length())
    return tuple(_SHORT if size <= _SHORT else longest for size in sizes)


def _aligned(length: int, kind: type) -> np.ndarray:
    """JAX takes an array without copying it if it starts at a multiple of 64 bytes."""
    room: np.ndarray = np.empty(length + 8, kind)
    return room[-room.__array_interface__["data"][0] % 64 // 8 :][:length]


class Prepared:
    """A large input that is filled in where it will be read, which spares a copy."""

    def __init__(self, shape: Shape) -> None:
        size = math.prod(shape)
        self.padded = _aligned(_lengths([size])[0], float)
        self.values = self.padded[:size].reshape(shape)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        return self.values


def _padded(given: Any, array: np.ndarray, length: int) -> np.ndarray:
    if isinstance(given, Prepared) and len(given.padded) == length:
        return given.padded
    flat = _aligned(length, np.int64 if array.dtype.kind in "iub" else float)
    flat[: array.size].reshape(array.shape)[...] = array
    return flat


class _Output:
    """Lends a buffer of JAX's to NumPy. Nothing else holds it, so it can be written to."""

    def __init__(self, buffer: jax.Array, shape: Shape) -> None:
        self.buffer = buffer
        data = buffer.unsafe_buffer_pointer(), False
        self.__array_interface__ = {"shape": shape, "typestr": "f8", "data": data, "version": 3}


def full_shape(shape: Shape) -> Shape:
    return (*shape, *[1] * (RANK - len(shape)))


def call(
    machine: Machine, kernel: str, inputs: Mapping[str, Any], outputs: Mapping[str, Shape]
) -> dict[str, np.ndarray]:
    """The arrays that `kernel` makes of the `inputs`, with the names and shapes of `outputs`."""
    ticket = next(_tickets)
    given = {"ticket": ticket, "threads": machine.threads, **inputs}
    arrays = [np.asarray(values) for values in given.values()]
    shapes = [*(array.shape for array in arrays), *outputs.values()]
    buffers = list(map(_padded, given.values(), arrays, _lengths([array.size for array in arrays])))
    lengths = _lengths([math.prod(shape) for shape in outputs.values()])

    def run() -> list[jax.Array]:
        # These settings hold for this thread alone.
        with jax.enable_x64(True), jax.default_device(machine.device), jax.debug_nans(False):
            program = _program(machine.build, kernel, " ".join([*given, *outputs]), lengths)
            results = program(np.array(list(map(full_shape, shapes)), np.int64), *buffers)
            results[0].block_until_ready()
            return results

    try:
        results = _interruptibly(run, machine.build, ticket)
    except (RuntimeError, ValueError) as error:  # JAX reports a handler's error as either.
        if "RESOURCE_EXHAUSTED" in str(error):
            raise MemoryError from error
        raise
    pairs = zip(outputs.items(), results, strict=True)
    return {name: np.asarray(_Output(buffer, shape)) for (name, shape), buffer in pairs}


def _interruptibly(run: Callable[[], list[jax.Array]], build: str, ticket: int) -> list[jax.Array]:
    """Python handles Ctrl-C only between instructions of its main thread, so that must wait."""
    if threading.current_thread() is not threading.main_thread():
        return run()
    done = _helper().submit(run)
    try:
        return done.result()
    except BaseException:
        library.load(build).sweep_cancel(ctypes.c_int64(ticket))
        wait([done])
        raise


@cache
def _helper() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "bscs-sweep")
