"""What `sweep plan` prints: three stages for one question, and a table for several."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import xarray as xr

from sweep.cli import formats
from sweep.core.parameters import PARAMETERS, RESOURCES
from sweep.core.progress import counted
from sweep.results import plans, selection
from sweep.results.plans import RESOURCE_WORDS, STAGES

Values = dict[str, Any]
_WIDTH = 100


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _time(ds: xr.Dataset, value: float) -> str:
    return f"{value:.4g}" if ds["mean_wait"].attrs["units"] != "s" else f"{value:,.0f} s"


def _values(case: xr.Dataset) -> Values:
    return {str(name): v.values.tolist() for name, v in case.variables.items()}


def _targets(ds: xr.Dataset) -> str:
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


def _why_not(ds: xr.Dataset, v: Values) -> str:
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
        "wait": f"the wait fails: at best it is {_time(ds, v['best_wait'])}",
        "service_level": "the service level fails, in every design that meets the other targets",
        "too_rare": "a target is too rare, or too close, for these runs to tell: add replications",
        "unconfirmed": "no design held on a fresh seed: add replications",
    }[STAGES[v["failing_stage"]]]


def _achieved(ds: xr.Dataset, v: Values) -> dict[str, str]:
    """What a design achieves, under a short title. A simulated value has its 95% interval."""

    def cell(name: str, form: Any) -> str:
        ends = [form(v[name + end]) for end in ("_low", "_high") if name + end in v]
        ends = ends[::-1] if name == "p_wait_over" else ends
        return form(v[name]) + (f" ({ends[0]} to {ends[1]})" if ends else "")

    found: dict[str, str] = {
        name: cell(name, percent) for name in ("blocking", "loss", "availability") if name in v
    }
    if "worst_hour_blocking" in v:
        found["worst hour"] = cell("worst_hour_blocking", percent)
    found["mean wait"] = cell("mean_wait", lambda value: _time(ds, value))
    if "p_wait_over" in v:
        found["on time"] = cell("p_wait_over", lambda late: percent(1 - late))
    return found


def _stages(ds: xr.Dataset) -> Iterator[tuple[str, str]]:
    v = _values(ds)
    if not v["feasible"]:
        yield "infeasible", _why_not(ds, v)
        if "at best" not in _why_not(ds, v):
            name = plans.measure(ds)
            yield "best", f"the lowest {name} of any candidate is {percent(v[f'best_{name}'])}"
        return
    bays, spaces, chargers, batteries = (int(v[name]) for name in RESOURCES)
    site = f"{counted(bays, 'swap bay')} and {counted(spaces, 'parking space')}"
    if plans.is_steady_and_exact(ds) and "swap_bound" in v:
        site += f"; with ample batteries they would turn away {percent(v['swap_bound'])}"
    yield "1. site", site
    needed = math.floor(v["charger_threshold"] * (1 + 1e-12)) + 1
    pace = f"it takes {needed} to charge batteries as fast as they are swapped, on average"
    yield (
        "2. chargers",
        f"{chargers}; {pace}" + ", but this target allows fewer" * (chargers < needed),
    )
    yield "3. batteries", f"{batteries}"
    yield "cost", f"{v['cost']:,.10g}"
    yield from _achieved(ds, v).items()
    yield "what binds", v["binds"] or "no target: this is the smallest candidate"
    if edges := plans.edges(ds):
        yield "note", f"at the upper edge of {', '.join(edges)}: a wider range may cost less"


def _single(ds: xr.Dataset) -> str:
    case = next(plans.cases(ds))
    heading = ", ".join(
        f"{name} = {selection.spelled(case, name, case[name].values[()])}"
        for name in plans.names(ds)
    )
    rows, v = list(_stages(case)), _values(case)
    if not math.isnan(v.get("steady_cost", math.nan)):
        counts = ", ".join(f"{word} {v[f'steady_{n}']:.0f}" for n, word in RESOURCE_WORDS.items())
        verb = "loses" if (name := plans.measure(ds)) == "loss" else "turns away"
        fares = f"on this day it {verb} {percent(v[f'steady_{name}'])}"
        rows.append(("a steady plan", f"{counts}, cost {v['steady_cost']:,.10g}; {fares}"))
    return f"{formats.table([[heading]])}\n{formats.table(('', *row) for row in rows)}"


def _table(ds: xr.Dataset) -> str:
    varying = [name for name in plans.names(ds) if len({*ds[name].values.flat}) > 1]
    labels = [name for name in varying if name not in PARAMETERS]
    names = [*labels[:1], *(name for name in varying if name in PARAMETERS)] or plans.names(ds)[:1]
    has_steady, has_own_target = "steady_cost" in ds, f"max_{plans.measure(ds)}" in ds.coords
    rows: list[dict[str, str]] = []
    for case in plans.cases(ds):
        v = _values(case)
        row = {name: selection.spelled(ds, name, case[name].values[()], 6)[:40] for name in names}
        row |= {word: f"{v[name]:.0f}" for name, word in RESOURCE_WORDS.items()}
        row |= {"cost": f"{v['cost']:,.10g}"} | _achieved(ds, v)
        if not v["feasible"]:
            row = {title: cell if title in names else "-" for title, cell in row.items()}
        if has_own_target:
            row["target"] = percent(v[f"max_{plans.measure(ds)}"]).replace("nan%", "-")
        if has_steady:
            row["if steady"] = (
                "-" if math.isnan(v["steady_cost"]) else percent(v[f"steady_{plans.measure(ds)}"])
            )
        room = [f"most {RESOURCE_WORDS[name]}" for name in plans.edges(case)]
        binds = ", ".join(filter(None, [v["binds"], *room]))
        rows.append(row | {"what binds": binds if v["feasible"] else _why_not(ds, v)})
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    # Sites add up. Other demands for one station do not.
    if ds["cost"].ndim == 1 and ds["cost"].dims[0] not in PARAMETERS:
        met = int(ds["feasible"].sum())
        total = {names[0]: "total" if met == len(rows) else f"total of {met}"}
        total |= {word: f"{ds[name].sum():,.0f}" for name, word in RESOURCE_WORDS.items()}
        total["cost"] = f"{ds['cost'].sum():,.10g}"
        lines.append([total.get(title, "") for title in rows[0]])
    return formats.table(lines)


def _notes(ds: xr.Dataset) -> Iterator[str]:
    yield f"Assumed: {ds.attrs['assumes']}."
    if not {"max_blocking", "max_loss"} & {*ds.attrs, *ds.coords}:
        yield "No target limits the blocking, so a design may meet the others by turning EVs away."
    if "steady_cost" not in ds:
        yield "A day's peaks can multiply this blocking: give an arrival_profile to plan for them."
    elif ds["cost"].size > 1:
        yield '"if steady" is what the design of a plan for steady demand turns away on this day.'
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
    elif "steady_cost" in ds:
        target = f"the target on {plans.measure(ds)}"
        yield f"The answer is exact. The front covers only half to twice {target}."


def text(ds: xr.Dataset) -> str:
    several = ds["cost"].size > 1
    counts = f"{ds.attrs['candidates']:,} candidates, {ds.attrs['solved']:,} solved"
    heading = f"Cheapest design{'s' * several} with {_targets(ds)} ({counts})"
    notes = "\n".join(textwrap.fill(note, _WIDTH) for note in _notes(ds))
    return f"{formats.table([[heading]])}\n\n{_table(ds) if several else _single(ds)}\n\n{notes}"
