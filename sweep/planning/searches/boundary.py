"""The cheapest design where a solve is dear: close in on the boundary of what is feasible.

A candidate is *open* until it is solved, costs more than a feasible design, or is ruled out by a
larger design that misses a target. The open ones of each layout lie in boxes of C and B. A round
solves the top corner of some boxes. A corner that misses rules its whole box out, and any other box
is cut in two. The upper half has the same corner, so it waits for the lower one, and is then cut
again: along a single row of candidates, that is bisection. When nothing is open, the cheapest
design that was solved is the cheapest of all.

This relies on four things, and tests/planning/test_monotonic.py holds each:

1. The loss does not rise with more bays, spaces, chargers or batteries.
2. Nor does the blocking of the day, or of any hour, with more chargers or batteries.
3. Nor does the mean wait, or the share of a fleet that is on site.
4. The share of all arrivals that are both admitted and on time does not fall with them.

Only the first holds for drivers who give up faster than a swap ends. A fleet that is served sooner
comes back sooner, perhaps into a peak, so for fleets the search leaves out 4, and the bays in 1.

The share of the admitted that are on time *can* fall, since a better station admits more. But
it is the share in 4 over the share admitted, so a larger and a smaller design together bound it.
"""

import heapq
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sweep.core import accuracy
from sweep.core.targets import BLOCKING, LOSS, SERVICE_LEVEL
from sweep.models.targets import Limits, Scores
from sweep.planning.questions import Candidate, Design, Question
from sweep.planning.searches.evaluations import Evaluations

# Corners that are solved at once: enough to fill the lanes of two cores.
BATCH = 16
# A corner rules nothing out unless it misses by more than the accuracy promise.
_RELATIVE, _ABSOLUTE = accuracy.BOTH * accuracy.DAILY, accuracy.BOTH * accuracy.ROUNDING


class Box(NamedTuple):
    """Positions of C and B in one layout; the stops are not part of it."""

    layout: int
    first_c: int
    stop_c: int
    first_b: int
    stop_b: int

    @property
    def region(self) -> tuple[int, slice, slice]:
        return self.layout, slice(self.first_c, self.stop_c), slice(self.first_b, self.stop_b)

    @property
    def corner(self) -> tuple[int, int, int]:
        return self.layout, self.stop_c - 1, self.stop_b - 1

    @property
    def is_single(self) -> bool:
        return self.stop_c - self.first_c == self.stop_b - self.first_b == 1

    def around(self, is_open: np.ndarray) -> "Box | None":
        """The smallest box that holds this one's open candidates."""
        inside = is_open[self.region]
        c, b = np.flatnonzero(inside.any(1)), np.flatnonzero(inside.any(0))
        if not c.size:
            return None
        c, b = c + self.first_c, b + self.first_b
        return Box(self.layout, c[0], c[-1] + 1, b[0], b[-1] + 1)

    def halves(self) -> Iterator["Box"]:
        """Cut across the longer side."""
        if self.stop_c - self.first_c > self.stop_b - self.first_b:
            middle = (self.first_c + self.stop_c) // 2
            yield from (self._replace(stop_c=middle), self._replace(first_c=middle))
        else:
            middle = (self.first_b + self.stop_b) // 2
            yield from (self._replace(stop_b=middle), self._replace(first_b=middle))


def smaller_layouts(question: Question, layout: int) -> np.ndarray:
    """Which layouts have no more bays and no more spaces than this one."""
    bays, spaces = question.swap_bays, question.parking_spaces
    return (bays <= bays[layout]) & (spaces <= spaces[layout])


def _no_better(question: Question, layout: int) -> np.ndarray:
    """The layouts that are sure to lose at least as much as this one."""
    same_bays = question.swap_bays == question.swap_bays[layout]
    return smaller_layouts(question, layout) & (same_bays | ("fleet" not in question.optional))


def _knows_lateness(question: Question) -> bool:
    return question.batteries_never_harm and "fleet" not in question.optional


def left_open(known: Evaluations, limits: Limits) -> np.ndarray:
    """The candidates that can supply enough, and that nothing solved so far rules out."""
    question = known.question
    is_open = question.is_candidate & (question.supply_floor <= limits[LOSS])
    rule_out(is_open, question, limits, *known.history())
    return is_open


def _misses(score: np.ndarray, limit: float) -> np.ndarray:
    return score > limit * (1 + _RELATIVE) + _ABSOLUTE


def _turned_away_or_late(blocking: Any, late: Any) -> Any:
    return blocking + (1 - blocking) * np.minimum(late, 1)


def rule_out(
    is_open: np.ndarray, question: Question, limits: Limits, chosen: Candidate, found: Scores
) -> None:
    """Close the `chosen` candidates, and the smaller ones that are sure to miss a target too."""
    blocks = _misses(found[LOSS], limits[LOSS])
    most_blocking = min(limits.get(BLOCKING, 1), limits[LOSS])
    is_slow = np.zeros_like(blocks)
    for target, limit in {**limits, BLOCKING: most_blocking}.items():
        if target is SERVICE_LEVEL and _knows_lateness(question):
            score = _turned_away_or_late(found[BLOCKING], found[target])
            is_slow |= _misses(score, _turned_away_or_late(most_blocking, limit))
        elif target is not SERVICE_LEVEL and question.batteries_never_harm:
            is_slow |= _misses(found[target], limit)
    is_open[chosen] = False
    for k in np.flatnonzero(blocks | is_slow):
        layout, c, b = (positions[k] for positions in chosen)
        is_open[_no_better(question, layout) if blocks[k] else layout, : c + 1, : b + 1] = False


def _surely_late(known: Evaluations) -> np.ndarray:
    """The candidates that miss the service level, by the designs solved on both sides of them."""
    chosen, found = known.history()
    admitted, on_time = np.zeros(known.cost.shape), np.ones(known.cost.shape)
    admitted[chosen] = 1 - found[BLOCKING]
    on_time[chosen] = 1 - _turned_away_or_late(found[BLOCKING], found[SERVICE_LEVEL])
    for axis in 1, 2:
        admitted = np.maximum.accumulate(admitted, axis)  # At least as many as a smaller design.
        on_time = np.flip(np.minimum.accumulate(np.flip(on_time, axis), axis), axis)
    return on_time * (1 + _RELATIVE) + _ABSOLUTE < admitted * (
        1 - known.question.limits[SERVICE_LEVEL]
    )


def search(
    known: Evaluations, most_loss: float | None = None, within: np.ndarray | bool = True
) -> Design | None:
    """The cheapest design `within` a mask of the candidates, for this target on the loss."""
    question = known.question
    most = question.most_loss if most_loss is None else most_loss
    limits = {**question.limits, LOSS: most}
    is_open = left_open(known, limits) & within
    layouts, chargers, batteries = question.shape
    waiting = [(0.0, Box(layout, 0, chargers, 0, batteries)) for layout in range(layouts)]

    while waiting:
        if best := known.cheapest(most):
            is_open &= known.cost <= best.cost
            # Where something is free, less of it costs the same, and loses no less.
            layout, c, b = (position.item() for position in question.position(best))
            is_open[layout, : c + 1, : b + 1] &= known.cost[layout, : c + 1, : b + 1] < best.cost
        if SERVICE_LEVEL in limits and _knows_lateness(question):
            is_open &= ~_surely_late(known)
        corners: dict[tuple[int, int, int], Box] = {}
        upper_halves = []
        while waiting and len(corners) < BATCH:
            if not (box := heapq.heappop(waiting)[1].around(is_open)):
                continue
            if box.is_single or not _is_corner_known(known, box):
                corners[box.corner] = box
                continue
            lower, upper = box.halves()
            upper_halves.append(upper)
            heapq.heappush(waiting, (_priority(known, lower), lower))
        if corners:
            chosen = Candidate(*np.array(list(corners)).T)
            rule_out(is_open, question, limits, chosen, known.solve(chosen))
        for box in *corners.values(), *upper_halves:
            heapq.heappush(waiting, (_priority(known, box), box))
    return known.cheapest(most)


def _is_corner_known(known: Evaluations, box: Box) -> bool:
    """Whether the corner, or a design one step above it, has been solved and left the box open."""
    layout, c, b = box.corner
    return not np.isnan(known.loss[layout, c : c + 2, b : b + 2]).all()


def _priority(known: Evaluations, box: Box) -> float:
    """Boxes with a cheap corner come first, since one that is feasible closes the most."""
    return float(known.cost[box.corner])


def solve_largest(known: Evaluations) -> None:
    """Solve the candidates that no other is larger than. One of them loses least of all."""
    question = known.question
    layouts, chargers, batteries = question.shape
    covered = sum(_no_better(question, layout) for layout in range(layouts))
    largest = np.flatnonzero(covered == 1)
    known.solve(Candidate(largest, *(np.full(len(largest), n - 1) for n in (chargers, batteries))))


def seed(known: Evaluations) -> None:
    """Solve the largest candidates, and a few of a likely size, to have a price to beat."""
    question = known.question
    solve_largest(known)
    assert question.profile is not None
    load = question.arrival_rate / question.station.charge_rate.item()
    peak = load * question.profile.max() / question.profile.mean()
    bays = np.unique(question.swap_bays)
    roomiest = [np.flatnonzero(question.swap_bays == count)[-1] for count in bays][:BATCH]
    sizes = np.linspace(load + 1, peak + 3 * np.sqrt(peak) + 1, max(BATCH // len(roomiest), 2))
    c, b = (
        np.minimum(np.searchsorted(values, sizes), len(values) - 1)
        for values in (question.chargers, question.batteries)
    )
    likely = np.zeros(question.shape, bool)
    likely[np.array(roomiest)[:, None], c, b] = True
    if (likely := likely & ~known.solved).any():
        known.solve(Candidate(*likely.nonzero()))
