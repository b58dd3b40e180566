"""The chain with endless levels, which are all alike from some level on.

They count the stock that settles, as in the paper's EV-FB and EV-DB queues, and the solution above
that level is matrix-geometric (Neuts): x(k+1) = x(k)·R.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from kernels import bounds, climb, qbd
from kernels.chain import Chain
from kernels.climb import Climb
from kernels.linalg import birth_death, row_sums, sojourn, stationary, weigh
from kernels.shapes import Lanes, Matrix, Vector
from kernels.station import LEVEL, Metrics, Station


class Tail(NamedTuple):
    """The levels that are alike: their blocks, and U = local + up·G."""

    up: Matrix
    down: Matrix
    u: Matrix


def tail(chain: Chain, chargers: Lanes, threshold: Lanes, limit: Array | None) -> Tail:
    """Censor the levels from b = S (charging-limited) or from j = C (swapping-limited).

    `limit` selects the classical fixed point and caps its steps.
    """
    charging, swapping = bounds.sides(chargers, threshold)
    # Critical lanes have no steady state. They solve a stable stand-in, which is discarded.
    chargers = jnp.where(charging | swapping, chargers, 2 * chargers)
    gap = jnp.minimum(jnp.abs(chargers / threshold - 1), 1.0)
    level, side = chain.ample_level(chargers), charging[None, None]
    charges, swaps = level.up.dense(chain.size), level.down.dense(chain.size)
    up, down = jnp.where(side, charges, swaps), jnp.where(side, swaps, charges)
    return Tail(up, down, qbd.censor(level.within, up, down, chain.is_real, gap, limit))


def time_above(levels: Tail) -> Matrix:
    """The Z of R(I − R)⁻¹ = up·Z.

    Its exit rates are the only difference in the solver, and are what makes the problem
    ill-conditioned near the threshold.
    """
    return sojourn(levels.u + levels.up, row_sums(levels.down - levels.up))


def geometric(x: Vector, levels: Tail) -> tuple[Vector, Vector]:
    """The sums of x·Rᵏ and of k·x·Rᵏ over k ≥ 1."""
    stay = time_above(levels)
    beyond = weigh(weigh(x, levels.up), stay)
    return beyond, beyond + weigh(weigh(beyond, levels.up), stay)


def queue(chain: Chain) -> Vector:
    """The phases, up to a factor, of a chain that never runs out of levels to go down to."""
    level = chain.ample_level(jnp.ones_like(chain.ample))
    bands = *level.local, level.down
    forward, backward = (sum(b.rates for b in bands if b.shift == shift) for shift in (1, -1))
    return birth_death(*jnp.broadcast_arrays(forward, backward))


def solve(
    station: Station, progress: Climb, chargers: Lanes, threshold: Lanes, limit: Array | None = None
) -> tuple[Climb, Metrics]:
    """Solve one point in each lane, reusing the climb over j that `progress` holds.

    The caller supplies the charger threshold, so that both agree on every point's mode.
    """
    size, lanes = progress.back.shape[1:]
    chain = Chain(station, size)
    earning, sides = climb.chain_rewards(chain), bounds.sides(chargers, threshold)
    charging, swapping = sides

    # Lanes that do not need this climb yet keep pace with those that do, which is free.
    reach = jnp.minimum(chargers, jnp.where(swapping, chargers, 0.0).max())
    progress = climb.restart(progress, progress.level > chargers)
    progress = climb.ascend(progress, reach, chain.depleted_level, earning)
    full_level = partial(chain.full_level, chargers=chargers, batteries=chargers + jnp.inf)
    stock = jnp.where(charging, chain.ample, 0.0)
    full = climb.ascend(climb.ground(size, lanes), stock, full_level, earning)
    boundary = climb.choose(swapping, progress, full)

    levels = tail(chain, chargers, threshold, limit)
    x = stationary(levels.u + boundary.back)
    beyond, heights = geometric(x, levels)
    rewards = chain.ample_level(chargers).rewards
    above = weigh(x + beyond, rewards)
    above = above.at[LEVEL].set(boundary.level * station.mass(above) + heights.sum(0))
    sums = weigh(x, boundary.rewards) + above * boundary.unit[None]
    metrics = station.limits(sums, weigh(queue(chain), rewards), sides, chargers)
    return progress, metrics | {"residual": lax.stop_gradient(metrics["residual"])}
