"""Keep a bounded window of tasks in flight, and retry those that fail."""

import queue
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from typing import Any

import distributed

from sweep.core.version import VERSION
from sweep.errors import InputError, RunError
from sweep.running import cluster, tasks
from sweep.running.tasks import Failure
from sweep.store.location import Location

ATTEMPTS = 3


def outcomes(
    pool: cluster.Pool,
    function: Callable[..., Any],
    jobs: Iterable[tuple[int, tuple[Any, ...]]],
    location: Location | None = None,
) -> Generator[tuple[int, Any], None, None]:
    """Yield each job's number with its result or its Failure, as they finish."""
    waiting = iter(jobs)
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    flying: dict[Any, tuple[int, tuple[Any, ...], int]] = {}

    def submit(number: int, args: tuple[Any, ...], attempt: int) -> None:
        call = VERSION, pool.choice, function, *args
        future = pool.client.submit(tasks.attempt, *call, pure=False, priority=attempt)
        flying[future] = number, args, attempt
        future.add_done_callback(finished.put)

    tended = 0.0
    try:
        while True:
            if time.monotonic() > tended + 0.5:
                try:
                    pool.tend(location)
                except InputError as error:
                    raise RunError(str(error)) from None
                tended = time.monotonic()
            while len(flying) < 2 * pool.threads + 1 and (job := next(waiting, None)):
                submit(*job, 1)
            if not flying:
                return
            try:
                future = finished.get(timeout=0.25)
            except queue.Empty:
                continue
            number, args, attempt = flying.pop(future)
            result = _result(future)
            if not isinstance(result, Failure):
                pool.made_progress()
            elif attempt < ATTEMPTS and not result.fatal:
                pool.tend(location)
                submit(number, args, attempt + 1)
                continue
            yield number, result
    finally:
        for future in flying:
            future.release()


def _result(future: Any) -> Any:
    try:
        # A result that died with its worker is computed again, which could wait for ever.
        return future.result(timeout=10)
    except distributed.KilledWorker:
        return Failure("it kills its worker; is memory short?")
    except Exception as error:
        return Failure(repr(error))
    finally:
        future.release()


def results(
    pool: cluster.Pool, function: Callable[..., Any], jobs: list[tuple[Any, ...]]
) -> Iterator[tuple[int, Any]]:
    """The number and the result of `function(backend, *args)` for each of `jobs`, in any order."""
    with closing(outcomes(pool, function, enumerate(jobs))) as stream:
        for number, result in stream:
            if isinstance(result, Failure):
                raise RunError(f"a task failed: {result.cause}")
            yield number, result
