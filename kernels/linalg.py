"""Batch-last linear algebra for Markov chains, free of subtraction.

Matrices are (rows, columns, lanes) and vectors (rows, lanes), so each operation is
elementwise across lanes and needs neither LAPACK nor cuSOLVER.
"""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

# Up to this length a sum written out term by term beats XLA's reductions and dots.
UNROLL = 21


def total(x: Array) -> Array:
    """Sum over the first axis."""
    return reduce(jnp.add, list(x)) if len(x) <= 2 * UNROLL else x.sum(0)


def largest(x: Array) -> Array:
    """Maximum over the first axis."""
    return reduce(jnp.maximum, list(x)) if len(x) <= 2 * UNROLL else x.max(0)


def row_sums(matrix: Array) -> Array:
    """M·e."""
    return total(matrix.swapaxes(0, 1))


def once(function: Callable[..., Array], *operands: Array) -> Array:
    """Call `function`, and keep the compiler from fusing its result into its users.

    Fused, a product is recomputed for each entry of the next one. The CPU back end drops
    optimisation barriers before it fuses, but cannot see through a branch on data.
    """

    def branch(*xs: Array) -> Array:
        return lax.cond(
            jnp.isnan(xs[0].ravel()[0]), lambda *ys: function(*ys) + 0.0 * ys[0].size, function, *xs
        )

    def barrier(*xs: Array) -> Array:
        return lax.optimization_barrier(function(*xs))

    return lax.platform_dependent(*operands, cpu=branch, default=barrier)


def _product(a: Array, b: Array) -> Array:
    return reduce(jnp.add, [a[:, k, None] * b[None, k] for k in range(len(b))])


def product(a: Array, b: Array) -> Array:
    """A·B, lane by lane."""
    if len(b) > UNROLL:
        return jnp.einsum("ikl,kjl->ijl", a, b, precision="highest")
    return once(_product, a, b)


def weigh(x: Array, matrix: Array) -> Array:
    """x·M, for a row vector x."""
    return total(x[:, None] * matrix)


def sojourn(rates: Array, exits: Array) -> Array:
    """(diag(W·e + s) − W)⁻¹: the mean time spent in phase j, from phase i, before an exit.

    Gauss–Jordan elimination in place. Each pivot is the exit rate plus the row's remaining
    rates (Grassmann, Taksar and Heyman), so the diagonal of W is ignored, and with s ≥ 0 even
    the smallest entry of the result has a small relative error.
    """
    size = len(rates)
    rows = jnp.arange(size)[:, None]
    columns = jnp.arange(size + 1)[:, None]

    def pivot(table: Array, k: Array | int) -> tuple[Array, Array]:
        row = lax.dynamic_index_in_dim(table, k, 0, keepdims=False)
        column = lax.dynamic_index_in_dim(table, k, 1, keepdims=False)
        leaving = total(jnp.where(columns > k, row, 0.0))
        return jnp.where(columns == k, 1.0, row) * (1 / leaving), jnp.where(rows == k, 1.0, column)

    # The pivot row and column travel in the loop state: sliced from the table in the step
    # that overwrites it, they would cost a copy of the table.
    def eliminate(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, row, column = state
        cross = (rows == k)[:, None] | (columns == k)[None]
        table = jnp.where(cross, 0.0, table) + column[:, None] * row[None]
        return table, *pivot(table, jnp.minimum(k + 1, size - 1))

    table = jnp.concatenate([rates, exits[:, None]], axis=1)
    return lax.fori_loop(0, size, eliminate, (table, *pivot(table, 0)))[0][:, :size]


def stationary(rates: Array) -> Array:
    """The stationary vector of the rates W, scaled so that its largest entry is 1.

    Phases are eliminated upwards, so each must lead to a higher one. The back-substitution
    rescales as it goes, because the entries can span more than float64 does.
    """
    size = len(rates)
    if size == 1:
        return jnp.ones_like(rates[0])
    # Eliminated rows and columns are dead weight: shed them half way.
    count = size - 1 if size <= 5 else size // 2
    index = jnp.arange(size)[:, None]

    def pivot(table: Array, k: Array | int) -> tuple[Array, Array]:
        row = jnp.where(index > k, lax.dynamic_index_in_dim(table, k, 0, keepdims=False), 0.0)
        column = lax.dynamic_index_in_dim(table, k, 1, keepdims=False)
        return row, jnp.where(index > k, column, 0.0) * (1 / total(row))

    def eliminate(state: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], Array]:
        table, row, column = state
        table = table + column[:, None] * row[None]
        return (table, *pivot(table, jnp.minimum(k + 1, count - 1))), column

    def substitute(x: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        k, column = step
        entry = total(x * column)
        return jnp.where(index == k, entry, x) * lax.stop_gradient(1 / jnp.maximum(entry, 1)), None

    steps = jnp.arange(count)
    (table, *_), columns = lax.scan(eliminate, (rates, *pivot(rates, 0)), steps)
    rest = jnp.pad(stationary(table[count:, count:]), ((count, 0), (0, 0)))
    return lax.scan(substitute, rest, (steps, columns), reverse=True)[0]
