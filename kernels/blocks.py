"""What a solver sees of a chain: levels, whose blocks of rates have one diagonal each."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from kernels.shapes import Matrix, Rewards, Vector


def _shifted(matrix: Array, axis: int, by: int) -> Array:
    """Entry k of the result is entry k − `by` along `axis`, or zero."""
    edges = [(by, -by, 0) if own == axis else (0, 0, 0) for own in range(matrix.ndim)]
    return lax.pad(matrix, 0.0, edges) if by else matrix


class Band(NamedTuple):
    """A block with the rate `rates[n]` from phase n to phase n + `shift`. One row serves all."""

    rates: Array
    shift: int

    def dense(self, size: int) -> Matrix:
        return jnp.eye(size, k=self.shift)[:, :, None] * self.rates[:, None]

    def times(self, matrix: Array) -> Array:
        """This block times a matrix."""
        return self.rates[:, None] * _shifted(matrix, 0, -self.shift)

    def after(self, matrix: Array) -> Array:
        """A matrix times this block."""
        return _shifted(matrix * self.rates[None], 1, self.shift)


class Level(NamedTuple):
    local: tuple[Band, ...]  # The rates that stay within the level.
    up: Band  # From this level to the next.
    down: Band  # From the next level back to this one.
    rewards: Rewards

    @property
    def within(self) -> Matrix:
        """The local rates as one matrix."""
        return reduce(jnp.add, (band.dense(len(self.rewards)) for band in self.local))

    @property
    def rising(self) -> Vector:
        """up·e"""
        return jnp.broadcast_to(self.up.rates, self.rewards[:, 0].shape)
