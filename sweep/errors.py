"""The two ways a call can fail, and help with wording them."""

import difflib
import importlib
import re
import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import metadata
from types import ModuleType


class InputError(ValueError):
    """The input is wrong. The message names the cause, and nothing has been changed."""


class RunError(RuntimeError):
    """A run failed or stopped short. What it finished is in the store; run it again to resume."""


class UnreadableError(RunError, InputError):
    """A store did not answer, which says nothing about what it holds. Try again later.

    It is an InputError too, since nothing has been changed, and callers catch it as one.
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to `word`, or with all of them."""
    choices = list(choices)
    near = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {near[0]}?" if near else f"Choose from {', '.join(choices)}."


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """Put `place` in front of the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def install_hint(extra: str) -> str:
    """How to install an extra, in words that hold however the package itself was installed."""
    wanted = [
        requirement.partition(";")[0].strip()
        for requirement in metadata.requires("bscs-sweep") or ()
        if re.search(f"extra == .{extra}.$", requirement)
    ]
    command = shlex.join([sys.executable, "-m", "pip", "install", *wanted])
    return f"Install the extra bscs-sweep[{extra}] with `{command}`"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(f"{purpose} needs {name}. {install_hint(extra)}.") from None
