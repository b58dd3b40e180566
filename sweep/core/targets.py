"""The targets that a station can be held to. Each is declared once, as a key of `Targets`."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from sweep.core import units
from sweep.core.schema import Section, Share
from sweep.errors import located


@dataclass(frozen=True)
class Target:
    """A limit on one variable of a model.

    A design's *score* for a target is a number that must not pass the limit. It is the variable
    itself, or one minus the variable if that `is_a_minimum`.
    """

    variable: str  # If it has dimensions of its own, such as the hours, the worst value counts.
    words: str  # What it is called in a sentence.
    stage: str  # A plan's `failing_stage`, if no candidate meets it.
    phrase: str  # How it is stated, with {} in place of its limit.
    title: str  # Of the column that shows what a design achieves.
    kind: Literal["share", "time", "service level"] = "share"
    is_a_minimum: bool = False
    # The name of what a plan achieves, if that is not the variable's own.
    achieved_as: str | None = None
    key: str = ""  # In a config. `TARGETS` fills it in.

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets its own instance of the same target, so that `is` holds there too."""
        return _declared, (self.key,)

    @property
    def achieved(self) -> str:
        return self.achieved_as or self.variable

    @property
    def is_hourly(self) -> bool:
        return self.variable.endswith("_hour")

    def limit(self, written: Any, has_units: bool) -> float:
        """The most that a score may be, from the value in a config."""
        if self.kind == "time":
            return units.duration(written, has_units)
        if self.kind == "service level":
            return 1 - written.share
        return 1 - written if self.is_a_minimum else written


def _declared(key: str) -> Target:
    return TARGETS[key]


class ServiceLevel(Section):
    """This share of the admitted EVs start their swap within this time."""

    within: Any
    share: Annotated[Share, Field(gt=0, lt=1)]


_UpToAll = Annotated[Share, Field(gt=0, le=1)]


class Targets(Section):
    """What a station is to achieve. A plan says which is the first of them that it cannot meet."""

    max_loss: Annotated[_UpToAll | None, Target("loss", "loss", "size", "loss ≤ {}", "Lost")] = None
    max_blocking: Annotated[
        _UpToAll | None, Target("blocking", "blocking", "blocking", "blocking ≤ {}", "Turned away")
    ] = None
    max_hourly_blocking: Annotated[
        _UpToAll | None,
        Target(
            "blocking_by_hour",
            words="worst hour",
            stage="hourly_blocking",
            phrase="each hour's blocking ≤ {}",
            title="Turned away in the worst hour",
            achieved_as="worst_hour_blocking",
        ),
    ] = None
    max_hourly_loss: Annotated[
        _UpToAll | None,
        Target(
            "loss_by_hour",
            words="worst hour's loss",
            stage="hourly_loss",
            phrase="each hour's loss ≤ {}",
            title="Lost in the worst hour",
            achieved_as="worst_hour_loss",
        ),
    ] = None
    max_wait: Annotated[
        Any, Target("mean_wait", "mean wait", "wait", "mean wait ≤ {}", "Mean wait", "time")
    ] = None
    service_level: Annotated[
        ServiceLevel | None,
        Target(
            "p_wait_over",
            words="service level",
            stage="service_level",
            phrase="{}",
            title="On time",
            kind="service level",
        ),
    ] = None
    min_availability: Annotated[
        Annotated[Share, Field(gt=0, lt=1)] | None,
        Target(
            "availability",
            words="availability",
            stage="availability",
            phrase="availability ≥ {}",
            title="Fleet on the road",
            is_a_minimum=True,
        ),
    ] = None

    def limits(self, has_units: bool, table: str) -> dict[Target, float]:
        """The limit of each target that is given. `table` is the name that messages give this."""
        limits = {}
        for key, target in TARGETS.items():
            if (written := getattr(self, key)) is not None:
                with located(f"{table}.{key}"):
                    limits[target] = target.limit(written, has_units)
        return limits


TARGETS = {
    key: replace(declared, key=key)
    for key, field in Targets.model_fields.items()
    for declared in field.metadata
    if isinstance(declared, Target)
}
# The searches have reasoning of their own for these four.
LOSS, BLOCKING, WAIT, SERVICE_LEVEL = (
    TARGETS[key] for key in ("max_loss", "max_blocking", "max_wait", "service_level")
)
