"""The compiler options of the long-running kernels on a CPU.

They go with each compilation, because `XLA_FLAGS` would reach the user's own JAX code too.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

from sweep.compute import devices

OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # XLA stops at 256 bits even with AVX-512.
    "xla_backend_optimization_level": 2,  # Level 3 compiles for longer, and runs no faster.
}


def _understood(options: dict[str, Any]) -> bool:
    """XLA's options come and go with its versions, and it refuses one that it does not know."""
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def _for_cpu(kernel: Callable[..., Any], **arguments: Any) -> Callable[..., Any]:
    if not _understood(OPTIONS):
        return kernel
    return jax.jit(kernel, compiler_options=OPTIONS, **arguments)


def tuned(kernel: Callable[..., Any], **arguments: Any) -> Callable[..., Any]:
    """A jitted `kernel` at its best on the current device. `arguments` repeat its `jit`'s."""
    return kernel if devices.accelerator_memory() else _for_cpu(kernel, **arguments)
