"""Two faster methods in front of the compiled solvers, and the checks that keep them honest.

Both methods subtract, which the solvers never do, and their checks rest on experiment. Each gives
every point a *doubt*: how far it went towards the limit of any check. The solver takes every point
whose doubt is not below 1. It also solves a few of the others, and if it disagrees, it takes the
whole call. docs/method.md has more.
"""

from collections.abc import Callable

import numpy as np

from sweep.backends import costs, walks
from sweep.backends.base import Layers, Walks
from sweep.backends.stations import station_of
from sweep.core import accuracy
from sweep.core.grid import Grid
from sweep.errors import warn

# The most that each check allows, in the order in which the kernels take them.
LIMITS = {
    "spectral": {
        "residual": 1e-11,  # The kernel allows more near the threshold, as the promise does.
        # A sum over the modes, as the sum of its terms' sizes over its own size.
        "cancellation": 1e3,
        # With patience or a fleet, a charging-limited station can have a tiny blocking.
        "inverse_blocking": 1e2,
        # How far from all positive the probabilities of a swapping-limited station come out.
        "negative_share": 1e-6,
    },
    "strides": {
        "residual": 1e-11,
        # By how much a stride's solve can magnify an error: of any entry, and of a tiny one.
        "growth": 3e5,
        "growth_of_rare_phases": 3e5,
        "defect": 1e-10,  # The relative error in the sum of a row of rates.
    },
}
# A call that takes the solver less time than this would gain less than its audit costs.
LEAST_SECONDS = 0.03
_AUDITED = 4
# Beyond these, spectral expansion refuses too many points, or has too few to start each from.
_MOST_BAYS, _LEAST_STEPS = 8, 8
# From a capacity of about 50 on, it was wrong near a load of 1, and no check saw that.
_MOST_CAPACITY = 44
# Strides pay only on a climb of some length. They do not jump over levels that are alike, as the
# solver does once there are more of those than this.
_LEAST_LEVELS, _MOST_ALIKE_LEVELS = 12, 200
_MOST_LEVELS = 500  # Their checks have not been tried on longer climbs.

Solver = Callable[[Walks], Layers]


def suits_spectral(table: Grid, *, however_few: bool = False) -> np.ndarray:
    """The stations of a table that spectral expansion is likely to solve, and sooner."""
    suits = (table.capacity <= _MOST_CAPACITY) & (table.swap_bays <= _MOST_BAYS)
    suits = np.broadcast_to(suits[:, 0] & (table.shape[1] >= _LEAST_STEPS), table.shape[:1])
    return _if_worth_it(table, suits, 20 * table.shape[1], however_few)


def suits_strides(table: Grid, window: np.ndarray, *, however_few: bool = False) -> np.ndarray:
    """The same for strides, with each station's lowest and highest level to climb."""
    lowest, highest = window
    top = (table.stock - table.swap_bays)[:, 0]
    alike = top - np.maximum(table.chargers[:, 0], lowest)
    suits = (top - lowest >= _LEAST_LEVELS) & (top - lowest <= _MOST_LEVELS) & (top <= highest)
    suits &= alike <= _MOST_ALIKE_LEVELS
    return _if_worth_it(table, np.broadcast_to(suits, table.shape[:1]), top - lowest, however_few)


def alike_strides(table: Grid, levels: np.ndarray) -> np.ndarray:
    """An order in which neighbours climb about as many levels, in strides of about the same length.

    That length depends on how fast the EVs come and go, beside how fast the batteries are charged.
    """
    assert table.threshold is not None
    charging = station_of(table).charges(np.minimum(table.chargers, table.threshold), table.stock)
    pace = np.log(charging / (table.arrival_rate + table.swap_rate * table.swap_bays))[:, 0]
    return walks.alike_together(30 * (pace - pace.min()), levels, table.shape[0])


def _if_worth_it(
    table: Grid, suits: np.ndarray, steps: np.ndarray | int, however_few: bool
) -> np.ndarray:
    seconds = (suits * steps * costs.step_seconds(table.capacity[:, 0])).sum()
    return suits & (however_few or seconds >= LEAST_SECONDS)


def solve(given: Walks, suits: np.ndarray, fast: Solver, exact: Solver) -> Layers:
    """What `exact` would give. The stations that it `suits` go to `fast` first."""
    if not suits.any():
        return exact(given)
    if not suits.all():
        rows, others = np.flatnonzero(suits), np.flatnonzero(~suits)
        parts = solve(given.take(rows), suits[rows], fast, exact), exact(given.take(others))
        back = np.argsort(np.r_[rows, others])
        return {
            name: np.concatenate([part[name] for part in parts], 1)[:, back] for name in parts[1]
        }

    found = fast(given)
    doubt = found.pop("doubt")[0]
    is_accepted = doubt < 1
    # A point on its own costs several times what it does in a walk.
    if given.points.shape[1] > 1:
        rows = np.flatnonzero(is_accepted.mean(1) < 0.7)
        for name, values in exact(given.take(rows)).items() if len(rows) else ():
            found[name][:, rows] = values
        is_accepted[rows], doubt[rows] = True, -1
    refused, accepted = np.flatnonzero(~is_accepted), np.flatnonzero(is_accepted & (doubt >= 0))
    audited = accepted[:0]
    if len(accepted):
        spread = np.linspace(0, len(accepted) - 1, _AUDITED + 1)[1:-1].astype(int)
        audited = accepted[np.r_[doubt.flat[accepted].argmax(), spread]]
    if not (chosen := np.r_[refused, audited]).size:
        return found

    points = _as_points(given, *np.divmod(chosen, doubt.shape[1]))
    again = {name: values[0, :, 0] for name, values in exact(points).items()}
    last = slice(len(refused), None)
    for name in again.keys() - {"residual"}:
        ours, theirs = found[name].flat[audited], again[name][last]
        if (error_over_promise(points.points.take(last), ours, theirs) > accuracy.BOTH).any():
            warn(
                f"a faster method gave a {name} that the ordinary solver does not confirm, so the "
                "ordinary solver has solved all of these points instead. The results are right, "
                "but please report this study."
            )
            return exact(given)
    for name, values in again.items():
        found[name].flat[refused] = values[: len(refused)]
    return found


def _as_points(given: Walks, rows: np.ndarray, columns: np.ndarray) -> Walks:
    """Some points of a table, each as a station of its own."""
    shape, steps = given.points.shape, given.step_of[columns]
    table = given.points.map(lambda values: np.broadcast_to(values, shape)[rows, steps, None])
    return next(walks.by_chargers(table) if table.batteries is None else walks.by_meeting(table))[
        1
    ]._replace(step_of=np.zeros(1, int))


def error_over_promise(table: Grid, found: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The errors of a table's points as shares of what the accuracy promise allows."""
    relative = np.array(accuracy.STEADY)
    with np.errstate(all="ignore"):
        if table.batteries is None:
            distance = abs(table.chargers / table.threshold - 1)
            relative = relative + accuracy.NEAR_THRESHOLD / distance.reshape(-1, *found.shape[1:])
        share = abs(found - right) / (relative * abs(right) + accuracy.UNDERFLOW)
    return np.where(found == right, 0, np.where(np.isnan(share), np.inf, share))
