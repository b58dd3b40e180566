"""From a function's keywords to a study."""

from collections.abc import Mapping

from sweep.core.options import Options
from sweep.core.parameters import find, fold, lookup
from sweep.core.profiles import PROFILES
from sweep.core.schema import fold_keys
from sweep.inputs import config, resolve
from sweep.studies.study import Study

OPTIONS = (*Options.model_fields, "parameters", "points", *PROFILES, "profile_period")


def given(arguments: Mapping[str, object], *skipped: str) -> dict[str, object]:
    """The keywords that a caller gave, from a function's `locals()`, with its `**symbols`."""
    symbols = arguments["symbols"]
    assert isinstance(symbols, dict)
    for name in symbols:
        lookup(name, others=[name for name in arguments if name != "symbols"])
    merged = {**arguments, **symbols}
    return {k: v for k, v in merged.items() if v is not None and k not in ("symbols", *skipped)}


def study(keywords: Mapping[str, object]) -> Study:
    """The study that these parameters and options mean."""
    fold_keys(keywords)
    options = {fold(key): value for key, value in keywords.items() if fold(key) in OPTIONS}
    grid = {key: value for key, value in keywords.items() if fold(key) not in OPTIONS}
    for key in grid:
        if not find(key):
            lookup(key, others=OPTIONS)
    return resolve.study(config.load(options | {"grid": grid}), prefix="")
