"""Roughly what the kernels cost, in seconds on one core with AVX2.

Shards are cut by these figures and never by timings, so a study is always cut alike.
"""

import numpy as np

# Filling and copying a byte of results.
BYTE_SECONDS = 1e-9
# How much longer XLA takes on a CPU, and how long it compiles each size of kernel.
XLA_SLOWNESS, XLA_COMPILE_SECONDS = 4.0, 6.0
# Estimates for a GPU, from docs/performance.md: how many cores its fused kernels are worth, what a
# point costs the host, and how long its first check, and each kernel's compiling and trial, take.
GPU_CORES, GPU_HOST_SECONDS, GPU_CHECK_SECONDS, GPU_KERNEL_SECONDS = 15.0, 3e-7, 15.0, 30.0
# XLA's kernels on a GPU gain on the compiled ones only with at least this many stations in a call.
XLA_LEAST_LANES = 20_000


def step_seconds(capacity: np.ndarray) -> np.ndarray:
    """One step of a climb, for one station: an inverse, and a product with the rewards."""
    phases = capacity + 1
    return 3e-8 + 1e-10 * phases**2 * (phases + 8)


def state_jump_seconds() -> float:
    """One jump of uniformisation, for one state of one station."""
    return 5e-10


def arrival_seconds() -> float:
    """One simulated arrival."""
    return 1e-7
