"""What a design costs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Prices such as 1.3 are not exact in binary, so costs are compared to this many digits.
_DIGITS = 12
DAYS_IN_A_MONTH = 365.25 / 12


@dataclass(frozen=True)
class Prices:
    """One question's prices, in any one currency."""

    equipment: tuple[float, ...]  # Of one swap bay, parking space, charger and battery.
    days: float = 0  # The days of electricity that count against the purchase.
    # The demand charge of a day for each charger that may work at once; None without one.
    peak: float | None = None

    def purchase(self, counts: Sequence[np.ndarray | float]) -> np.ndarray:
        """The cost of so many bays, spaces, chargers and batteries. The four counts broadcast."""
        bays, spaces, chargers, batteries = (
            price * count for price, count in zip(self.equipment, counts, strict=True)
        )
        costs = np.asarray((bays + spaces) + (chargers + batteries), float)
        largest = np.fmax.reduce(np.abs(costs), axis=None, initial=0)
        decimals = _DIGITS - 1 - math.floor(math.log10(largest or 1))
        return costs.round(decimals, out=costs) if abs(decimals) < 300 else costs

    def total(
        self, purchase: np.ndarray, energy_cost: np.ndarray, at_work: np.ndarray
    ) -> np.ndarray:
        """The purchase and the electricity together, from the cost of one day's energy.

        `at_work` is the most chargers that work at once.
        """
        return purchase + self.days * (energy_cost + (self.peak or 0) * at_work)
