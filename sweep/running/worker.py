"""A local worker process: `python -m sweep.running.worker ADDRESS`."""

import asyncio
import gc
import logging
import os
import sys
import threading


def _exit_with_parent() -> None:
    """Standard input closes when the parent dies, even by `kill -9`."""
    while os.read(0, 1):
        pass
    os._exit(0)


async def _serve(address: str) -> None:
    import dask
    from distributed import Worker

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    # Sampling stacks costs a tenth of the time, and nothing here would show the samples.
    dask.config.set({"distributed.worker.profile.enabled": False})
    async with Worker(
        address, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", memory_limit=0
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    gc.set_threshold(100_000)  # As in the command line.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    asyncio.run(_serve(sys.argv[1]))
