"""Roughly what the kernels cost, in seconds on one core with AVX2.

Shards are cut by these figures and never by timings, so a study is always cut alike.
"""

import numpy as np

# Filling and copying a byte of results.
BYTE_SECONDS = 1e-9
# How much longer XLA takes on a CPU, and how long it compiles each size of kernel.
XLA_SLOWNESS, XLA_COMPILE_SECONDS = 4.0, 6.0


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
