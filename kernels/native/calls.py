"""Call the compiled kernels through `jax.ffi`, as JAX itself calls LAPACK.

A request and its answer are flat arrays of float64; request.h reads them in the order in which
they are written here. JAX prepares a program for each new pair of lengths, so both are padded.
"""

import ctypes
import itertools
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import NamedTuple

import jax
import numpy as np

from kernels import simulation
from kernels.native import library
from kernels.station import Metrics

_tickets = itertools.count(1)
# A walk is cut into runs for spare lanes only if each run keeps this many points.
_SHORTEST_RUN = 8
# The doubles in a run's `Tally`, and where its parts lie; see simulation.h.
_SUMS = ("blocked", "admitted", "wait", "on_site", "starved", "depleted", "busy", "drained")
_ARRIVALS_BY_HOUR, _STOCKS_BY_HOUR, _DONE, _TALLY = slice(8, 80), slice(80, 128), 128, 132


class Machine(NamedTuple):
    """What runs a call: one of the library's builds, on a CPU device of JAX, with some threads."""

    build: str
    device: object
    threads: int

    @property
    def lanes(self) -> int:
        return library.BUILDS[self.build]


@cache
def _register(build: str) -> str:
    target, handler = f"bscs_sweep_{build}", library.load(build).sweep_handler
    jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(handler), platform="cpu")
    return target


@cache
def _program(build: str, kernel: str, answer_size: int) -> Callable[[np.ndarray], jax.Array]:
    answer = jax.ShapeDtypeStruct((answer_size,), np.float64)
    return jax.jit(
        lambda request: jax.ffi.ffi_call(_register(build), answer)(request, kernel=kernel)
    )


def _padded(size: int) -> int:
    """A power of two, and for small sizes one of a few. Padding is never touched, so it is free."""
    return next((n for n in (2**14, 2**18) if n >= size), 1 << (size - 1).bit_length())


def send(machine: Machine, kernel: str, parts: Sequence[object], answer_size: int) -> np.ndarray:
    """The answer to the request that `parts` make up. It is read-only."""
    ticket = next(_tickets)
    arrays = [np.asarray(part) for part in (ticket, machine.threads, *parts)]
    size = _padded(sum(array.size for array in arrays))
    # JAX takes an array without copying it if it starts at a multiple of 64 bytes.
    room = np.empty(size + 8)
    request, filled = room[-room.ctypes.data % 64 // 8 :][:size], 0
    for array in arrays:
        request[filled : filled + array.size].reshape(array.shape)[...] = array
        filled += array.size

    def call() -> np.ndarray:
        # These settings hold for this thread alone.
        with jax.enable_x64(True), jax.default_device(machine.device), jax.debug_nans(False):
            return np.asarray(_program(machine.build, kernel, _padded(answer_size))(request))

    try:
        if threading.current_thread() is not threading.main_thread():
            return call()[:answer_size]
        # Python handles Ctrl-C only between instructions of its own, so it waits for a helper.
        with ThreadPoolExecutor(1) as helper:
            try:
                return helper.submit(call).result()[:answer_size]
            except BaseException:
                library.load(machine.build).sweep_cancel(ctypes.c_int64(ticket))
                raise
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise MemoryError from error
        raise


def queue(machine: Machine, load: np.ndarray, capacity: np.ndarray, bays: np.ndarray) -> np.ndarray:
    """The shares that M/M/S/N blocks and admits, then their derivatives by ln(λ/ν): (4, points)."""
    return send(machine, "queue", [len(load), load, capacity, bays], 4 * len(load)).reshape(4, -1)


class Walks(NamedTuple):
    """A table of stations, and each one's points."""

    stations: np.ndarray  # (5, stations): λ, ν, μ, N and S.
    chargers: np.ndarray  # (stations, points), where either length can be 1 to serve all.
    second: np.ndarray  # The same for B, or for the threshold.

    @property
    def shape(self) -> tuple[int, int]:
        return self.stations.shape[1], max(self.chargers.shape[1], self.second.shape[1])

    def request(self, lanes: int) -> list[object]:
        runs = _runs(self.stations[3], self.shape[1], lanes)
        tables = [part for table in (self.chargers, self.second) for part in (table.shape, table)]
        return [self.shape, len(runs) // lanes, self.stations, *tables, runs]


def _runs(capacity: np.ndarray, points: int, lanes: int) -> np.ndarray:
    """What each lane takes, as (lanes, 3): a station's row, its first point, and how many.

    The lanes of a tile must share their capacity. Where few stations do, their walks are cut into
    runs that fill the lanes of two tiles. This ignores the threads, so that they change no result.
    """
    tiles = []
    for value in np.unique(capacity)[::-1]:  # The slowest first, so that threads end together.
        rows = np.flatnonzero(capacity == value)
        cuts = 1 if len(rows) >= 4 * lanes else lanes // math.gcd(len(rows), lanes)
        cuts *= 2 if cuts * len(rows) == lanes else 1
        length = max(-(-points // cuts), min(_SHORTEST_RUN, points))
        row, first = (a.ravel() for a in np.meshgrid(rows, np.arange(0, points, length)))
        runs = np.stack([row, first, np.minimum(length, points - first)], axis=1)
        tiles += [runs, np.tile(runs[-1] * [1, 1, 0], (-len(runs) % lanes, 1))]
    return np.concatenate(tiles)


def _metrics(
    machine: Machine, kernel: str, walks: Walks, slopes: bool, *options: int
) -> np.ndarray:
    shape = (3 if slopes else 1, len(Metrics._fields), *walks.shape)
    request = [slopes, *options, *walks.request(machine.lanes)]
    return send(machine, kernel, request, math.prod(shape)).reshape(shape)


def finite(machine: Machine, walks: Walks, slopes: bool) -> np.ndarray:
    """(layers, metrics, stations, points), as from `kernels.walk.finite`."""
    return _metrics(machine, "finite", walks, slopes)


def asymptotic(machine: Machine, walks: Walks, slopes: bool, limit: int | None) -> np.ndarray:
    """The same for unlimited batteries. A `limit` selects the fixed point, and caps its steps."""
    return _metrics(machine, "asymptotic", walks, slopes, limit or 0)


def waits(
    machine: Machine,
    kernel: str,
    walks: Walks,
    limits: np.ndarray,
    tails: np.ndarray,
    *more: object,
) -> np.ndarray:
    """(limits + tails, stations, points), as from `kernels.waits.solve`."""
    shape = (len(limits) + len(tails), *walks.shape)
    request = [len(limits), len(tails), limits, tails, *walks.request(machine.lanes), *more]
    return send(machine, kernel, request, math.prod(shape)).reshape(shape)


def day(
    machine: Machine,
    setups: np.ndarray,
    start: np.ndarray,
    arrivals: np.ndarray,
    durations: np.ndarray,
) -> np.ndarray:
    """As `kernels.daily.day`, but with the points first. `setups` has rows ν, μ, N, S, C and B."""
    points, *states = start.shape
    shape = (points, len(durations) + 1, *states)
    request = [start.shape, len(durations), setups, durations, arrivals, start]
    return send(machine, "day", request, math.prod(shape)).reshape(shape)


class Simulation:
    """Replications of some points, which are taken through their arrivals a batch at a time."""

    def __init__(
        self,
        setups: np.ndarray,
        profiles: np.ndarray,
        replications: int,
        wait_limits: np.ndarray,
        stocks_by_hour: bool,
    ) -> None:
        """`setups` is (points, 9): λ, ν, μ, N, S, C, B, and the window's beginning and end.

        `profiles` is (points, parts), with no parts for steady demand.
        """
        self.setups, self.profiles = setups, profiles
        self.wait_limits, self.stocks_by_hour = wait_limits, stocks_by_hour
        capacity, bays, chargers, batteries = setups[:, 3:7].T
        lists = capacity + 3 * bays + np.minimum(chargers, batteries) + batteries + 6
        runs = len(setups), replications
        self.states = np.zeros((*runs, _TALLY + len(wait_limits) + int(lists.max())))
        self.histograms = np.zeros((*runs, simulation.BINS))

    @property
    def done(self) -> bool:
        return bool(self.states[..., _DONE].all())

    def advance(self, machine: Machine, draws: np.ndarray) -> None:
        """`draws` is (3, replications, arrivals), as for `kernels.simulation.advance`."""
        points, replications, size = self.states.shape
        counts = points, replications, draws.shape[2], size, self.profiles.shape[1]
        wanted = len(self.wait_limits), self.stocks_by_hour, self.wait_limits
        request = [counts, *wanted, self.setups, self.profiles, self.states, draws]
        answer = send(machine, "simulation", request, self.states.size + self.histograms.size)
        self.states = answer[: self.states.size].reshape(self.states.shape)
        self.histograms += answer[self.states.size :].reshape(self.histograms.shape)

    def finish(self) -> dict[str, np.ndarray]:
        """Every sum, as (points, replications, ...)."""
        states, runs = self.states, self.states.shape[:2]
        return {name: states[..., k] for k, name in enumerate(_SUMS)} | {
            "arrivals_by_hour": states[..., _ARRIVALS_BY_HOUR].reshape(*runs, 3, 24),
            "stocks_by_hour": states[..., _STOCKS_BY_HOUR].reshape(*runs, 2, 24),
            "late": states[..., _TALLY : _TALLY + len(self.wait_limits)],
            "histogram": self.histograms,
        }
