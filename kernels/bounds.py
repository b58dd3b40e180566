"""The M/M/S/N queue, the two lower bounds on blocking, and the modes."""

from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from kernels.shapes import Lanes
from kernels.station import Station

# A charger count within this relative distance of the threshold is critical.
CRITICAL = 1e-12


class Queue(NamedTuple):
    """The steady state of M/M/S/N. Both shares are sums, so neither is 1 minus the other."""

    blocked: Array
    admitted: Array


def _erlang(load: Lanes, bays: Lanes) -> tuple[Lanes, Lanes]:
    """Erlang's loss probability and its complement."""

    def add_bay(k: Array, shares: tuple[Array, Array]) -> tuple[Array, Array]:
        lost, kept = shares
        overflow = load * lost
        scale = 1 / (k + overflow)
        return jnp.where(k <= bays, overflow * scale, lost), jnp.where(k <= bays, k * scale, kept)

    start = jnp.ones_like(load), jnp.zeros_like(load)
    return lax.fori_loop(1, bays.max().astype(int) + 1, add_bay, start)


def _geometric(ratio: Lanes, count: Lanes) -> tuple[Lanes, Lanes]:
    """qⱽ, and the sum of qⁱ over i < V, built from the bits of V.

    The closed form cancels near q = 1; doubling only adds.
    """
    bits = count.astype(jnp.int32)
    length = 32 - lax.clz(bits.max())

    def next_bit(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = state
        total, power = total * (1 + power), power * power
        odd = ((bits >> (length - 1 - k)) & 1) == 1
        return jnp.where(odd, power * ratio, power), jnp.where(odd, total + power, total)

    zero = jnp.zeros_like(ratio)
    return lax.fori_loop(jnp.int32(0), length, next_bit, (zero + 1, zero))


def queue(load: Lanes, capacity: Lanes, bays: Lanes) -> Queue:
    """Solve M/M/S/N at the offered load λ/ν.

    The states from S to N form a geometric series. It is summed from its heavier end, with a
    ratio of at most 1, so nothing overflows.
    """
    spaces = capacity - bays
    light = load <= bays
    ratio = jnp.where(light, load, bays) / jnp.where(light, bays, load)
    lost, kept = _erlang(load, bays)
    power, plain = _geometric(ratio, spaces)
    blocked = jnp.where(light, lost * power, lost)
    admitted = jnp.where(light, kept + lost * plain, kept * power + lost * ratio * plain)
    mass = blocked + admitted
    return Queue(blocked / mass, admitted / mass)


def sides(chargers: Any, threshold: Any) -> tuple[Any, Any]:
    """Whether a station is charging-limited, and whether swapping-limited. Neither: critical."""
    return chargers < threshold * (1 - CRITICAL), chargers > threshold * (1 + CRITICAL)


def mode(chargers: Any, threshold: Any) -> Any:
    """1 if charging-limited, 2 if critical, and 3 if swapping-limited."""
    charging, swapping = sides(chargers, threshold)
    return 2 + swapping.astype("int8") - charging.astype("int8")


def threshold(xp: ModuleType, station: Station, most_evs: int) -> Any:
    """The charger threshold of any station: its throughput with batteries always at hand, over μ.

    Its EVs then follow a birth–death chain. The sums are scaled back as they grow.
    """
    x, mass, swapped = 1.0, 1.0, 0.0
    for n in range(1, most_evs + 1):
        swaps, leaving = station.swaps(n, station.swap_bays), station.abandonments(n, n)
        x = x * station.arrivals(n - 1) / (swaps if leaving is None else swaps + leaving)
        shrink = 1 / xp.maximum(xp.real(x), 1.0)
        x = x * shrink
        mass, swapped = mass * shrink + x, swapped * shrink + x * swaps
    return swapped / mass / station.charge_rate


def compare(
    xp: ModuleType, blocked: Any, admitted: Any, demand: Any, chargers: Any
) -> dict[str, Any]:
    """Set the two bounds side by side; `demand` is λ/μ and `xp` is `numpy` or `jax.numpy`.

    This is elementwise and bound by memory, so on a grid it is cheapest where the arrays
    already are. Each result has the shape of the inputs that it depends on.
    """
    threshold = demand * admitted
    swapping = sides(chargers, threshold)[1]
    charge_bound = xp.maximum((demand - chargers) / demand, 0.0)
    blocking = xp.where(swapping, blocked, xp.maximum(charge_bound, blocked))
    return {
        "mode": mode(chargers, threshold),
        "swap_bound": blocked,
        "charge_bound": charge_bound,
        "charger_threshold": threshold,
        "bound_gap": blocking - blocked,
        "blocking": blocking,
    }
