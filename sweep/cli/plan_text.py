"""What `sweep plan` prints: three stages for one question, and a table for several."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import xarray as xr

from sweep.cli import formats
from sweep.core.parameters import RESOURCES
from sweep.core.progress import counted
from sweep.results import plan_words as words
from sweep.results import plans, selection
from sweep.results.plan_words import Values, percent
from sweep.results.plans import RESOURCE_WORDS

_WIDTH = 100


def _achieved(ds: xr.Dataset, v: Values) -> dict[str, str]:
    """What a design achieves, under a short title. A simulated value has its 95% interval."""

    def cell(name: str, form: Any) -> str:
        ends = [form(v[name + end]) for end in ("_low", "_high") if name + end in v]
        ends = ends[::-1] if name == "p_wait_over" else ends
        return form(v[name]) + (f" ({ends[0]} to {ends[1]})" if ends else "")

    found: dict[str, str] = {
        name: cell(name, percent) for name in ("blocking", "loss", "availability") if name in v
    }
    if (name := f"{plans.measure(ds)}_over_log") in v:
        found["over the log"] = (
            "-" if math.isnan(v[name]) else percent(v[name]) + " !" * v["misses_over_log"]
        )
    if "worst_hour_blocking" in v:
        found["worst hour"] = cell("worst_hour_blocking", percent)
    found["mean wait"] = cell("mean_wait", lambda value: words.time(ds, value))
    if "p_wait_over" in v:
        found["on time"] = cell("p_wait_over", lambda late: percent(1 - late))
    found["carries"] = selection.spelled_rate(ds, v["max_arrival_rate"])
    return found


def _electricity(ds: xr.Dataset, v: Values) -> Iterator[tuple[str, str]]:
    now, before = v["energy_cost"], v["energy_cost_unscheduled"]
    yield "purchase", words.money(ds, v["purchase_cost"])
    share = f" ({percent((before - now) / abs(before))})" if before else ""
    yield "electricity", f"{words.money(ds, now)} a day, at {v['mean_power']:,.0f} kW on average"
    yield "saving", f"{words.money(ds, before - now)} a day{share}, against always charging"
    waits = (words.time(ds, v[name]) for name in ("mean_wait_unscheduled", "mean_wait"))
    yield (
        "its price",
        "the mean wait goes from {} to {}, and the blocking from {} to {}".format(
            *waits, percent(v["blocking_unscheduled"]), percent(v["blocking"])
        ),
    )
    for k, (band, target) in enumerate(plans.bands(ds["stock_target"].values)):
        kept = "all" if target >= v["batteries"] else f"{target:.0f}"
        yield "stock target" * (k == 0), f"{band}  {kept}"


def _stages(ds: xr.Dataset) -> Iterator[tuple[str, str]]:
    v = words.values(ds)
    if not v["feasible"]:
        yield "infeasible", words.why_not(ds, v)
        if "at best" not in words.why_not(ds, v):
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
    yield "cost", words.money(ds, v["cost"])
    if "added_cost" in v:
        yield "to add", words.money(ds, v["added_cost"])
    yield from _achieved(ds, v).items()
    if "energy_cost" in v:
        yield from _electricity(ds, v)
    yield "what binds", v["binds"] or "no target: this is the smallest candidate"
    if edges := plans.edges(ds):
        yield "note", f"at the upper edge of {', '.join(edges)}: a wider range may cost less"


def _single(ds: xr.Dataset) -> str:
    case = next(plans.cases(ds))
    heading = ", ".join(
        f"{name} = {selection.spelled(case, name, case[name].values[()])}"
        for name in plans.names(ds)
    )
    rows, v = list(_stages(case)), words.values(case)
    if not math.isnan(v.get("steady_cost", math.nan)):
        counts = ", ".join(f"{word} {v[f'steady_{n}']:.0f}" for n, word in RESOURCE_WORDS.items())
        verb = "loses" if (name := plans.measure(ds)) == "loss" else "turns away"
        fares = f"under this profile it {verb} {percent(v[f'steady_{name}'])}"
        rows.append(("a steady plan", f"{counts}, cost {v['steady_cost']:,.10g}; {fares}"))
    return f"{formats.table([[heading]])}\n{formats.table(('', *row) for row in rows)}"


def _table(ds: xr.Dataset) -> str:
    names, unit = words.headings(ds), f" ({ds.attrs['currency']})" if "currency" in ds.attrs else ""
    sums = {
        "cost": f"cost{unit}",
        "added_cost": f"to add{unit}",
        "energy_cost": "electricity a day",
    }
    sums = {name: title for name, title in sums.items() if name in ds}
    plain = ds.drop_attrs(deep=False)
    has_steady, has_own_target = "steady_cost" in ds, f"max_{plans.measure(ds)}" in ds.coords
    rows: list[dict[str, str]] = []
    for case in plans.cases(ds):
        v = words.values(case)
        row = {name: selection.spelled(ds, name, case[name].values[()], 6)[:40] for name in names}
        row |= {word: f"{v[name]:.0f}" for name, word in RESOURCE_WORDS.items()}
        row |= {title: words.money(plain, v[name]) for name, title in sums.items()}
        if "energy_cost" in v:
            before = v["energy_cost_unscheduled"]
            row["saves"] = percent((before - v["energy_cost"]) / (abs(before) or 1))
            row["wait if always charging"] = words.time(ds, v["mean_wait_unscheduled"])
        row |= _achieved(ds, v)
        if not v["feasible"]:
            row = {title: cell if title in names else "-" for title, cell in row.items()}
        if has_own_target:
            row["target"] = percent(v[f"max_{plans.measure(ds)}"]).replace("nan%", "-")
        if has_steady:
            row["if steady"] = (
                "-" if math.isnan(v["steady_cost"]) else percent(v[f"steady_{plans.measure(ds)}"])
            )
        rows.append(row | {"what binds": words.remark(ds, case)})
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    if plans.are_sites(ds):
        met = int(ds["feasible"].sum())
        total = {names[0]: "total" if met == len(rows) else f"total of {met}"}
        total |= {word: f"{ds[name].sum():,.0f}" for name, word in RESOURCE_WORDS.items()}
        total |= {title: words.money(plain, ds[name].sum().item()) for name, title in sums.items()}
        lines.append([total.get(title, "") for title in rows[0]])
    return formats.table(lines)


def text(ds: xr.Dataset) -> str:
    several = ds["cost"].size > 1
    counts = f"{ds.attrs['candidates']:,} candidates, {ds.attrs['solved']:,} solved"
    heading = f"Cheapest design{'s' * several} with {words.targets(ds)} ({counts})"
    notes = "\n".join(textwrap.fill(note, _WIDTH) for note in words.notes(ds))
    return f"{formats.table([[heading]])}\n\n{_table(ds) if several else _single(ds)}\n\n{notes}"
