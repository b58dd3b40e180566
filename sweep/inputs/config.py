"""The keys of a config, and loading one from a file or a dict."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from sweep.core.options import Options
from sweep.core.schema import Count, Number, Section, Word, validate
from sweep.errors import InputError, located
from sweep.inputs import files

Source = str | os.PathLike[str] | Mapping[str, Any]
MOST_SAMPLES = 2**20
Price = Annotated[Number, Field(ge=0)]


class Figure(Section):
    """One `[[figures]]` entry, or the options of `sweep plot`."""

    file: str | None = None
    kind: Annotated[Literal["phase", "heatmap", "curves"], Word] | None = None
    metric: str | list[str] | None = None
    x: str | None = None
    y: str | None = None
    hue: str | None = None
    facet: str | None = None
    at: dict[str, Any] = {}
    title: str | None = None


class Sensitivity(Section):
    """The `[sensitivity]` table."""

    metric: Annotated[str, Word] = "blocking"
    scale: Annotated[Literal["linear", "log"], Word] = "linear"
    samples: Annotated[Count, Field(ge=16, le=MOST_SAMPLES)] = 4096
    seed: Annotated[Count, Field(ge=0)] = 1


class Costs(Section):
    """The price of one of each, in any one currency."""

    swap_bay: Price
    parking_space: Price
    charger: Price
    battery: Price


class Plan(Section):
    """The `[plan]` table."""

    max_blocking: Annotated[Number, Field(gt=0, le=1)]
    max_wait: Any = None
    costs: Costs


class Config(Options):
    """A whole config."""

    title: str | None = None
    points: Any = None
    arrival_profile: Any = None
    wait_limits: Any = None
    grid: dict[Any, Any] = {}
    figures: list[Figure] = []
    sensitivity: Sensitivity = Sensitivity()
    plan: Plan | None = None

    def options(self) -> Options:
        """The part that decides the numbers, beside the grid."""
        return Options.model_construct(**{key: getattr(self, key) for key in Options.model_fields})


def origin(source: Source) -> str | None:
    """The name that messages give a config."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else None


def load(source: Source) -> Config:
    """Read and check a config. A `points` path comes back relative to the current folder."""
    if isinstance(source, Mapping):
        config, folder = validate(Config, source), Path()
    elif isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        with located(origin(source)):
            config, folder = validate(Config, files.read_toml(path)), path.parent
    else:
        raise InputError(f"a config is the path of a TOML file or a dict, not {source!r:.60}.")
    if isinstance(config.points, str | os.PathLike):
        return config.model_copy(update={"points": folder / Path(config.points).expanduser()})
    return config
