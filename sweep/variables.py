"""The models, and the variables that each returns."""

from dataclasses import dataclass, replace
from typing import Literal

MODELS = ("bounds", "asymptotic", "finite", "simulation")
WITH_BATTERIES = ("finite", "simulation")
_STEADY = ("asymptotic", "finite", "simulation")

STATUSES = ("pending", "ok", "invalid", "not_converged")
PENDING, OK, INVALID, NOT_CONVERGED = range(4)
MODES = ("none", "charging_limited", "critical", "swapping_limited")
NO_MODE, CHARGING_LIMITED, CRITICAL, SWAPPING_LIMITED = range(4)

Kind = Literal["probability", "number", "rate", "time", "flag"]


@dataclass(frozen=True)
class Variable:
    """A result. `extra` names the one dimension that it has beside the grid's, if any."""

    name: str
    long_name: str
    kind: Kind
    models: tuple[str, ...] = MODELS
    flags: tuple[str, ...] = ()
    extra: str | None = None

    @property
    def degree(self) -> int:
        """The power of k that the variable gains when every rate is multiplied by k."""
        return {"rate": 1, "time": -1}.get(self.kind, 0)

    @property
    def dtype(self) -> str:
        return "int8" if self.flags else "float64"

    @property
    def fill(self) -> float:
        """What stands where there is no result."""
        return 0 if self.flags else float("nan")

    def elasticity(self) -> "Variable":
        long_name = f"elasticity of {self.long_name}"
        return Variable(f"{self.name}_elasticity", long_name, "number", extra="parameter")

    def increment(self) -> "Variable":
        long_name = f"change in {self.long_name} with one more"
        return replace(self, name=f"{self.name}_increment", long_name=long_name, extra="resource")

    def stderr(self) -> "Variable":
        long_name = f"standard error of {self.long_name}"
        return replace(self, name=f"{self.name}_stderr", long_name=long_name)


STATUS = Variable("status", "status", "flag", flags=STATUSES)
MODE = Variable("mode", "operating mode", "flag", flags=MODES)
RELIABILITY = Variable(
    "blocking_reliability",
    "whether the simulation saw enough blocking to estimate it",
    "flag",
    flags=("none", "reliable", "too_few_events"),
)
_SIMULATED = ("simulation",)

METRICS = {
    v.name: v
    for v in (
        Variable("swap_bound", "(N,S)-limiting lower bound", "probability"),
        Variable("charge_bound", "C-limiting lower bound", "probability"),
        Variable("charger_threshold", "charger threshold", "number"),
        Variable("bound_gap", "gap between the bounds", "probability"),
        Variable("blocking", "blocking probability", "probability"),
        Variable("throughput", "throughput", "rate", _STEADY),
        Variable("p_enough", "P(enough full batteries)", "probability", _STEADY),
        Variable("p_busy", "P(all chargers busy)", "probability", _STEADY),
        Variable("mean_evs", "mean EVs on site", "number", _STEADY),
        Variable("mean_wait", "mean wait", "time", _STEADY),
        Variable("mean_full", "mean full batteries", "number", _STEADY),
        Variable("mean_depleted", "mean depleted batteries", "number", _STEADY),
        Variable("residual", "relative flow-balance error", "number", ("asymptotic", "finite")),
        Variable("wait_p50", "median wait", "time", _SIMULATED),
        Variable("wait_p90", "90th percentile of the wait", "time", _SIMULATED),
        Variable("wait_p99", "99th percentile of the wait", "time", _SIMULATED),
        Variable("blocking_by_hour", "blocking by hour", "probability", _SIMULATED, extra="hour"),
        Variable("mean_wait_by_hour", "mean wait by hour", "time", _SIMULATED, extra="hour"),
    )
}
# These follow from M/M/S/N in every model, without a chain or a simulation.
BOUNDS = ("swap_bound", "charge_bound", "charger_threshold", "bound_gap")


def reserved(name: str) -> bool:
    """Whether results may use `name` for a variable or a dimension of their own."""
    stem = name.removesuffix("_stderr").removesuffix("_elasticity").removesuffix("_increment")
    own = (STATUS.name, MODE.name, RELIABILITY.name, "parameter", "resource", "hour")
    return stem in METRICS or name in own


def needs_chain(model: str, names: list[str]) -> bool:
    """Whether these variables take more than M/M/S/N. The limit of blocking does not."""
    return any(name not in BOUNDS and (model == "finite" or name != "blocking") for name in names)
