"""Map a function over jobs, here or on Dask workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from sweep.limits import WORKERS

Mapper = Callable[[Callable[..., Any], list[tuple[Any, ...]]], list[Any]]


@contextmanager
def mapper(client: Any, workers: int | None, device: str) -> Iterator[Mapper]:
    """Yield a map of `function(device, *args)`: in this process, unless workers are asked for."""
    if client is None and workers is None:
        from sweep.compute import devices

        chosen = devices.pick(device)
        yield lambda function, jobs: [function(chosen, *args) for args in jobs]
        return
    from sweep.running import cluster, dispatch

    cluster.check(client, workers, device)
    with cluster.connect(client, workers, device, WORKERS) as pool:
        pool.admit()
        yield lambda function, jobs: dispatch.gather(pool, function, jobs)
