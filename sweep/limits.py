"""How large a study may be. docs/limits.md gives the reasons."""

from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral

from sweep import machine
from sweep.errors import InputError

CAPACITY = {"bounds": 250_000, "asymptotic": 255, "finite": 255, "simulation": 255}
STOCK = {"bounds": 10**6, "asymptotic": 10**6, "finite": 10**6, "simulation": 10**4}
AXIS = 10**7
POINTS = 10**12
RATE_RATIO = {"bounds": 1e300, "asymptotic": 1e30, "finite": 1e30, "simulation": 1e30}
ARRIVALS = 10**9
PLAN_CASES = 10**5
WORKERS = 4096


def check_axis(size: int) -> None:
    if size > AXIS:
        shown = f"{size:,}" if size < 10**18 else "too many"
        raise InputError(f"{shown} values, but an axis holds at most {AXIS:,}. Take a larger step.")


def check_points(points: int) -> None:
    if points > POINTS:
        raise InputError(
            f"the grid has {points:.3g} points, but the limit is {POINTS:.0e}. "
            "Thin an axis, or split the study."
        )


def check_count(name: str, largest: float, model: str) -> None:
    on_site = name not in ("chargers", "batteries")
    limit = (CAPACITY if on_site else STOCK)[model]
    if largest <= limit:
        return
    cure = "Lower it."
    if on_site and model != "bounds":
        cure = f'Lower it, or use model = "bounds", which goes to {CAPACITY["bounds"]:,}.'
    elif name == "batteries":
        cure = 'Lower it, or leave batteries out for the limit, model = "asymptotic".'
    raise InputError(
        f"{name} reaches {largest:,.15g}, but the {model} model stops at {limit:,}. {cure}"
    )


def check_plan(cases: int, candidates: int) -> None:
    if cases > PLAN_CASES:
        raise InputError(
            f"a plan takes at most {PLAN_CASES:,} sets of rates, not {cases:,}. Thin their axes."
        )
    check_memory(64 * candidates, f"a plan with {candidates:,} candidates", "Narrow their ranges.")


def check_memory(size: float, what: str, cure: str) -> None:
    """Refuse `size` bytes if they would crowd this machine."""
    if size < 2**28:
        return
    free = machine.free_memory()
    if size > 0.8 * free:
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB, but {free / 1e9:.1f} GB are free. {cure}"
        )


@contextmanager
def within_memory(what: str, cure: str) -> Iterator[None]:
    """Refuse in the same way where an estimate of the memory has fallen short."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{what} does not fit in the memory that is free. {cure}") from None


def check_option(name: str, value: int | None, most: int = POINTS) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if value is not None and not (whole and 1 <= value <= most):
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}.")


def check_device(kind: str) -> None:
    if kind not in ("auto", "cpu", "gpu"):
        raise InputError(f"device must be auto, cpu or gpu, not {kind}.")
