"""The pieces of one station's whole distribution.

With x(k) the probabilities of level k, x(k) = x(k+1)·T below the highest level that is climbed,
and x(k+1) = x(k)·R above it.
"""

from functools import partial

import jax

from kernels import asymptotic, climb
from kernels.linalg import product, row_sums, sojourn, stationary
from kernels.shapes import Lanes, Matrix, Vector
from kernels.station import Phases, Station


@partial(jax.jit, static_argnames="full")
def step(
    station: Station, back: Matrix, level: Lanes, busy: Lanes, full: bool
) -> tuple[Matrix, Matrix]:
    """T and the next `back`, on the levels that count full batteries, or else depleted ones."""
    phases = Phases.of(station, len(back))
    if full:
        return climb.full_step(phases, back, level, busy)
    return climb.depleted_step(phases, back, level)


@jax.jit
def highest(station: Station, back: Matrix) -> Vector:
    """x at b = B, up to a factor."""
    return stationary(Phases.of(station, len(back)).arrivals() + back)


@jax.jit
def endless(
    station: Station, back: Matrix, chargers: Lanes, threshold: Lanes
) -> tuple[Vector, Matrix, Vector]:
    """x at the first homogeneous level up to a factor, R, and R(I − R)⁻¹·e."""
    levels = asymptotic.tail(Phases.of(station, len(back)), chargers, threshold, None)
    rate = product(levels.up, sojourn(levels.hat, row_sums(levels.down)))
    beyond = row_sums(product(levels.up, asymptotic.lingering(levels)))
    return stationary(levels.hat + back), rate, beyond
