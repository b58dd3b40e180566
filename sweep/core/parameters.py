"""The parameters of a station, and the names they answer to."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from sweep.errors import InputError, suggest


@dataclass(frozen=True)
class Parameter:
    """One way to give a quantity. `quantity` is the name that the kernels know it by."""

    name: str
    quantity: str
    kind: Literal["rate", "time", "count", "factor", "energy", "power", "price"]
    long_name: str
    symbols: tuple[str, ...] = ()
    # If the quantity may be left out: the value that it then has, and that an empty cell means.
    default: float | None = None
    # A count that it is relative to: added to it if it is a count, and divided by it if a time.
    relative_to: str | None = None
    # Whether the chain never sees it: it only changes the chain's inputs, or scales its results.
    is_outside: bool = False
    is_signed: bool = False  # Only the user's own parameters can be negative.

    @property
    def is_extra(self) -> bool:
        """Whether it is optional, or needs something that is."""
        return self.default is not None or self.relative_to in DEFAULTS or self.is_outside

    @property
    def can_be_zero(self) -> bool:
        return self.blank == 0 or self.name in ("parking_spaces", *SPREADS)

    @property
    def blank(self) -> float | None:
        """The default, in this parameter's own terms."""
        if self.default is None or self.kind != "time":
            return self.default
        return 1 / self.default if self.default else math.inf


# In the order of a result's dimensions. The axes that share work come last, so that a
# station's points lie side by side in memory.
PARAMETERS = {
    p.name: p
    for p in (
        Parameter("arrival_rate", "arrival_rate", "rate", "arrival rate", ("λ", "lambda", "lam")),
        Parameter("trip_time", "arrival_rate", "time", "trip time", relative_to="fleet"),
        Parameter(
            "demand_scale", "demand_scale", "factor", "demand scale", (), 1.0, is_outside=True
        ),
        Parameter("fleet", "fleet", "count", "fleet", ("F",), default=math.inf),
        Parameter("swap_rate", "swap_rate", "rate", "swap rate", ("ν", "nu")),
        Parameter("swap_time", "swap_rate", "time", "swap time"),
        Parameter("swap_cv", "swap_cv", "factor", "cv of the swap time", (), 1.0, is_outside=True),
        Parameter("charge_rate", "charge_rate", "rate", "charge rate", ("μ", "mu")),
        Parameter("charge_time", "charge_rate", "time", "charge time"),
        Parameter(
            "charge_cv", "charge_cv", "factor", "cv of the charge time", (), 1.0, is_outside=True
        ),
        Parameter("energy", "energy", "energy", "energy of a charge", is_outside=True),
        Parameter("charger_power", "charger_power", "power", "charger power", is_outside=True),
        Parameter("site_power", "site_power", "power", "site power", (), math.inf, is_outside=True),
        Parameter("abandon_rate", "abandon_rate", "rate", "abandon rate", ("θ", "theta"), 0.0),
        Parameter("patience", "abandon_rate", "time", "patience", default=0.0),
        Parameter("swap_bays", "swap_bays", "count", "swap bays", ("S",)),
        Parameter("capacity", "capacity", "count", "capacity", ("N",)),
        Parameter(
            "parking_spaces", "capacity", "count", "parking spaces", ("V",), relative_to="swap_bays"
        ),
        Parameter("chargers", "chargers", "count", "chargers", ("C",)),
        Parameter("batteries", "batteries", "count", "batteries", ("B",)),
    )
}
DEFAULTS = {p.quantity: p.default for p in PARAMETERS.values() if p.default is not None}
OUTSIDE = tuple(p.quantity for p in PARAMETERS.values() if p.is_outside)
# The chain's quantities that a study may leave out, and those of the paper's *plain* station.
OPTIONAL = tuple(quantity for quantity in DEFAULTS if quantity not in OUTSIDE)
QUANTITIES = tuple(dict.fromkeys(p.quantity for p in PARAMETERS.values() if not p.is_extra))
# The standard deviation of each time over its mean, with the key of its shape in [simulation].
SPREADS = {"swap_cv": "swap", "charge_cv": "charge"}
RATES = ("arrival_rate", "swap_rate", "charge_rate")
# The quantities of a station that has unlimited batteries.
UNLIMITED = (*RATES, "swap_bays", "capacity", "chargers")
# What a planner can buy one more of.
RESOURCES = ("swap_bays", "parking_spaces", "chargers", "batteries")
ONE_OF = dict(zip(("swap_bay", "parking_space", "charger", "battery"), RESOURCES, strict=True))
# The parameters that a plan chooses.
CHOSEN = (*RESOURCES, "capacity")


def fold(name: object) -> str:
    """A name without the differences that people do not mean: case, spacing, the two mus."""
    return _folded(str(name))


@lru_cache(maxsize=256)
def _folded(name: str) -> str:
    text = unicodedata.normalize("NFKC", name).casefold()
    text = re.sub("[\u200b-\u200d\u2060\ufeff]", "", text)
    return re.sub(r"[\s_-]+", "_", text.strip())


_ALIASES = {fold(alias): p for p in PARAMETERS.values() for alias in (p.name, *p.symbols)}


def find(name: object) -> Parameter | None:
    """The parameter that `name` means, if any."""
    return _ALIASES.get(fold(name))


def lookup(name: object, others: Iterable[str] = ()) -> Parameter:
    """The parameter that `name` means. A misspelt name may have meant one of the `others`."""
    if parameter := find(name):
        return parameter
    raise InputError(f"{name} is not a parameter. {suggest(str(name), [*PARAMETERS, *others])}")


def spellings(quantity: str) -> list[str]:
    """The names under which a quantity can be given."""
    return [p.name for p in PARAMETERS.values() if p.quantity == quantity]


def optional_among(names: Iterable[object]) -> tuple[str, ...]:
    """The optional quantities that these parameters give."""
    given = {PARAMETERS[str(name)].quantity for name in names if name in PARAMETERS}
    return tuple(quantity for quantity in OPTIONAL if quantity in given)


def outside_among(names: Collection[object]) -> tuple[str, ...]:
    """The quantities outside the chain that these parameters give, or that follow from them."""
    is_electrical = "energy" in names or "charger_power" in names
    known = {*names, *("energy", "charger_power") * is_electrical}
    return tuple(quantity for quantity in OUTSIDE if quantity in known)


def lacking(needed: Iterable[str], names: Collection[object]) -> list[str]:
    """Those of the `needed` quantities that these parameters do not give."""
    given = {PARAMETERS[str(name)].quantity for name in names if name in PARAMETERS}
    given |= {"charge_rate"} if {"energy", "charger_power"} <= given else set()
    return [quantity for quantity in needed if quantity not in given]


def rates_with(optional: Iterable[str]) -> tuple[str, ...]:
    """The rates of a station that has these optional quantities."""
    return (*RATES, *(name for name in optional if PARAMETERS[name].kind == "rate"))
