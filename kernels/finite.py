"""The exact chain with finitely many levels, as two climbs that meet."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp

from kernels import climb
from kernels.chain import Chain
from kernels.climb import Climb
from kernels.linalg import stationary, weigh
from kernels.shapes import LaneMask, Lanes
from kernels.station import DEPTH, LEVEL, Metrics, Station


class Meeting(NamedTuple):
    """Where the climb over b from 0 and the climb over j from 0 meet."""

    full: Lanes
    depleted: Lanes
    # If every charger is at work below the meeting, its C: that climb then serves every B. Else −1.
    shared_by: Lanes

    @classmethod
    def of(cls, floor: Lanes, chargers: Lanes, batteries: Lanes) -> "Meeting":
        """At b = max(B − C, min(floor, B))."""
        full = jnp.maximum(batteries - chargers, jnp.minimum(floor, batteries))
        return cls(full, batteries - full, jnp.where(batteries - full == chargers, chargers, -1.0))

    def cannot_use(self, lower: Climb, shared_by: Lanes) -> LaneMask:
        """Where the lower climb of an earlier meeting is of no use for this one."""
        return (self.shared_by < 0) | (self.shared_by != shared_by) | (lower.level > self.full)


class Progress(NamedTuple):
    """The two climbs that one point leaves to the next in its lane."""

    full: Climb
    depleted: Climb
    shared_by: Lanes


def begin(size: int, lanes: int) -> Progress:
    """Nothing climbed yet."""
    climbs = climb.ground(size, lanes), climb.ground(size, lanes, Chain.DEPLETED_REWARDS)
    return Progress(*climbs, jnp.full(lanes, -1.0))


def solve(
    station: Station, progress: Progress, chargers: Lanes, batteries: Lanes
) -> tuple[Progress, Metrics]:
    """Solve one point in each lane, reusing the levels that `progress` has climbed.

    At the meeting, x is stationary for local + back_b + back_j, and the sums are x·(r + w_b + w_j).
    Points may come in any order; by rising j at the meeting, then C, then B, they share the most.
    """
    chain = Chain(station, len(progress.full.back))
    meeting, earning = Meeting.of(chain.ample, chargers, batteries), climb.chain_rewards(chain)
    full_level = partial(chain.full_level, chargers=chargers, batteries=batteries)

    lower = climb.restart(progress.full, meeting.cannot_use(progress.full, progress.shared_by))
    lower = climb.ascend(lower, meeting.full, full_level, earning)
    upper = climb.restart(progress.depleted, progress.depleted.level > meeting.depleted)
    upper = climb.ascend(upper, meeting.depleted, chain.depleted_level, earning)

    level = full_level(meeting.full)
    x = stationary(level.within + lower.back + upper.back)
    here = weigh(x, level.rewards) * (lower.unit * upper.unit)[None]
    below = weigh(x, lower.rewards) * upper.unit[None]
    above = chain.complete_depleted(weigh(x, upper.rewards)) * lower.unit[None]
    # Each stock is the level on its own side of the meeting, and grows with the depth beyond it.
    full = below[LEVEL] + meeting.full * station.mass(here + above) + above[DEPTH]
    depleted = above[LEVEL] + meeting.depleted * station.mass(here + below) + below[DEPTH]
    metrics = station.metrics(here + below + above, full, depleted)
    return Progress(lower, upper, meeting.shared_by), metrics
