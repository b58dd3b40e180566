"""The pieces of one station's whole distribution.

With x(k) the probabilities of level k, x(k) = x(k+1)·T below the highest level that is climbed,
and x(k+1) = x(k)·R above it.
"""

from functools import partial

import jax

from kernels import asymptotic, climb
from kernels.chain import Chain
from kernels.linalg import product, row_sums, sojourn, stationary
from kernels.shapes import Lanes, Matrix, Vector
from kernels.station import Station


@partial(jax.jit, static_argnames="full")
def step(
    station: Station, back: Matrix, level: Lanes, chargers: Lanes, batteries: Lanes, full: bool
) -> tuple[Matrix, Matrix]:
    """T and the next `back`, on the levels that count full batteries, or else depleted ones."""
    chain = Chain(station, len(back))
    own = chain.full_level(level, chargers, batteries) if full else chain.depleted_level(level)
    return climb.censor(own, back)


@jax.jit
def highest(station: Station, back: Matrix, batteries: Lanes) -> Vector:
    """x at b = B, up to a factor."""
    level = Chain(station, len(back)).full_level(batteries, batteries, batteries)
    return stationary(level.within + back)


@jax.jit
def endless(
    station: Station, back: Matrix, chargers: Lanes, threshold: Lanes
) -> tuple[Vector, Matrix, Vector]:
    """x at the first of the levels that are alike up to a factor, R, and R(I − R)⁻¹·e."""
    levels = asymptotic.tail(Chain(station, len(back)), chargers, threshold, None)
    rate = product(levels.up, sojourn(levels.u, row_sums(levels.down)))
    beyond = row_sums(product(levels.up, asymptotic.time_above(levels)))
    return stationary(levels.u + back), rate, beyond
