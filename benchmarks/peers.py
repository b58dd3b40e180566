"""The peers. Each takes one station, builds its matrices, and returns the call to be timed and a
function that turns that call's result into a number, or an array, to compare with ours."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sweep.errors import require

Prepared = tuple[Callable[[], Any], Callable[[Any], Any]]


class Point(NamedTuple):
    lam: float
    nu: float
    mu: float
    N: int
    S: int
    C: int
    B: int | None
    charging_limited: bool


def _peer(module: str) -> Any:
    return require(module, "bench", "This benchmark")


def _blocks(p: Point, level: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Up, local and down, at a level of the EV-FB or the EV-DB queue."""
    full, busy = (level, p.C) if p.charging_limited else (p.S, min(level, p.C))
    swaps = np.diag(p.nu * np.minimum(np.arange(1, p.N + 1), min(full, p.S)), -1)
    charges, arrivals = p.mu * busy * np.eye(p.N + 1), p.lam * np.eye(p.N + 1, k=1)
    up, down = (charges, swaps) if p.charging_limited else (swaps, charges)
    return up, arrivals - np.diag((arrivals + up + down).sum(1)), down


def qbd_cr(p: Point) -> Prepared:
    """The rate matrix alone."""
    solve = _peer("line_solver.lib.thirdparty.smc").qbd_cr
    up, local, down = _blocks(p, max(p.S, p.C))
    return lambda: solve(down, local, up), lambda result: result["R"]


def qbd_solver(p: Point) -> Prepared:
    """The whole solution, with every level before the homogeneous ones as the boundary."""
    solver = _peer("most_queue.theory.matrix.qbd").QBDSolver
    top, size = p.S if p.charging_limited else p.C, p.N + 1
    chain = np.zeros((top + 2, size, top + 2, size))
    for level in range(top + 1):
        up, local, down = _blocks(p, level)
        chain[level, :, level + 1], chain[level, :, level], chain[level, :, level - 1] = (
            up,
            local,
            down,
        )
    flat, edge = chain.reshape((top + 2) * size, -1), top * size
    boundary = flat[:edge, :edge], flat[:edge, edge:-size], flat[edge:-size, :edge]

    def solve() -> Any:
        solved = solver(up, local, down, *boundary)
        solved.solve()
        return solved

    def mean_stock(solved: Any) -> float:
        stay = np.linalg.inv(np.eye(size) - solved.r)
        below = solved.pi0.reshape(top, size).sum(1) @ np.arange(top)
        return below + (solved.pi1 @ stay @ ((top - 1) * np.eye(size) + stay)).sum()

    return solve, mean_stock


def solve_banded(p: Point) -> Prepared:
    """The mean number of EVs, from the finite chain as one banded system."""
    assert p.B is not None
    size = p.N + 1
    b, n = np.divmod(np.arange(size * (p.B + 1)), size)
    arrivals, swaps = p.lam * (n < p.N), p.nu * np.minimum(np.minimum(n, b), p.S)
    charges = p.mu * np.minimum(p.B - b, p.C)
    diagonals = [swaps, -(arrivals + swaps + charges), arrivals, charges]
    bands = np.zeros((2 * size + 2, len(n)))
    bands[[0, size + 1, size + 2, 2 * size + 1]] = diagonals
    source = _leak(bands, size + 1, p.lam)
    return (
        lambda: linalg.solve_banded((size, size + 1), bands, source, check_finite=False),
        lambda pi: pi @ n / pi.sum(),
    )


def qsys_mmck(p: Point) -> Prepared:
    """The blocking of M/M/S/N."""
    solve = _peer("line_solver.api.qsys.basic").qsys_mmck
    return lambda: solve(p.lam, p.nu, p.S, p.N), lambda result: result["lossProbability"]


def expm_multiply(p: Point, profile: np.ndarray) -> Callable[[], float]:
    """A day's blocking, from as many days as it takes to move by less than 1e-8 of itself."""
    assert p.B is not None
    size = p.N + 1
    b, n = np.divmod(np.arange(size * (p.B + 1)), size)
    swaps, charges = p.nu * np.minimum(np.minimum(n, b), p.S), p.mu * np.minimum(p.B - b, p.C)
    hours = []
    for rate in p.lam * profile / profile.mean():
        arrivals = rate * (n < p.N)
        flows = [swaps, -(arrivals + swaps + charges), arrivals, charges]
        chain = sparse.dia_array((flows, [size + 1, 0, -1, -size]), (len(n),) * 2)
        # One more state counts the EVs that are turned away.
        counted = [[chain, None], [sparse.csr_array([rate - arrivals]), sparse.csr_array((1, 1))]]
        hours.append(3600 * sparse.block_array(counted, format="csr"))

    def solve() -> float:
        state, before = np.append((b == p.B) & (n == 0), 0.0), np.inf
        while abs(state[-1] - before) > 1e-8 * state[-1]:
            before, state[-1] = state[-1], 0
            for hour in hours:
                state = sparse.linalg.expm_multiply(hour, state)
        return state[-1] / (86400 * p.lam)

    return solve


def ciw_queue(p: Point, horizon: float) -> tuple[int, float]:
    """Simulate M/M/S/N: the number of arrivals, and the share that was blocked."""
    ciw = _peer("ciw")
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(p.lam)],
        service_distributions=[ciw.dists.Exponential(p.nu)],
        number_of_servers=[p.S],
        queue_capacities=[p.N - p.S],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(horizon)
    door = simulation.nodes[0]
    return (
        door.number_of_individuals,
        1 - door.number_accepted_individuals / door.number_of_individuals,
    )


def breakdowns_banded(p: Point, failure: float, repair: float) -> Prepared:
    """The mean number of broken bays of the variant `breakdowns`, from one banded system."""
    assert p.B is not None
    b, n, broken = np.indices((p.B + 1, p.N + 1, p.S + 1)).reshape(3, -1)
    width, size = p.S + 1, (p.N + 1) * (p.S + 1)
    moves = {
        width: p.lam * (n < p.N),
        -size - width: p.nu * np.minimum(np.minimum(n, b), p.S - broken),
        size: p.mu * np.minimum(p.B - b, p.C),
        1: failure * (p.S - broken),
        -1: repair * (broken > 0),
    }
    above = size + width
    bands = np.zeros((above + size + 1, len(n)))
    for offset, rates in moves.items():
        bands[above + offset] += rates
        bands[above] -= rates
    source = _leak(bands, above, p.lam)
    return (
        lambda: linalg.solve_banded((size, above), bands, source, check_finite=False),
        lambda pi: pi @ broken / pi.sum(),
    )


def _leak(bands: np.ndarray, above: int, rate: float) -> np.ndarray:
    """Add a leak at one state, which makes the system regular, and return a source at that state.

    Fed there, it has the same solution. A likely state keeps that well conditioned, and a step of
    inverse iteration finds one.
    """
    states = bands.shape[1]
    matrix = sparse.dia_array((bands, above - np.arange(len(bands))), (states, states)).tocsc()
    likely = sparse.linalg.spsolve(
        1e-9 * sparse.eye_array(states).tocsc() - matrix, np.ones(states)
    )
    source = np.zeros(states)
    source[likely.argmax()] = 1
    bands[above] -= source * rate
    return source
