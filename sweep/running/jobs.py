"""Map a function over jobs, here or on Dask workers."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from sweep.backends.choice import Choice
from sweep.core.limits import WORKERS
from sweep.core.progress import meter

Jobs = list[tuple[Any, ...]]
Mapper = Callable[[Callable[..., Any], Jobs, str], list[Any]]
# Starts the workers, once the input has been checked.
Start = Callable[[], AbstractContextManager[Mapper]]


@contextmanager
def mapper(client: Any, workers: int | None, choice: Choice, progress: bool) -> Iterator[Mapper]:
    """Yield a map of `function(backend, *args)`: in this process, unless workers are asked for.

    Its third argument is what the progress of a long map calls a job.
    """
    with ExitStack() as stack:
        if client is None and workers is None:
            chosen, pool = stack.enter_context(choice.opened()), None
        else:
            from sweep.running import cluster, dispatch

            placements = cluster.check(client, workers, choice)
            pool = stack.enter_context(cluster.connect(client, placements, choice, WORKERS))
            pool.admit()

        def apply(function: Callable[..., Any], jobs: Jobs, noun: str) -> list[Any]:
            stream = (
                dispatch.results(pool, function, jobs)
                if pool
                else enumerate(function(chosen, *args) for args in jobs)
            )
            found = {}
            with meter(0, len(jobs), pool.threads if pool else 1, progress, noun) as advance:
                for number, result in stream:
                    found[number] = result
                    advance(1)
            return [found[number] for number in range(len(jobs))]

        yield apply
