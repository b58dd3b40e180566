"""Map a function over jobs, here or on Dask workers."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

from sweep.backends.choice import Choice
from sweep.core.limits import WORKERS
from sweep.core.progress import meter
from sweep.running import devices
from sweep.studies.study import Study

Jobs = list[tuple[Any, ...]]
Mapper = Callable[[Callable[..., Any], Jobs, str], list[Any]]
# Starts the workers, once the input has been checked. It takes the studies to be solved, if they
# are known.
Start = Callable[..., AbstractContextManager[Mapper]]


@contextmanager
def mapper(
    client: Any, workers: int | None, choice: Choice, progress: bool, *studies: Study
) -> Iterator[Mapper]:
    """Yield a map of `function(backend, *args)`: in this process, unless workers are asked for.

    Its third argument is what the progress of a long map calls a job.
    """
    if client is None or not studies:
        choice = devices.decide(choice, studies).choice
    with ExitStack() as stack:
        if client is None and workers is None:
            backends, pool = stack.enter_context(devices.opened(choice)), None
        else:
            from sweep.running import cluster, dispatch

            placements = cluster.check(client, workers, choice)
            pool = stack.enter_context(cluster.connect(client, placements, choice, WORKERS))
            pool.admit()

        def apply(function: Callable[..., Any], jobs: Jobs, noun: str) -> list[Any]:
            stream = (
                dispatch.results(pool, function, jobs)
                if pool
                else devices.share(backends, function, jobs)
            )
            found = {}
            with meter(0, len(jobs), pool.threads if pool else 1, progress, noun) as advance:
                for number, result in stream:
                    found[number] = result
                    advance(1)
            return [found[number] for number in range(len(jobs))]

        yield apply
