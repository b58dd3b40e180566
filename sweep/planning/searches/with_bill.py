"""The exact cheapest design with its electricity, if the schedule is given.

The bill does not fall or rise steadily with the equipment, so no design tells another's. But a
design that meets the targets must charge a known number of batteries, and at best it does that in
the cheapest hours, with all its chargers. Every candidate is solved whose purchase and that least
bill cost less than the best design so far, unless a larger one has missed a target.
"""

import math

import numpy as np

from sweep.backends.base import Backend
from sweep.backends.stations import station_of
from sweep.models.targets import scores, within
from sweep.planning.questions import NOISE, Candidate, Design, Question
from sweep.planning.searches import boundary
from sweep.planning.searches.evaluations import Evaluations

# The search gives up after this many solves, so that a wide grid cannot make it run for hours.
MOST_SOLVES = 4000


def _least_bill(question: Question) -> np.ndarray:
    """The least that a day's electricity costs a design that meets the targets, for each C."""
    station = question.station
    assert station.tariff is not None and station.stock_target is not None
    parts = math.lcm(station.tariff.size, station.stock_target.size)
    prices, stock = (v[0].repeat(parts // v.size) for v in (station.tariff, station.stock_target))
    order = prices.argsort()
    # The hours of charging that each part can give to a mean day, and those that the day needs.
    possible = np.minimum(question.chargers[:, None], stock[order]) * 24 / parts
    most_evs = (question.swap_bays + question.parking_spaces).max()
    demand = question.arrival_rate * np.maximum(station_of(station).demand(most_evs), 0)
    needed = 24 * demand * (1 - question.most_loss) / station.charge_rate
    used = np.clip(needed - (possible.cumsum(1) - possible), 0, possible)
    used = np.where(prices[order] < 0, possible, used)
    return used @ prices[order] * station.get("charger_power")


def cheapest(backend: Backend, question: Question, start: Design) -> tuple[Design, int, bool]:
    """The design, how many were solved, and whether no cheaper one is left.

    `start` meets the targets. The question's specification has `energy_cost`.
    """
    known = Evaluations(question.with_station(tariff=None), backend)
    prices, limits = question.prices, question.limits
    by_chargers = question.chargers[:, None]
    floor = prices.total(known.cost, _least_bill(question)[:, None], by_chargers)
    best, least, chosen = start, math.inf, question.position(start)
    is_open = None
    while True:
        results = question.results(backend, question.grid(chosen))
        known.record(chosen, found := scores(results), found)
        total = prices.total(
            known.cost[chosen], results["energy_cost"], question.chargers[chosen.chargers]
        )
        total = np.where(within(found, limits), total, np.inf)
        if total[k := total.argmin()] < least:
            at = Candidate(*(positions[k] for positions in chosen))
            best, least = question.design(at, known.cost[at], known.loss[at]), total[k]
        is_open = boundary.left_open(known, limits) if is_open is None else is_open
        boundary.rule_out(is_open, question, limits, chosen, found)
        left = np.flatnonzero(is_open & (floor < least - NOISE * abs(least)))
        solved = np.count_nonzero(known.solved)
        if not left.size or solved >= MOST_SOLVES:
            return best, int(solved), not left.size
        # Designs from all over rule out more than neighbours do.
        left = left[floor.flat[left].argsort(kind="stable")][: MOST_SOLVES // 2]
        spread = np.unique(np.linspace(0, len(left) - 1, 2 * boundary.BATCH).astype(int))
        chosen = Candidate(*np.unravel_index(left[spread], question.shape))
