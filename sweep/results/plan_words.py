"""What a plan says in words, in a terminal and in a workbook alike."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep.core.parameters import PARAMETERS
from sweep.core.progress import counted
from sweep.models import registry
from sweep.results import plans, selection
from sweep.results.plans import RESOURCE_WORDS, STAGES

Values = dict[str, Any]


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def is_probability(name: object) -> bool:
    variable = registry.variables().get(str(name))
    return variable is not None and variable.kind == "probability"


def amount(name: str, unit: str, value: float) -> str:
    """A variable's value to three digits, with its `units`."""
    text = f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"
    return (
        percent(value)
        if is_probability(name)
        else text + (unit[1:] if unit[0] == "1" else f" {unit}")
    )


def time(ds: xr.Dataset, value: float) -> str:
    return f"{value:.4g}" if ds["mean_wait"].attrs["units"] != "s" else f"{value:,.0f} s"


def values(case: xr.Dataset) -> Values:
    return {str(name): v.values.tolist() for name, v in case.variables.items()}


def targets(ds: xr.Dataset) -> str:
    attrs, parts = ds.attrs, []
    for name, words in {
        "max_loss": "loss ≤",
        "max_blocking": "blocking ≤",
        "min_availability": "availability ≥",
        "max_hourly_blocking": "each hour's blocking ≤",
        "max_wait": "mean wait ≤",
    }.items():
        if name in ds.coords:
            parts.append(f"{words[:-2]} as in the table")
        elif name in attrs:
            parts.append(f"{words} {attrs[name] if name == 'max_wait' else percent(attrs[name])}")
    if "service_share" in attrs:
        parts.append(f"{percent(attrs['service_share'])} starting within {attrs['service_within']}")
    return ", ".join(parts)


def why_not(ds: xr.Dataset, v: Values) -> str:
    """The bounds tell the stage. But a target has to be relaxed to the best design's blocking."""
    name = f"best_{plans.measure(ds)}"
    best = f"at best {percent(v[name])} are {'lost' if name == 'best_loss' else 'blocked'}"
    if f"{name}_high" in v:
        best += f" (up to {percent(v[f'{name}_high'])})"
    return {
        "bays_and_spaces": f"stage 1 fails: too few bays and spaces; {best}",
        "chargers": f"stage 2 fails: too few chargers; {best}",
        "batteries": f"stage 3 fails: too few batteries; {best}",
        "size": f"even the largest candidate falls short: {best}",
        "blocking": "the blocking fails, in every design that loses little enough",
        "availability": "the availability fails, in every design that meets the other targets",
        "hourly_blocking": "the worst hour fails, in every design that blocks little enough",
        "wait": f"the wait fails: at best it is {time(ds, v['best_wait'])}",
        "service_level": "the service level fails, in every design that meets the other targets",
        "too_rare": "a target is too rare, or too close, for these runs to tell: add replications",
        "unconfirmed": "no design held on a fresh seed: add replications",
    }[STAGES[v["failing_stage"]]]


def notes(ds: xr.Dataset) -> Iterator[str]:
    yield f"Assumed: {ds.attrs['assumes']}."
    if not {"max_blocking", "max_loss"} & {*ds.attrs, *ds.coords}:
        yield "No target limits the blocking, so a design may meet the others by turning EVs away."
    if "steady_cost" not in ds:
        yield "A day's peaks can multiply this blocking: give an arrival_profile to plan for them."
    elif ds["cost"].size > 1:
        yield '"if steady" is what the design of a plan for steady demand turns away here.'
    if "log_days" in ds:
        days = int(ds["log_days"].max())
        yield over_log(ds) or (
            f'"over the log" replays the log\'s own {counted(days, "day")}. No design misses its '
            "target there by more than chance."
        )
        if days < 14:
            yield (
                f"{counted(days, 'day')} of data can say little about how days differ. "
                "A busier day than these would turn more EVs away."
            )
    if "energy_cost" in ds:
        yield (
            f"The cost is the purchase and {ds.attrs['days']:,g} days of electricity."
            if ds.attrs.get("days")
            else "The cost is the purchase alone. To weigh electricity against it, give plan.days."
        )
        yield "The search for a schedule and its design is local: a cheaper one may exist."
    if ds["cost"].size > 1 and ds["at_upper_edge"].any():
        yield '"most" marks the upper edge of a range: with more room, a design may cost less.'
    if "confirming_seed" in ds.attrs:
        yield (
            "The search by simulation is local: a cheaper design may lie far from the exact "
            "answer. The 95% intervals are from a fresh seed, and lie within the targets."
        )
        if ds["too_rare"].any():
            yield (
                "The target on blocking is too rare for these runs to tell: they would see under "
                "100 EVs turned away. Raise simulation.horizon, or plan without [simulation]."
            )
        if "hour_too_rare" in ds and ds["hour_too_rare"].any():
            rare = ds["hour"][ds["hour_too_rare"].any(ds["cost"].dims)].values
            yield (
                f"Too few EVs arrive in the hours from {', '.join(f'{h}:00' for h in rare)} for "
                "these runs to tell their blocking, so those count with their estimates, without "
                "an interval. Raise simulation.horizon to be sure of them."
            )
    elif "steady_cost" in ds and "energy_cost" not in ds:
        target = f"the target on {plans.measure(ds)}"
        yield f"The answer is exact for this profile. The front covers only half to twice {target}."


def money(ds: xr.Dataset, amount: float) -> str:
    text = (
        f"{amount:,.0f}"
        if abs(amount) >= 1000 and "energy_cost" in ds
        else f"{round(amount, 2):,.10g}"
    )
    return f"{text} {ds.attrs.get('currency', '')}".rstrip()


def headings(ds: xr.Dataset) -> list[str]:
    """The coordinates that name a row: one label, and the parameters that vary."""
    varying = [name for name in plans.names(ds) if len({*ds[name].values.flat}) > 1]
    labels = [name for name in varying if name not in PARAMETERS]
    return [*labels[:1], *(name for name in varying if name in PARAMETERS)] or plans.names(ds)[:1]


def remark(ds: xr.Dataset, case: xr.Dataset) -> str:
    """What keeps a design from being smaller, or why there is none."""
    v = values(case)
    if not v["feasible"]:
        return why_not(ds, v)
    room = [f"most {RESOURCE_WORDS[name]}" for name in plans.edges(case)]
    return ", ".join(filter(None, [v["binds"], *room]))


def over_log(ds: xr.Dataset) -> str:
    """A warning, if any design misses its target over the log."""
    if "misses_over_log" not in ds or not ds["misses_over_log"].any():
        return ""
    name, missing = plans.measure(ds), [c for c in plans.cases(ds) if c["misses_over_log"]]
    parts = []
    for case in missing[:5]:
        scale = case["covering_demand_scale"].item()
        cure = (
            "no candidate covers it" if np.isnan(scale) else f"demand_scale = {scale:g} covers it"
        )
        where = " ".join(selection.spelled(ds, n, case[n].values[()], 6) for n in headings(ds))
        found = percent(case[f"{name}_over_log"].item())
        parts.append(f"{f'{where}: ' * (ds['cost'].size > 1)}its {name} is {found}, and {cure}")
    more = f"; and {len(missing) - 5} more" * (len(missing) > 5)
    who = "the design" if ds["cost"].size == 1 else counted(len(missing), "design")
    who += " misses its" if len(missing) == 1 else " miss their"
    text = "; ".join(parts) + more
    text = text[0].upper() + text[1:]
    return f"Over the log's own days, {who} target by more than chance. {text}."
