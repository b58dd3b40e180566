"""Progress and notes, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

PLAIN_SECONDS = 5.0


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, length, upto in ("s", 1, 120), ("min", 60, 120), ("h", 3600, 72):
        if seconds < length * upto:
            return f"{seconds / length:.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds / 86400:,.0f} d"


def size(count: float) -> str:
    for unit in "B", "kB", "MB", "GB", "TB":
        if count < 999.5:
            break
        count /= 1 if unit == "TB" else 1000
    return f"{count:.3g} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


@contextmanager
def meter(done: int, total: int, workers: int, *, shown: bool) -> Iterator[Callable[[int], None]]:
    """A function to call with each number of points finished: a bar, or lines off a terminal."""
    start = printed = time.monotonic()
    since, before, chunks = start, done, 0

    def advance(points: int) -> str:
        nonlocal done, since, before, chunks
        done, chunks, now = done + points, chunks + 1, time.monotonic()
        text = f"{done:,} of {total:,} points"
        # Each worker's first chunk includes starting and compiling, and says little of the rest.
        if chunks <= workers:
            since, before = now, done
            return f"{text}, measuring the rate" if done < total else text
        rate = (done - before) / max(now - since, 1e-9)
        speed = f"{rate:,.0f}" if rate >= 10 else f"{rate:.2g}"
        return f"{text}, {speed}/s, {duration((total - done) / rate)} left"

    def plain(points: int) -> None:
        nonlocal printed
        text, now = advance(points), time.monotonic()
        # Ever fewer lines as a run goes on, so that days of it do not flood a log.
        if shown and now - printed > max(PLAIN_SECONDS, min((now - start) / 20, 300)):
            printed = now
            note(f"{done / total:4.0%}  {text}")

    if not shown or not sys.stderr.isatty():
        yield plain
        return
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(20), progress.TaskProgressColumn(), "{task.description}"
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting workers and compiling", total=total, completed=done)
        yield lambda points: bar.update(task, advance=points, description=advance(points))
