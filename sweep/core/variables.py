"""What a variable of a result is, and those that several models have."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from sweep.core.accuracy import PERCENTILE, ROUNDING, UNDERFLOW
from sweep.core.parameters import RATES
from sweep.core.units import NUMBER, POWERS, Powers, Unit

STATUSES = ("pending", "ok", "invalid", "not_converged")
PENDING, OK, INVALID, NOT_CONVERGED = range(4)
MODES = ("none", "charging_limited", "critical", "swapping_limited")
NO_MODE, CHARGING_LIMITED, CRITICAL, SWAPPING_LIMITED = range(4)

Kind = Literal["probability", "number", "rate", "time", "power", "flag", "truth"]


@dataclass(frozen=True)
class Dimension:
    """A dimension that a variable has beside the grid's."""

    name: str
    long_name: str
    labels: tuple[str, ...] | tuple[float, ...] = ()
    units: str = "1"


@dataclass(frozen=True)
class Variable:
    """A result. It has the grid's dimensions, and then its own `dims`."""

    name: str
    long_name: str
    kind: Kind
    dims: tuple[Dimension, ...] = ()
    flags: tuple[str, ...] = ()  # What each value of a flag means.
    default: bool = True  # Whether a study that names no metrics gets it.
    differentiable: bool = True  # Whether it can have elasticities.
    slack: float = UNDERFLOW  # The absolute error that is allowed beside the relative one.
    needs: str | None = None  # A quantity or a key, without which there is no such variable.
    unless: str | None = None  # One with which there is none.
    plain_only: bool = False  # Whether it holds only without any optional quantity.
    # Of a user's own variable. It is computed in seconds and kWh, and then given in its unit.
    formula: str | None = None
    unit: Unit | None = None

    @classmethod
    def of_formula(
        cls,
        name: str,
        label: str | None,
        formula: str,
        powers: Powers,
        unit: Unit | None,
        dims: tuple[Dimension, ...] = (),
    ) -> "Variable":
        """A user's own variable. A rate without a `unit` is in that of the study's demand."""
        is_usual_rate = unit is None and powers == POWERS["rate"]
        kind: Kind = "rate" if is_usual_rate else "number"
        unit = None if is_usual_rate else unit or Unit.usual(powers)
        return cls(
            name, label or name, kind, dims, differentiable=False, formula=formula, unit=unit
        )

    @property
    def powers(self) -> Powers:
        return self.unit.powers if self.unit else POWERS.get(self.kind, NUMBER)

    def is_for(self, optional: tuple[str, ...], extras: tuple[str, ...] = ()) -> bool:
        """Whether a study has it, with these optional quantities and whatever else is given."""
        is_met = self.needs in (None, *optional, *extras) and self.unless not in extras
        return is_met and not (self.plain_only and optional)

    @property
    def degree(self) -> int:
        """The power of k that the variable gains when every rate is multiplied by k."""
        return {"rate": 1, "power": 1, "time": -1}.get(self.kind, 0)

    @property
    def dtype(self) -> str:
        return "int8" if self.flags else "bool" if self.kind == "truth" else "float64"

    @property
    def fill(self) -> float:
        """What stands where there is no result."""
        return 0 if self.flags else False if self.kind == "truth" else float("nan")

    @property
    def sizes(self) -> dict[str, int]:
        """The lengths of its own dimensions."""
        return {dim.name: len(dim.labels) for dim in self.dims}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    def elasticity(self, rates: tuple[str, ...] = RATES) -> "Variable":
        long_name, varied = f"elasticity of {self.long_name}", replace(PARAMETER, labels=rates)
        return Variable(f"{self.name}_elasticity", long_name, "number", (*self.dims, varied))

    def increment(self, resources: tuple[str, ...]) -> "Variable":
        return replace(
            self,
            name=f"{self.name}_increment",
            formula=None,
            long_name=f"change in {self.long_name} with one more",
            dims=(*self.dims, replace(RESOURCE, labels=resources)),
        )

    def stderr(self) -> "Variable":
        long_name = f"standard error of {self.long_name}"
        return replace(self, name=f"{self.name}_stderr", long_name=long_name)


PARAMETER = Dimension("parameter", "rate varied", RATES)
RESOURCE = Dimension("resource", "resource added")
HOUR = Dimension("hour", "hour of day", tuple(range(24)))
WEEKDAY = Dimension("weekday", "weekday, from Monday", tuple(range(7)))

STATUS = Variable("status", "status", "flag", flags=STATUSES)
MODE = Variable("mode", "operating mode", "flag", flags=MODES)

# These follow from M/M/S/N in every model. Two are differences, and lose digits near zero.
_DIFFERENCE: Any = {"slack": ROUNDING, "plain_only": True}
BOUNDS = (
    Variable("swap_bound", "(N,S)-limiting lower bound", "probability", plain_only=True),
    Variable("charge_bound", "C-limiting lower bound", "probability", **_DIFFERENCE),
    Variable("charger_threshold", "charger threshold", "number"),
    Variable("bound_gap", "gap between the bounds", "probability", **_DIFFERENCE),
)
BOUND_NAMES = tuple(variable.name for variable in BOUNDS)
BLOCKING = Variable("blocking", "blocking probability", "probability")
AVERAGES = (
    Variable("abandonment", "share of EVs that give up", "probability", needs="abandon_rate"),
    Variable("loss", "share of EVs that are lost", "probability", needs="abandon_rate"),
    Variable("availability", "share of the fleet on the road", "probability", needs="fleet"),
    Variable("throughput", "throughput", "rate"),
    Variable("p_enough", "P(enough full batteries)", "probability"),
    Variable("p_busy", "P(all chargers busy)", "probability"),
    Variable("mean_evs", "mean EVs on site", "number"),
    Variable("mean_wait", "mean wait", "time"),
    Variable("mean_full", "mean full batteries", "number"),
    Variable("mean_depleted", "mean depleted batteries", "number"),
)
RESIDUAL = Variable("residual", "relative flow-balance error", "number", differentiable=False)

# The share of admitted EVs that have started by each percentile of the wait.
PERCENTILES = {"wait_p50": 0.5, "wait_p90": 0.9, "wait_p99": 0.99}
WAIT_PERCENTILES = (
    Variable("wait_p50", "median wait", "time", differentiable=False, slack=PERCENTILE),
    Variable(
        "wait_p90", "90th percentile of the wait", "time", differentiable=False, slack=PERCENTILE
    ),
    Variable(
        "wait_p99", "99th percentile of the wait", "time", differentiable=False, slack=PERCENTILE
    ),
)
ARRIVALS_BY_HOUR = (
    Variable("blocking_by_hour", "blocking by hour", "probability", (HOUR,)),
    Variable("mean_wait_by_hour", "mean wait by hour", "time", (HOUR,)),
)
STOCKS_BY_HOUR = (
    Variable("mean_full_by_hour", "full batteries by hour", "number", (HOUR,)),
    Variable("charging_by_hour", "chargers at work by hour", "number", (HOUR,)),
)
LOSS_BY_HOUR = Variable(
    "loss_by_hour", "loss by hour", "probability", (HOUR,), default=False, needs="abandon_rate"
)
# The same for each of the 168 hours of a week, where those above are of its mean day.
BY_HOUR_OF_WEEK = tuple(
    replace(
        variable,
        name=variable.name.replace("_by_hour", "_by_weekday_and_hour"),
        long_name=variable.long_name.replace("by hour", "by weekday and hour"),
        dims=(WEEKDAY, HOUR),
        default=False,
    )
    for variable in (*ARRIVALS_BY_HOUR, LOSS_BY_HOUR)
)
BY_WEEKDAY = Variable("blocking_by_weekday", "blocking by weekday", "probability", (WEEKDAY,))
MEAN_POWER = Variable("mean_power", "mean power drawn", "power", needs="energy")
ELECTRICITY_BY_TIME = (
    Variable("power_by_hour", "power drawn by hour", "power", (HOUR,), needs="energy"),
    Variable("energy_cost", "cost of a day's electricity", "number", needs="tariff"),
)
BOTTLENECK = Variable(
    "bottleneck",
    "resource whose growth lowers the loss most",
    "flag",
    flags=("none", "chargers", "batteries", "swap_bays"),
    default=False,
    differentiable=False,
)
DECAY_RATE = Variable(
    "decay_rate",
    "factor by which a battery shrinks the gap to the limit",
    "number",
    default=False,
    differentiable=False,
)
MAX_ARRIVAL_RATE = Variable(
    "max_arrival_rate",
    "largest demand that meets the targets",
    "rate",
    differentiable=False,
    needs="targets",
)


def on_request(*variables: Variable) -> tuple[Variable, ...]:
    """The same variables, for a model that gives them only when they are named."""
    return tuple(replace(variable, default=False) for variable in variables)


def wait_over(limits: tuple[float, ...], unit: str) -> Variable:
    """The tail of the wait, at these limits."""
    dimension = Dimension("wait_limit", "wait limit", limits, unit)
    long_name = "share of EVs that wait longer"
    return Variable("p_wait_over", long_name, "probability", (dimension,), differentiable=False)
