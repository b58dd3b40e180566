"""Share a table's walks out among the lanes of the compiled kernels. cpu/walks.h takes them."""

import math

import numpy as np

# A walk is cut into runs for spare lanes only if each run keeps this many steps.
_SHORTEST_RUN = 8


def lanes(capacity: np.ndarray, order: np.ndarray, steps: int, width: int) -> dict[str, np.ndarray]:
    """What each lane of each tile takes: a station's row, its first step, and how many.

    Stations go side by side in this `order`, but the lanes of a tile must share their capacity.
    Where few stations do, their walks are cut into runs that fill the lanes of two tiles. This
    ignores the threads, so that they change no result.
    """
    tiles = []
    for value in np.unique(capacity)[::-1]:  # The slowest first, so that threads end together.
        rows = order[capacity[order] == value]
        cuts = 1 if len(rows) >= 4 * width else width // math.gcd(len(rows), width)
        cuts *= 2 if cuts * len(rows) == width else 1
        length = max(-(-steps // cuts), min(_SHORTEST_RUN, steps))
        firsts = np.arange(0, steps, length)
        row, first = np.tile(rows, len(firsts)), firsts.repeat(len(rows))
        runs = np.stack([row, first, np.minimum(length, steps - first)])
        tiles += [runs, (runs[:, -1:] * [[1], [1], [0]]).repeat(-len(row) % width, axis=1)]
    parts = np.concatenate(tiles, axis=1).reshape(3, -1, width)
    return dict(zip(("lane_row", "lane_first_step", "lane_steps"), parts, strict=True))


def columns(step_of: np.ndarray) -> dict[str, np.ndarray]:
    """Where the results of each step go, given the step that solves each column of the table."""
    firsts = np.concatenate([[0], np.bincount(step_of).cumsum()])
    order = np.argsort(step_of, kind="stable")
    return {"columns": order, "column_steps": step_of[order], "step_first_column": firsts}
