"""Map a function over jobs, here or on Dask workers."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from sweep.limits import WORKERS
from sweep.progress import meter

Jobs = list[tuple[Any, ...]]
Mapper = Callable[[Callable[..., Any], Jobs, str], list[Any]]


@contextmanager
def mapper(client: Any, workers: int | None, device: str, progress: bool) -> Iterator[Mapper]:
    """Yield a map of `function(device, *args)`: in this process, unless workers are asked for.

    Its third argument is what the progress of a long map calls a job.
    """
    with ExitStack() as stack:
        if client is None and workers is None:
            from sweep.compute import devices

            chosen, pool = stack.enter_context(devices.available(device))[0], None
        else:
            from sweep.running import cluster, dispatch

            placements = cluster.check(client, workers, device)
            pool = stack.enter_context(cluster.connect(client, placements, device))
            pool.start(WORKERS)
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
