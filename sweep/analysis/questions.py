"""One question of a plan: a demand, the candidates, their prices and the targets."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep.backends.base import Backend
from sweep.core.grid import Grid
from sweep.core.variables import OK
from sweep.errors import RunError
from sweep.inputs.config import Costs
from sweep.models.recipe import Recipe

# Differences below the accuracy promise do not make one design better than another.
NOISE = 2e-9
# Prices such as 1.3 are not exact in binary, so costs are compared to this many digits.
_COST_DIGITS = 12


class Scores(NamedTuple):
    """What a target can limit, for some designs; or the limits themselves."""

    blocking: np.ndarray | float
    hourly_blocking: np.ndarray | float = math.inf  # In the worst hour.
    wait: np.ndarray | float = math.inf  # The mean.
    late: np.ndarray | float = math.inf  # The share that misses the service level's time.

    def within(self, limits: "Scores") -> np.ndarray:
        """Where every limit is kept. A design that has not been solved is NaN, and keeps none."""
        kept = [np.less_equal(score, limit) for score, limit in zip(self, limits, strict=True)]
        return np.logical_and.reduce(np.broadcast_arrays(*kept))


class Design(NamedTuple):
    swap_bays: float
    parking_spaces: float
    chargers: float
    batteries: float
    cost: float
    blocking: float


class Candidate(NamedTuple):
    """Positions among a question's layouts, chargers and batteries: arrays that broadcast."""

    layout: np.ndarray
    chargers: np.ndarray
    batteries: np.ndarray


@dataclass(frozen=True)
class Question:
    """The candidates are every *layout* of bays and spaces, with every C and every B."""

    arrival_rate: float
    swap_rate: float
    charge_rate: float
    swap_bays: np.ndarray  # Of each layout.
    parking_spaces: np.ndarray  # Of each layout.
    chargers: np.ndarray  # Ascending.
    batteries: np.ndarray  # Ascending.
    prices: Costs
    targets: Scores
    recipe: Recipe  # Gives the metrics that the targets limit.
    profile: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.swap_bays), len(self.chargers), len(self.batteries)

    def costs(self) -> np.ndarray:
        """The cost of every candidate."""
        prices = self.prices
        site = prices.swap_bay * self.swap_bays + prices.parking_space * self.parking_spaces
        stock = prices.charger * self.chargers[:, None] + prices.battery * self.batteries
        costs = site[:, None, None] + stock
        digits = _COST_DIGITS - 1 - math.floor(math.log10(costs.max() or 1))
        return costs.round(digits, out=costs) if abs(digits) < 300 else costs

    @cached_property
    def supply_floor(self) -> np.ndarray:
        """The least blocking that C and B allow, as (chargers, batteries).

        Chargers fill at most Cμ batteries, and by Little's law B batteries go round at most
        B/(1/ν + 1/μ) times.
        """
        round_trip = 1 / self.swap_rate + 1 / self.charge_rate
        supply = np.minimum(self.chargers[:, None] * self.charge_rate, self.batteries / round_trip)
        return 1 - supply / self.arrival_rate - 1e-15

    def grid(self, chosen: Candidate) -> Grid:
        one = np.ones((1,) * chosen.layout.ndim)
        return Grid(
            arrival_rate=one * self.arrival_rate,
            swap_rate=one * self.swap_rate,
            charge_rate=one * self.charge_rate,
            swap_bays=self.swap_bays[chosen.layout],
            capacity=(self.swap_bays + self.parking_spaces)[chosen.layout],
            chargers=self.chargers[chosen.chargers],
            batteries=self.batteries[chosen.batteries],
            profile=None if self.profile is None else one[..., None] * self.profile,
        )

    def solve(self, backend: Backend, chosen: Candidate) -> dict[str, np.ndarray]:
        from sweep.models.evaluate import evaluate  # It loads JAX.

        results = evaluate(self.recipe, self.grid(chosen), backend)
        if (results["status"] != OK).any():
            raise RunError(
                "a candidate did not converge, so the cheapest cannot be told. Check the rates."
            )
        return results

    def design(self, at: Candidate, cost: float, blocking: float) -> Design:
        layout = self.swap_bays[at.layout], self.parking_spaces[at.layout]
        counts = *layout, self.chargers[at.chargers], self.batteries[at.batteries]
        return Design(*map(float, (*counts, cost, blocking)))


def scores(results: dict[str, np.ndarray]) -> Scores:
    """The scores in a model's results. Those that it was not asked for are 0."""
    zero = np.zeros(results["blocking"].shape)
    by_hour, late = results.get("blocking_by_hour"), results.get("p_wait_over")
    return Scores(
        blocking=results["blocking"],
        hourly_blocking=zero if by_hour is None else np.nanmax(by_hour, axis=-1),
        wait=results["mean_wait"],
        late=zero if late is None else late[..., 0],
    )


class Ledger:
    """Every candidate's cost, and the scores of those that have been solved; NaN for the rest."""

    def __init__(self, question: Question, backend: Backend) -> None:
        self.question, self.backend = question, backend
        self.cost = question.costs()
        self.blocking = np.full(question.shape, np.nan)
        self.wait = np.full(question.shape, np.nan)
        # Whether a candidate keeps every target but the one on blocking.
        self.quick = np.zeros(question.shape, bool)

    @property
    def solved(self) -> np.ndarray:
        return ~np.isnan(self.blocking)

    def solve(self, chosen: Candidate) -> Scores:
        found = scores(self.question.solve(self.backend, chosen))
        self.blocking[chosen], self.wait[chosen] = found.blocking, found.wait
        self.quick[chosen] = found.within(self.question.targets._replace(blocking=math.inf))
        return found

    def _at(self, flat: np.ndarray) -> Design:
        at = Candidate(*np.unravel_index(flat, self.cost.shape))
        return self.question.design(at, self.cost.flat[flat], self.blocking.flat[flat])

    def cheapest(self, most_blocking: float) -> Design | None:
        """Of the solved candidates that keep the targets, the cheapest; then the best."""
        good = np.flatnonzero(self.quick & (self.blocking <= most_blocking))
        if not good.size:
            return None
        good = good[self.cost.flat[good] == self.cost.flat[good].min()]
        return self._at(good[self.blocking.flat[good].argmin()])

    def front(self) -> list[Design]:
        """The solved candidates that block less than any that costs no more, by rising cost."""
        order = np.flatnonzero(self.quick)
        order = order[np.lexsort((self.blocking.flat[order], self.cost.flat[order]))]
        record = np.minimum.accumulate(self.blocking.flat[order])
        kept, best = [], math.inf
        for flat in order[record < np.r_[np.inf, record[:-1]]]:
            if self.blocking.flat[flat] < best * (1 - NOISE):
                kept.append(self._at(flat))
                best = kept[-1].blocking
        return kept

    def answer(self, front: list[Design]) -> "Answer":
        target = float(self.question.targets.blocking)
        design, waits = self.cheapest(target), self.wait[self.blocking <= target]
        return Answer(
            design=design,
            front=front,
            best_blocking=float(np.nanmin(self.blocking)),
            best_wait=waits.min() if design is None and waits.size else np.nan,
            solved=int(np.count_nonzero(self.solved)),
        )


@dataclass(frozen=True)
class Answer:
    design: Design | None
    front: list[Design]
    best_blocking: float
    best_wait: float  # Of those that meet the target on blocking, if none meets all.
    solved: int
    # What a search by simulation adds, by name.
    simulated: dict[str, float] = field(default_factory=dict)
