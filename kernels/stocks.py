"""The batteries of a simulated station, under two ways of charging them.

Each has the same three steps. `ready` says when an EV whose turn has come finds a full battery,
`swap` starts its swap, and `finish` accounts for what is left.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from kernels.shapes import LaneMask, Lanes
from kernels.times import (
    Times,
    Window,
    insert,
    insert_beside,
    later,
    occupy,
    overlap,
    overlap_by_hour,
)


class Sums(NamedTuple):
    """Over the window."""

    depleted: Lanes  # battery-time spent depleted
    busy: Lanes  # time with no idle charger
    drained: Lanes  # batteries depleted at the window's end, less those at its start
    priced: Lanes  # time spent charging, times its price
    stocks_by_hour: Float[Array, "2 hours lanes"]  # battery-time depleted, and charging; or none


class Swaps(NamedTuple):
    """Those under way, in the order in which they end."""

    ending: Times
    needs: Array  # the charge time of the battery that each will leave

    def begun(self, end: Lanes, need: Lanes) -> "Swaps":
        return Swaps(insert(self.ending, end), insert_beside(self.ending, end, self.needs, need))

    def ended(self, mask: LaneMask) -> "Swaps":
        return Swaps(*(jnp.where(mask[None], later(own), own) for own in self))


class AlwaysCharging(NamedTuple):
    """A battery's whole charge is known once it has a charger.

    Swaps can end out of order, so a battery stays among the `swaps` until no earlier one can still
    appear, and only then is given its charger.
    """

    swaps: Swaps
    chargers: Times  # when each is next free
    full: Times  # when each battery is, but for those in a swap
    sums: Sums

    def _hand_over(self, mask: LaneMask, window: Window) -> "AlwaysCharging":
        """Give the battery of the first swap to end the first charger to come free."""
        removed, sums = self.swaps.ending[0], self.sums
        plugged = jnp.maximum(removed, self.chargers[0])
        full = jnp.where(mask, plugged + self.swaps.needs[0], jnp.inf)
        chargers = occupy(self.chargers, full, mask)
        at_start, at_end = ((mask & (removed <= t) & (t < full)).astype(float) for t in window)
        by_hour = sums.stocks_by_hour
        if by_hour.size:
            spans = jnp.stack(
                [overlap_by_hour(since, full, window) for since in (removed, plugged)]
            )
            by_hour += jnp.where(mask[None, None], spans, 0.0)
        sums = sums._replace(
            depleted=sums.depleted + overlap(removed, full, window, mask),
            busy=sums.busy + overlap(plugged, chargers[0], window, mask),
            drained=sums.drained + at_end - at_start,
            stocks_by_hour=by_hour,
        )
        return AlwaysCharging(self.swaps.ended(mask), chargers, insert(self.full, full), sums)

    def ready(
        self, mask: LaneMask, window: Window, bay: Lanes, turn: Lanes, deadline: Lanes
    ) -> tuple["AlwaysCharging", Lanes]:
        def due(stock: AlwaysCharging) -> Array:
            # The swap that frees this EV's bay, and any whose battery could be the first one full.
            first = stock.swaps.ending[0]
            return mask & ((first <= bay) | ((stock.full[0] > turn) & (first < stock.full[0])))

        stock = lax.while_loop(
            lambda own: due(own).any(), lambda own: own._hand_over(due(own), window), self
        )
        return stock, jnp.maximum(turn, stock.full[0])

    def swap(self, mask: LaneMask, end: Lanes, need: Lanes) -> "AlwaysCharging":
        return self._replace(
            swaps=self.swaps.begun(end, need), full=occupy(self.full, jnp.inf, mask)
        )

    def finish(self, window: Window) -> Sums:
        return lax.while_loop(
            lambda own: (own.swaps.ending[0] < jnp.inf).any(),
            lambda own: own._hand_over(own.swaps.ending[0] < jnp.inf, window),
            self,
        ).sums


class Scheduled(NamedTuple):
    """Under a stock target a charge can pause, so the batteries go from one event to the next.

    They never get past the start of the latest swap, before which no later EV changes anything.
    """

    swaps: Swaps
    time: Lanes
    left: Array  # (batteries, lanes): the charging that each depleted one lacks, the oldest first
    chargers: Lanes
    batteries: Lanes
    schedule: Float[Array, "lanes parts 2"]  # the stock target and the price
    part: Lanes  # the length of one
    sums: Sums

    def _step(self, mask: LaneMask, window: Window, until: Lanes) -> "Scheduled":
        """Go on until a swap ends, a battery is full or a part of the schedule is over."""
        depleted, sums = (self.left < jnp.inf).sum(0), self.sums
        number = jnp.floor(self.time / self.part)
        number += (number + 1) * self.part <= self.time  # The division may have rounded down.
        lanes, parts = self.schedule.shape[:2]
        target, price = self.schedule[jnp.arange(lanes), number.astype(int) % parts].T
        working = jnp.clip(target - (self.batteries - depleted), 0, self.chargers)
        place = jnp.arange(len(self.left))[:, None]
        is_charging = place < working[None]
        left = jnp.where(is_charging, self.left, jnp.inf)
        full = self.time + left.min(0)
        others = jnp.minimum(jnp.minimum(self.swaps.ending[0], until), (number + 1) * self.part)
        time = jnp.where(mask, jnp.minimum(full, others), self.time)

        span = overlap(self.time, time, window, mask)
        at_start, at_end = ((self.time <= t) & (t < time) for t in window)
        by_hour = sums.stocks_by_hour
        if by_hour.size:
            counts = jnp.stack([depleted, working])[:, None]
            by_hour += counts * overlap_by_hour(self.time, time, window)[None]
        sums = Sums(
            sums.depleted + span * depleted,
            sums.busy + span * (working == self.chargers),
            sums.drained + depleted * (at_end.astype(float) - at_start),
            sums.priced + span * working * price,
            by_hour,
        )
        is_full, is_swapped = mask & (full <= others), mask & (self.swaps.ending[0] <= time)
        rest = jnp.maximum(self.left - is_charging * (time - self.time)[None], 0.0)
        rest = jnp.where(is_full[None] & (place >= left.argmin(0)[None]), later(rest), rest)
        is_last = is_swapped[None] & (place == (depleted - is_full)[None])
        rest = jnp.where(is_last, self.swaps.needs[:1], rest)
        return self._replace(swaps=self.swaps.ended(is_swapped), time=time, left=rest, sums=sums)

    def _has_battery(self) -> Array:
        return (self.left < jnp.inf).sum(0) + (self.swaps.ending < jnp.inf).sum(0) < self.batteries

    def ready(
        self, mask: LaneMask, window: Window, bay: Lanes, turn: Lanes, deadline: Lanes
    ) -> tuple["Scheduled", Lanes]:
        def due(own: Scheduled) -> Array:
            is_early = (own.time < turn) | (own.swaps.ending[0] <= own.time)
            return mask & (is_early | (~own._has_battery() & (own.time < deadline)))

        def step(own: Scheduled) -> Scheduled:
            until = jnp.where(own.time < turn, turn, jnp.maximum(deadline, own.time))
            return own._step(due(own), window, until)

        stock = lax.while_loop(lambda own: due(own).any(), step, self)
        return stock, jnp.where(stock._has_battery(), jnp.maximum(turn, stock.time), jnp.inf)

    def swap(self, mask: LaneMask, end: Lanes, need: Lanes) -> "Scheduled":
        return self._replace(swaps=self.swaps.begun(end, need))

    def finish(self, window: Window) -> Sums:
        past = jnp.nextafter(window[1], jnp.inf)
        return lax.while_loop(
            lambda own: (own.time < past).any(),
            lambda own: own._step(own.time < past, window, past),
            self,
        ).sums
