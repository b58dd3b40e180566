"""Batch-last linear algebra for Markov chains, free of subtraction.

Matrices are (rows, columns, lanes) and vectors (rows, lanes), so each operation is
elementwise across lanes and needs neither LAPACK nor cuSOLVER.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from kernels.shapes import Matrix, Vector

# On a CPU, up to this length, a sum written out term by term beats XLA's reductions and dots.
UNROLL = 21
# How many pivots a GPU eliminates in one pass over a small table.
PANEL = 5


def _apart(on_cpu: Callable[..., Array], on_gpu: Callable[..., Array], *operands: Array) -> Array:
    """Call one of two equal functions, as a step of its own.

    Left alone, XLA fuses one product into the next and recomputes it for every entry. A barrier
    stops that on a GPU. The CPU back end drops barriers, but cannot see through a branch on data.
    """

    def branch(*xs: Array) -> Array:
        corner = xs[0][(0,) * xs[0].ndim]
        shape = jax.eval_shape(on_gpu, *xs).shape
        return lax.cond((corner < 0) & (corner > 0), lambda *_: jnp.zeros(shape), on_cpu, *xs)

    def barrier(*xs: Array) -> Array:
        return lax.optimization_barrier(on_gpu(*xs))

    return lax.platform_dependent(*operands, cpu=branch, default=barrier)


def _parts(array: Array, axis: int) -> list[Array]:
    """Slices of length 1. Kernels are traced in every new process, and indexing traces slowly."""
    return [lax.slice_in_dim(array, k, k + 1, axis=axis) for k in range(array.shape[axis])]


@jax.jit
def _terms(a: Array, b: Array, *plus: Array) -> Array:
    return reduce(lax.add, [*map(lax.mul, _parts(a, 1), _parts(b, 0)), *plus])


def _reduced(a: Array, b: Array, *plus: Array) -> Array:
    return reduce(jnp.add, [(a[:, :, None] * b[None]).sum(1), *plus])


@jax.jit
def product(a: Array, b: Array, *plus: Array) -> Array:
    """A·B, and any matrices in `plus` added to it."""
    if len(b) > UNROLL:
        return reduce(jnp.add, [jnp.einsum("ikl,kjl->ijl", a, b, precision="highest"), *plus])
    return _apart(_terms, _reduced, a, b, *plus)


def weigh(x: Array, matrix: Array) -> Array:
    """x·M, for a row vector x."""
    return product(x[None], matrix)[0]


@jax.jit
def row_sums(matrix: Array) -> Array:
    """M·e."""
    if matrix.shape[1] > UNROLL + 1:
        return matrix.sum(1)
    return _apart(lambda m: reduce(lax.add, _parts(m, 1))[:, 0], lambda m: m.sum(1), matrix)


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
    if len(rates) > UNROLL:
        return invert_by_panels(table)[:, :-1]
    # A GPU pays for each launch and each pass over memory. A CPU pays for compiling long code.
    return lax.platform_dependent(table, cpu=invert_by_pivots, default=invert_unrolled)[:, :-1]


def invert_by_pivots(table: Array) -> Array:
    """Eliminate one pivot in each trip of a loop. `table` is (n, n + 1, lanes): W beside s."""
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


def invert_by_panels(table: Array) -> Array:
    """The same with a panel of several pivots in each trip, for tables that outgrow the cache."""
    size = len(table)
    width = max(width for width in range(1, 9) if size % width == 0)
    return lax.fori_loop(
        0, size // width, lambda k, table: _eliminate_panel(table, k * width, width, sojourn), table
    )


def invert_unrolled(table: Array) -> Array:
    """The same with no loop at all, in nearly equal panels."""
    for pivots in np.array_split(range(len(table)), -(-len(table) // PANEL)):
        table = _eliminate_panel(table, int(pivots[0]), len(pivots), _small_sojourn)
    return table


def _eliminate_panel(
    table: Array, first: Array | int, width: int, invert: Callable[[Array, Array], Array]
) -> Array:
    """Eliminate the `width` phases from `first` on, as one pivot that is a small matrix."""
    phases, offsets = jnp.arange(len(table) + 1), jnp.arange(width)
    inside = (phases >= first) & (phases < first + width)
    identity = (phases[None] == first + offsets[:, None]).astype(float)[..., None]
    own_rows = lax.dynamic_slice_in_dim(table, first, width, 0)
    own_columns = lax.dynamic_slice_in_dim(table, first, width, 1)

    # Within the panel, whatever leads to a later phase or out of the level counts as an exit.
    later = (phases >= first + width)[None, :, None]
    exits = row_sums(jnp.where(later, own_rows, 0.0))
    stay = invert(lax.dynamic_slice_in_dim(own_rows, first, width, 1), exits)
    # Where the panel leads. As the inverse is built in place, its own block counts as the identity.
    onwards = product(stay, jnp.where(inside[None, :, None], identity, own_rows))
    into = jnp.where(inside[:-1, None, None], identity.swapaxes(0, 1)[:-1], own_columns)
    cross = inside[:-1, None, None] | inside[None, :, None]

    def with_the_rest(multiply: Callable[..., Array]) -> Callable[..., Array]:
        """Clearing the cross beforehand would take a CPU one more pass over the table."""
        return lambda a, b, table, cross: multiply(a, b, jnp.where(cross, 0.0, table))

    return _apart(with_the_rest(_terms), with_the_rest(_reduced), into, onwards, table, cross)


def _small_sojourn(rates: Array, exits: Array) -> Array:
    """`sojourn`, entry by entry, so that a GPU keeps it all in registers."""
    table = [[*row, leaving] for row, leaving in zip(rates, exits, strict=True)]
    for k, pivot in enumerate(table):
        time = 1 / reduce(lax.add, pivot[k + 1 :])
        pivot[:] = [time if j == k else rate * time for j, rate in enumerate(pivot)]
        for row in table[:k] + table[k + 1 :]:
            into = row[k]
            row[:] = [into * time if j == k else r + into * pivot[j] for j, r in enumerate(row)]
    entries = jnp.stack([entry for row in table for entry in row[:-1]])
    return lax.optimization_barrier(entries).reshape(rates.shape)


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


def birth_death(forward: Vector, backward: Vector) -> Vector:
    """The stationary vector of a chain that moves one phase at a time. Its largest entry is 1.

    A phase that cannot move backward cuts off those below it.
    """

    def step(x: Array, rates: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        inflow, outflow = x * rates[0], rates[1]
        peak = lax.stop_gradient(jnp.maximum(inflow, outflow))
        # Where x would pass 1, all earlier entries shrink instead.
        shrink = lax.stop_gradient(outflow / peak)
        x = jnp.where(outflow > 0, inflow / jnp.where(outflow > 0, outflow, 1.0) * shrink, 1.0)
        return x, (x, shrink)

    first = jnp.ones_like(forward[:1])
    entries, shrinks = lax.scan(step, first[0], (forward[:-1], backward[1:]))[1]
    later = lax.cumprod(jnp.concatenate([shrinks, first]), reverse=True)
    return jnp.concatenate([first, entries]) * later
