"""What a plan says in words, in a terminal and in a workbook alike."""

from collections.abc import Iterator

import numpy as np

from sweep.core import units
from sweep.core.formats import percent
from sweep.core.progress import counted
from sweep.core.targets import BLOCKING, LOSS, TARGETS
from sweep.inputs.series import times
from sweep.planning.answers import STAGES
from sweep.planning.report.view import RESOURCE_WORDS, PlanView

# A warning names at most this many of the sites that it is about.
_MOST_NAMED = 5


def time(plan: PlanView, value: float) -> str:
    return f"{value:,.0f} s" if plan.has_units else f"{value:.4g}"


def money(plan: PlanView, amount: float, *, with_currency: bool = True) -> str:
    is_large = abs(amount) >= 1000 and plan.has_tariff
    text = f"{amount:,.0f}" if is_large else f"{round(amount, 2):,.10g}"
    return f"{text} {plan.currency}".rstrip() if with_currency else text


def demand(plan: PlanView, rate: float) -> str:
    """An arrival rate in the plan's unit, rounded down so that it still meets its targets."""
    if not 0 < rate < np.inf:
        return "any demand" if rate > 0 else "-"
    scale = 10.0 ** (2 - min(np.floor(np.log10(rate)), 2))
    unit = units.unit(plan.ds["max_arrival_rate"].attrs["units"], "rate")
    return units.join(f"{np.floor(rate * scale) / scale:.12g}", unit, "rate")


def per(unit: str) -> str:
    return "per " + {"d": "day", "h": "hour"}.get(unit, unit)


def bands(values: np.ndarray) -> list[tuple[str, float]]:
    """A day's equal parts as the bands of a config, with equal neighbours joined."""
    edges = np.flatnonzero(np.r_[True, np.diff(values.ravel()) != 0, True])
    clocks = [times.clock(edge * times.DAY / values.shape[-1]) for edge in edges]
    spans = zip(clocks, clocks[1:], edges, strict=False)
    return [(f"{start}-{end}", values.flat[first]) for start, end, first in spans]


def targets(plan: PlanView) -> list[str]:
    phrases = []
    for target, limit in plan.targets.items():
        if limit is None:
            phrases.append(f"{target.phrase[:-5]} as in the table")
        elif target.kind == "service level":
            phrases.append(f"{percent(limit[0])} starting within {limit[1]}")
        else:
            phrases.append(target.phrase.format(limit if target.kind == "time" else percent(limit)))
    return phrases


def why_not(question: PlanView) -> str:
    """Why a question has no design, and how far a target would have to be relaxed."""
    name, stage = f"best_{question.measure}", STAGES[question.value("failing_stage")]
    best = f"at best {percent(question.value(name))} are "
    best += "lost" if question.measure == "loss" else "blocked"
    if question.is_simulated:
        best += f" (up to {percent(question.value(f'{name}_high'))})"
    reasons = {
        target.stage: f"the {target.words} fails, in every design that meets the other targets"
        for target in TARGETS.values()
    }
    reasons |= {
        "none": "left out",
        "bays_and_spaces": f"stage 1 fails: too few bays and spaces; {best}",
        "chargers": f"stage 2 fails: too few chargers; {best}",
        "batteries": f"stage 3 fails: too few batteries; {best}",
        "size": f"even the largest candidate falls short: {best}",
        "wait": f"the wait fails: at best it is {time(question, question.value('best_wait'))}",
        "too_rare": "a target is too rare, or too close, for these runs to tell: add replications",
        "unconfirmed": "no design held on a fresh seed: add replications",
    }
    return reasons[stage]


def remark(question: PlanView) -> str:
    """What keeps a design from being smaller, or why there is none."""
    if not question.value("feasible"):
        return why_not(question)
    at_edge = [f"most {RESOURCE_WORDS[name]}" for name in question.edges]
    return ", ".join(filter(None, [question.value("binds"), *at_edge]))


def notes(plan: PlanView) -> Iterator[str]:
    """What a reader should know before acting on the plan."""
    ds = plan.ds
    yield f"Assumed: {ds.attrs['assumes']}."
    if not {BLOCKING, LOSS} & plan.targets.keys():
        yield "No target limits the blocking, so a design may meet the others by turning EVs away."
    if not plan.has_profile:
        yield "A day's peaks can multiply this blocking: give an arrival_profile to plan for them."
    elif len(plan) > 1:
        yield '"if steady" is what the design of a plan for steady demand turns away here.'
    if plan.has_log:
        days = int(ds["log_days"].max())
        yield over_log(plan) or (
            f'"over the log" replays the log\'s own {counted(days, "day")}. No design misses its '
            "target there by more than chance."
        )
        if days < 14:
            yield (
                f"{counted(days, 'day')} of data can say little about how days differ. "
                "A busier day than these would turn more EVs away."
            )
    if plan.has_tariff:
        yield (
            f"The cost is the purchase and {ds.attrs['days']:,g} days of electricity."
            if ds.attrs.get("days")
            else "The cost is the purchase alone. To weigh electricity against it, give plan.days."
        )
        yield "The search for a schedule and its design is local: a cheaper one may exist."
    if len(plan) > 1 and plan["at_upper_edge"].any():
        yield '"most" marks the upper edge of a range: with more room, a design may cost less.'
    if plan.is_simulated:
        yield from _notes_on_simulation(plan)
    elif plan.has_profile and not plan.has_tariff:
        target = f"the target on {plan.measure}"
        yield f"The answer is exact for this profile. The front covers only half to twice {target}."


def _notes_on_simulation(plan: PlanView) -> Iterator[str]:
    yield (
        "The search by simulation is local: a cheaper design may lie far from the exact "
        "answer. The 95% intervals are from a fresh seed, and lie within the targets."
    )
    if plan["too_rare"].any():
        yield (
            "The target on blocking is too rare for these runs to tell: they would see under "
            "100 EVs turned away. Raise simulation.horizon, or plan without [simulation]."
        )
    if "hour_too_rare" in plan.ds and (rare := np.flatnonzero(plan["hour_too_rare"].any(0))).size:
        yield (
            f"Too few EVs arrive in the hours from {', '.join(f'{h}:00' for h in rare)} for "
            "these runs to tell their blocking, so those count with their estimates, without "
            "an interval. Raise simulation.horizon to be sure of them."
        )


def over_log(plan: PlanView) -> str:
    """A warning, if any design misses its target over the log."""
    if not (plan.has_log and plan["misses_over_log"].any()):
        return ""
    missing = [question for question in plan.questions() if question.value("misses_over_log")]
    parts = []
    for question in missing[:_MOST_NAMED]:
        scale = question.value("covering_demand_scale")
        cure = "no candidate" if np.isnan(scale) else f"demand_scale = {scale:g}"
        where = " ".join(map(question.spelled, plan.headings)) + ": " if len(plan) > 1 else ""
        lost = percent(question.value(f"{plan.measure}_over_log"))
        parts.append(f"{where}its {plan.measure} is {lost}, and {cure} covers it")
    if len(missing) > _MOST_NAMED:
        parts.append(f"and {len(missing) - _MOST_NAMED} more")
    who = "the design" if len(plan) == 1 else counted(len(missing), "design")
    who += " misses its" if len(missing) == 1 else " miss their"
    text = "; ".join(parts)
    return (
        f"Over the log's own days, {who} target by more than chance. {text[0].upper()}{text[1:]}."
    )
