"""A local worker: `python -m sweep.running.worker TASKS`, with its scheduler on stdin."""

import asyncio
import gc
import importlib
import json
import logging
import os
import sys
import threading

import dask
import distributed

from sweep.backends import cache
from sweep.running.local import WithoutHttp


class _Worker(WithoutHttp, distributed.Worker):
    sweep_solving = threading.Lock()  # See `tasks.solving`.


def _exit_with_parent() -> None:
    """Standard input closes when the parent dies, even by `kill -9`."""
    while os.read(0, 1):
        pass
    os._exit(0)


async def _serve(at_once: int, address: str, keys: dict[str, str]) -> None:
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    # Sampling stacks costs a tenth of the time, and nothing here would show the samples.
    dask.config.set({"distributed.worker.profile.enabled": False})
    security = distributed.Security(require_encryption=True, **keys)
    async with _Worker(
        address,
        nthreads=at_once,
        host="127.0.0.1",
        protocol="tls",
        security=security,
        memory_limit=0,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    gc.set_threshold(100_000)  # As in the command line.
    cache.keep_compiled_kernels()
    # Loading JAX takes a while, and the run would ask for it only after other checks.
    importlib.import_module("sweep.backends.devices")
    if line := sys.stdin.readline():
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        asyncio.run(_serve(int(sys.argv[1]), *json.loads(line)))
