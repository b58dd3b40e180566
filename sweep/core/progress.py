"""Progress and notes, on standard error."""

import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

# Off a terminal, a line at most this often.
PLAIN_SECONDS = 5.0
# On a terminal, work that is done sooner than this shows no bar.
QUIET_SECONDS = 1.5
# Work that is expected to take longer than this says so before it starts.
LONG_SECONDS = 30.0

is_command = threading.Event()
_is_wanted = ContextVar("progress", default=False)
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def tell(text: str, *, in_python: bool = False) -> None:
    """A note that a command prints, and if `in_python`, a function that shows its progress."""
    if is_command.is_set() or (in_python and _is_wanted.get()):
        note(re.sub("[\x00-\x1f\x7f-\x9f]", " ", text))


def telling(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The same function, whose keyword `progress` also says whether to `tell`."""

    @wraps(function)
    def told(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        before = _is_wanted.set(bool(keywords.get("progress", True)))
        try:
            return function(*arguments, **keywords)
        finally:
            _is_wanted.reset(before)

    return told


def duration(seconds: float) -> str:
    for unit, length, upto in ("s", 1, 120), ("min", 60, 120), ("h", 3600, 72):
        if seconds < length * upto:
            return f"{seconds / length:.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds / 86400:,.0f} d"


def size(count: float) -> str:
    from rich import filesize

    return filesize.decimal(round(count))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def meter(
    done: int, total: int, workers: int, shown: bool, noun: str = "points"
) -> Iterator[Callable[[int], None]]:
    """A function to call with each number of points finished: a bar, or lines off a terminal."""
    start = printed = time.monotonic()
    since, before, shards = start, done, 0

    def advance(points: int) -> str:
        nonlocal done, since, before, shards
        done, shards, now = done + points, shards + 1, time.monotonic()
        text = f"{done:,} of {total:,} {noun}"
        # Each worker's first shard includes starting and compiling, and says little of the rest.
        if shards <= workers:
            since, before = now, done
            return f"{text}, measuring the rate" if done < total else text
        rate = (done - before) / max(now - since, 1e-9)
        speed = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        return f"{text}, {speed}/s, {duration((total - done) / rate)} left"

    def plain(points: int) -> None:
        nonlocal printed
        text, now = advance(points), time.monotonic()
        # Ever fewer lines as a run goes on, so that days of it do not flood a log.
        if (
            shown
            and done < total
            and now - printed > max(PLAIN_SECONDS, min((now - start) / 20, 300))
        ):
            printed = now
            note(f"{done / total:4.0%}  {text}")

    if not shown or not sys.stderr.isatty():
        yield plain
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(20), progress.TaskProgressColumn(), "{task.description}"
    bar = progress.Progress(*columns, console=Console(stderr=True), transient=True)
    task = bar.add_task("starting", total=total, completed=done)
    delay = threading.Timer(QUIET_SECONDS, bar.start)
    delay.start()
    try:
        yield lambda points: bar.update(task, advance=points, description=advance(points))
    finally:
        delay.cancel()
        delay.join()
        if bar.live.is_started:
            bar.stop()


def announce(seconds: float) -> None:
    """Say how long a long job will take, since even its first part can take a while."""
    if seconds > LONG_SECONDS:
        note(f"This will take about {duration(seconds)}, by a rough estimate. Ctrl-C stops it.")


@contextmanager
def note_if_slow(text: str, shown: bool) -> Iterator[None]:
    """Say what the block is doing, if it takes long enough for anyone to wonder."""
    delay = threading.Timer(PLAIN_SECONDS, note, [text])
    if shown:
        delay.start()
    try:
        yield
    finally:
        delay.cancel()
