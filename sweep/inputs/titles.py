"""What the title of a column means: a parameter, a plan's limit for each row, or a label."""

import difflib
import re
from collections.abc import Mapping

from sweep.core.parameters import PARAMETERS, RESOURCES, Parameter, find, fold
from sweep.errors import InputError, warn
from sweep.inputs.sheets import split_header
from sweep.models.registry import reserved

# The columns that a plan honours, and the kind of value in each.
SHARES = ("max_blocking", "max_loss", "min_availability", "max_hourly_blocking")
LIMITS = dict.fromkeys(SHARES, "share") | {"max_wait": "time"}
LIMITS |= {f"max_{name}": "count" for name in RESOURCES}
# "Capacity (kWh)" describes a battery, and is not the number of EVs on site.
_ELECTRICAL = re.compile(r"[kmg]?(wh?|va|ah?|v)", re.IGNORECASE)
_FILLER = (
    "n no nr num number of count total mean avg average per in "
    "s sec seconds min minutes h hr hour hours d day"
).split()
_NEAR = {name: name for name in PARAMETERS} | {
    "lambda": "arrival_rate",
    "arrivals": "arrival_rate",
    "swapping_time": "swap_time",
    "charging_time": "charge_time",
    "bays": "swap_bays",
    "parking": "parking_spaces",
    "spaces": "parking_spaces",
    "battery": "batteries",
}
_LIMITING = "max|maximum|min|minimum|most|target|goal|limit|allowed|acceptable"
_LIMITED = (
    r"block\w*|loss|availab\w*|wait\w*|bays?|spaces?|parking|chargers?|batter\w+|capacity|cost"
)


def _is_electrical(title: str) -> bool:
    name, unit = split_header(title)
    return bool(unit and _ELECTRICAL.fullmatch(unit) and find(unit) != find(name))


def parameter(title: str) -> Parameter | None:
    found = find(split_header(title)[0])
    return None if found and found.kind == "count" and _is_electrical(title) else found


def limit(title: str) -> str | None:
    name = fold(split_header(title)[0])
    return name if name in LIMITS else None


def renamed(title: str, columns: Mapping[str, str]) -> str:
    """The title under its new name, which takes over its unit unless it has one of its own."""
    name, unit = split_header(title)
    new = columns.get(fold(title)) or columns.get(fold(name))
    if new is None:
        return title
    return f"{new} ({unit})" if unit and split_header(new)[1] is None else new


def refuse_lookalike_of_limit(title: str) -> None:
    """A plan would print such a column beside a design that ignores it."""
    name = fold(split_header(title)[0])
    words = re.sub(r"[\W_]+", " ", name)
    if name in LIMITS or _is_electrical(title) or "label" in words.split():
        return
    near = difflib.get_close_matches(name, LIMITS, n=1, cutoff=0.85)
    qualified = re.search(rf"\b({_LIMITING})\b", words) and re.search(rf"\b({_LIMITED})\b", words)
    if near or qualified or re.search(r"^targets?$|\b(service level|sla)\b", words):
        raise InputError(
            f"column {title} looks like a target, but a plan would ignore it. Name it one of "
            f'{", ".join(near or LIMITS)}, or "{name}_label" if it is a label.'
        )


def label(title: str) -> str:
    """The name of the coordinate that a column of labels becomes."""
    name = fold(split_header(title)[0])
    if reserved(name):
        # A result that was exported beside the parameters, or a measurement of one.
        return f"input_{name}"
    core = "_".join(word for word in re.split(r"[\W_]+", name) if word and word not in _FILLER)
    near = difflib.get_close_matches(core[:80], _NEAR, n=1, cutoff=0.83)
    near = [] if find(name) else near  # Names, under the title of an optional parameter.
    if near and name not in LIMITS and not name.endswith("_label") and not _is_electrical(title):
        doubt = (
            f"column {title} is not a parameter, but looks like {_NEAR[near[0]]}. Name it "
            f'"{_NEAR[near[0]]}", with any unit in brackets, or "{name}_label" if it is a label.'
        )
        # A study is whole without an optional parameter, so this may well be a label.
        if not PARAMETERS[_NEAR[near[0]]].is_extra:
            raise InputError(doubt)
        warn(doubt)
    # The name becomes a folder in the store.
    safe = re.sub(r'[\\/:*?"<>|\x00-\x1f]|^[._]+|\.$|\.(?=json$)', "_", " ".join(title.split()))
    return "point" if name == "point" else re.sub("^_+", "_", safe)[:80]
