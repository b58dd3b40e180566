"""One question of a plan: a demand, the candidates, their prices and the targets."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sweep.backends.base import Backend
from sweep.core import accuracy
from sweep.core.grid import Grid
from sweep.core.variables import OK
from sweep.errors import RunError
from sweep.inputs.config import Costs
from sweep.models.specification import Specification

# Differences below the accuracy promise do not make one design better than another.
NOISE = accuracy.BOTH * accuracy.STEADY
# Prices such as 1.3 are not exact in binary, so costs are compared to this many digits.
_COST_DIGITS = 12


class Scores(NamedTuple):
    """What a target can limit, for some designs; or the limits themselves.

    A search is led by the `loss`, which is the blocking unless drivers give up.
    """

    loss: np.ndarray | float
    blocking: np.ndarray | float = math.inf
    hourly_blocking: np.ndarray | float = math.inf  # In the worst hour.
    wait: np.ndarray | float = math.inf  # The mean.
    late: np.ndarray | float = math.inf  # The share that misses the service level's time.
    unavailable: np.ndarray | float = math.inf  # The share of a fleet that is on site.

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
    loss: float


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
    spec: Specification  # Gives the metrics that the targets limit.
    profile: np.ndarray | None = None
    # The resources that have only one candidate, because the user fixed them.
    fixed: tuple[str, ...] = ()
    optional: dict[str, float] = field(default_factory=dict)  # The optional quantities.

    @property
    def batteries_never_harm(self) -> bool:
        """Whether more chargers or batteries improve every score, and not only the loss.

        If drivers give up faster than a swap ends, a battery keeps an EV on site for longer.
        """
        return self.optional.get("abandon_rate", 0) <= self.swap_rate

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
        """The least loss that C and B allow, as (chargers, batteries).

        Chargers fill at most Cμ batteries, and by Little's law B batteries go round at most
        B/(1/ν + 1/μ) times.
        """
        round_trip = 1 / self.swap_rate + 1 / self.charge_rate
        supply = np.minimum(self.chargers[:, None] * self.charge_rate, self.batteries / round_trip)
        most_evs = (self.swap_bays + self.parking_spaces).max()
        least_demand = self.arrival_rate * max(1 - most_evs / self.optional.get("fleet", np.inf), 0)
        with np.errstate(divide="ignore"):
            return 1 - supply / least_demand - accuracy.ROUNDING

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
            optional={name: one * value for name, value in self.optional.items()},
        )

    @property
    def errors(self) -> float:
        """How many standard errors reach the end of a 95% interval; 0 for an exact model."""
        from scipy import special

        settings = self.spec.options.simulation
        return float(special.stdtrit(settings.replications - 1, 0.975)) if settings else 0.0

    @property
    def rare_hours(self) -> np.ndarray:
        """The hours of the day in which a simulation sees too few EVs to judge the hourly target.

        An interval allows for one blocked EV that was never seen. In these hours that alone takes
        up half of the target or more, whatever the design.
        """
        settings = self.spec.options.simulation
        if settings is None or self.profile is None:
            return np.zeros(24, bool)
        shares = np.repeat(self.profile, 24).reshape(24, -1).sum(1) / (24 * self.profile.sum())
        arrivals = shares * self.arrival_rate * settings.horizon * settings.replications
        with np.errstate(divide="ignore"):
            return (arrivals > 0) & (self.errors / arrivals >= self.targets.hourly_blocking / 2)

    def solve(self, backend: Backend, chosen: Candidate) -> tuple[Scores, Scores]:
        """The scores that decide for these candidates, and their best estimates.

        The two differ in a simulation, where the upper ends of the intervals decide.
        """
        from sweep.models.evaluate import evaluate  # It loads JAX.

        results = evaluate(self.spec, self.grid(chosen), backend)
        if (results["status"] != OK).any():
            raise RunError(
                "a candidate did not converge, so the cheapest cannot be told. Check the rates."
            )
        return scores(results, self.errors, self.rare_hours), scores(results)

    def position(self, design: Design) -> Candidate:
        """Where one of the candidates is, as arrays of one."""
        same = (self.swap_bays == design.swap_bays) & (self.parking_spaces == design.parking_spaces)
        stock = self.chargers == design.chargers, self.batteries == design.batteries
        return Candidate(*map(np.flatnonzero, (same, *stock)))

    def design(self, at: Candidate, cost: float, loss: float) -> Design:
        layout = self.swap_bays[at.layout], self.parking_spaces[at.layout]
        counts = *layout, self.chargers[at.chargers], self.batteries[at.batteries]
        return Design(*map(float, (*counts, cost, loss)))


def scores(
    results: dict[str, np.ndarray], errors: float = 0.0, rare_hours: np.ndarray | bool = False
) -> Scores:
    """The scores in a model's results, raised by so many standard errors. Those not asked are 0.

    The `rare_hours` count with their estimates alone.
    """

    def raised(name: str) -> np.ndarray:
        signs: dict[str, Any] = {"blocking_by_hour": ~np.asarray(rare_hours), "availability": -1}
        reach = signs.get(name, 1) * errors
        return results[name] + reach * results[f"{name}_stderr"] if errors else results[name]

    zero = np.zeros(results["blocking"].shape)
    hourly = "blocking_by_hour" in results
    return Scores(
        loss=raised("loss" if "loss" in results else "blocking"),
        blocking=raised("blocking"),
        unavailable=1 - raised("availability") if "availability" in results else zero,
        hourly_blocking=np.nanmax(raised("blocking_by_hour"), axis=-1) if hourly else zero,
        wait=raised("mean_wait"),
        late=raised("p_wait_over")[..., 0] if "p_wait_over" in results else zero,
    )
