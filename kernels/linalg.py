"""Batch-last linear algebra for Markov chains, free of subtraction.

Matrices are (rows, columns, lanes) and vectors (rows, lanes), so each operation is
elementwise across lanes and needs neither LAPACK nor cuSOLVER.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
from jax import Array, lax

from kernels.shapes import Matrix, Vector

# Up to this length a sum written out term by term beats XLA's reductions and batched dots.
UNROLL = 21


def _apart(function: Callable[..., Array], *operands: Array) -> Array:
    """Call `function` as a step of its own.

    Left alone, XLA fuses one product into the next and recomputes it for every entry. A barrier
    stops that on a GPU. The CPU back end drops barriers, but cannot see through a branch on data.
    """

    def branch(*xs: Array) -> Array:
        corner = xs[0][(0,) * xs[0].ndim]
        shape = jax.eval_shape(function, *xs).shape
        return lax.cond((corner < 0) & (corner > 0), lambda *_: jnp.zeros(shape), function, *xs)

    def barrier(*xs: Array) -> Array:
        return lax.optimization_barrier(function(*xs))

    return lax.platform_dependent(*operands, cpu=branch, default=barrier)


def _parts(array: Array, axis: int) -> list[Array]:
    """Slices of length 1. Kernels are traced in every new process, and indexing traces slowly."""
    return [lax.slice_in_dim(array, k, k + 1, axis=axis) for k in range(array.shape[axis])]


@jax.jit
def _terms(a: Array, b: Array, *plus: Array) -> Array:
    return reduce(lax.add, [*map(lax.mul, _parts(a, 1), _parts(b, 0)), *plus])


@jax.jit
def product(a: Array, b: Array, *plus: Array) -> Array:
    """A·B, and any matrices in `plus` added to it."""
    if len(b) > UNROLL:
        return reduce(jnp.add, [jnp.einsum("ikl,kjl->ijl", a, b, precision="highest"), *plus])
    return _apart(_terms, a, b, *plus)


def weigh(x: Array, matrix: Array) -> Array:
    """x·M, for a row vector x."""
    return product(x[None], matrix)[0]


@jax.jit
def row_sums(matrix: Array) -> Array:
    """M·e."""
    if len(matrix) > UNROLL:
        return matrix.sum(1)
    return _apart(lambda m: reduce(lax.add, _parts(m, 1))[:, 0], matrix)


def column_peaks(matrix: Array) -> Array:
    """The largest entry of each column."""
    return matrix.max(0) if len(matrix) > UNROLL else reduce(lax.max, _parts(matrix, 0))[0]


@jax.jit
def sojourn(rates: Matrix, exits: Vector) -> Matrix:
    """(diag(W·e + s) − W)⁻¹: the mean time spent in phase j, from phase i, before an exit.

    Gauss–Jordan elimination in place. Each pivot is the exit rate plus the row's remaining
    rates (Grassmann, Taksar and Heyman), so the diagonal of W is ignored, and with s ≥ 0 even
    the smallest entry of the result has a small relative error.
    """
    table = jnp.concatenate([rates, exits[:, None]], axis=1)
    return (_invert if len(rates) <= UNROLL else _invert_by_panels)(table)[:, :-1]


def _invert(table: Array) -> Array:
    size = len(table)
    rows, columns = jnp.arange(size)[:, None], jnp.arange(size + 1)[:, None]

    def pivot(table: Array, k: Array) -> tuple[Array, Array]:
        row, column = _take(table, k, 0), _take(table, k, 1)
        leaving = jnp.where(columns > k, row, 0.0).sum(0, keepdims=True)
        return jnp.where(columns == k, 1.0, row) * (1 / leaving), jnp.where(rows == k, 1.0, column)

    # The pivot row and column travel in the loop state: sliced from the table in the step
    # that overwrites it, they would cost a copy of the table.
    def eliminate(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        table, row, column = state
        cross = (rows == k)[:, None] | (columns == k)[None]
        table = jnp.where(cross, 0.0, table) + column[:, None] * row[None]
        return table, *pivot(table, k + 1)

    return lax.fori_loop(0, size, eliminate, (table, *pivot(table, jnp.array(0))))[0]


def _invert_by_panels(table: Array) -> Array:
    """The same with several pivots to a pass, for tables that outgrow the cache."""
    size = len(table)
    width = max(w for w in range(1, 9) if size % w == 0)
    rows, columns = jnp.arange(size)[:, None, None], jnp.arange(size + 1)[None, :, None]
    offsets = jnp.arange(width)

    def eliminate(panel: Array, table: Array) -> Array:
        k = panel * width
        band = lax.dynamic_slice_in_dim(table, k, width, 0)
        strip = lax.dynamic_slice_in_dim(table, k, width, 1)
        leaving = jnp.where(columns >= k + width, band, 0.0).sum(1)
        stay = sojourn(lax.dynamic_slice_in_dim(band, k, width, 1), leaving)
        in_rows, in_columns = rows // width == panel, columns // width == panel
        band = jnp.where(in_columns, (columns == k + offsets[:, None, None]).astype(float), band)
        strip = jnp.where(in_rows, (rows == k + offsets[None, :, None]).astype(float), strip)
        return _apart(
            lambda a, b, rest, cross: _terms(a, b, jnp.where(cross, 0.0, rest)),
            strip,
            product(stay, band),
            table,
            in_rows | in_columns,
        )

    return lax.fori_loop(0, size // width, eliminate, table)


def _take(table: Array, k: Array, axis: int) -> Array:
    """Row or column k. Past the end it is the last one, which the loops never use."""
    return lax.dynamic_index_in_dim(table, k, axis, keepdims=False, allow_negative_indices=False)


def stationary(rates: Matrix, *, shed: bool = True) -> Vector:
    """The stationary vector of the rates W, scaled so that its largest entry is 1.

    Phases are eliminated upwards, so each must lead to a higher one. The back-substitution
    rescales as it goes, because the entries can span more than float64 does.
    """
    size = len(rates)
    # Eliminated rows and columns are dead weight: shed them once, half way.
    count = size // 2 if shed and size > 9 else size - 1
    index = jnp.arange(size)[:, None]

    def pivot(table: Array, k: Array) -> tuple[Array, Array]:
        row = jnp.where(index > k, _take(table, k, 0), 0.0)
        return row, jnp.where(index > k, _take(table, k, 1) * (1 / row.sum(0, keepdims=True)), 0.0)

    def eliminate(state: tuple[Array, ...], k: Array) -> tuple[tuple[Array, ...], Array]:
        table, row, column = state
        table = table + column[:, None] * row[None]
        return (table, *pivot(table, k + 1)), column

    def substitute(x: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        k, column = step
        entry = (x * column).sum(0, keepdims=True)
        return jnp.where(index == k, entry, x) * lax.stop_gradient(1 / jnp.maximum(entry, 1)), None

    steps = jnp.arange(count)
    start: tuple[Array, ...] = (rates, *pivot(rates, jnp.array(0)))
    (table, *_), columns = lax.scan(eliminate, start, steps)
    rest = table[count:, count:]
    x = jnp.ones_like(rest[0]) if len(rest) == 1 else stationary(rest, shed=False)
    return lax.scan(substitute, jnp.pad(x, ((count, 0), (0, 0))), (steps, columns), reverse=True)[0]
