"""The simulation's lists of times, sorted and padded with infinity; and their overlaps."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kernels.shapes import LaneMask, Lanes

HOUR, DAY = 3600.0, 86400.0
Times = Float[Array, "length lanes"]
Window = Float[Array, "2 lanes"]  # When measuring begins, and when it ends.


def later(times: Times) -> Times:
    return jnp.pad(times[1:], ((0, 1), (0, 0)), constant_values=jnp.inf)


def earlier(times: Times) -> Times:
    return jnp.pad(times[:-1], ((1, 0), (0, 0)), constant_values=-jnp.inf)


def occupy(times: Times, until: Lanes | float, mask: LaneMask) -> Times:
    """Replace the earliest time by the later `until`, keeping the list sorted."""
    until = jnp.where(mask, until, -jnp.inf)
    return jnp.minimum(jnp.maximum(times, until[None]), later(times))


def insert(times: Times, time: Lanes) -> Times:
    """Put `time` in its place, and drop the last entry, which is padding."""
    return jnp.minimum(jnp.maximum(earlier(times), time[None]), times)


def insert_beside(times: Array, time: Array, values: Array, value: Array) -> Array:
    """`values` with `value` put in where `time` falls among `times`."""
    moved = jnp.where(earlier(times) <= time[None], value[None], earlier(values))
    return jnp.where(times <= time[None], values, moved)


def overlap(begin: Lanes, end: Lanes, window: Window, mask: LaneMask) -> Lanes:
    span = jnp.minimum(end, window[1]) - jnp.maximum(begin, window[0])
    return jnp.where(mask & (span > 0), span, 0.0)


def overlap_by_hour(begin: Lanes, end: Lanes, window: Window) -> Float[Array, "24 lanes"]:
    def elapsed(time: Array) -> Array:
        """How much of each hour of the day has passed since time 0."""
        days, rest = jnp.divmod(jnp.clip(time, window[0], window[1])[None], DAY)
        return days * HOUR + jnp.clip(rest - HOUR * jnp.arange(24.0)[:, None], 0.0, HOUR)

    return elapsed(end) - elapsed(begin)
