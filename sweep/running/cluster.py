"""The workers of a run: started here on loopback, or somebody else's, and checked before use."""

import logging
import os
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import distributed

import sweep
from sweep.errors import InputError, RunError
from sweep.limits import check_device
from sweep.running import machine
from sweep.running.progress import note
from sweep.store.location import Location

CONNECT_SECONDS = 15


class Pool:
    """A client, and the worker processes that are ours to keep alive."""

    def __init__(self, client: Any, device: str, placements: list[dict[str, str]]) -> None:
        self.client, self.device, self.placements = client, device, placements
        self.processes: list[subprocess.Popen[bytes]] = []
        self.devices: dict[str, str] = {}
        self._workers: dict[str, Any] = {}
        self._restarts = 0
        self._announced = -float("inf")

    def _spawn(self, placement: dict[str, str]) -> subprocess.Popen[bytes]:
        # A module, not multiprocessing: the user's script is not imported again, and needs no
        # guard. A session of its own leaves Ctrl-C to the driver.
        path = {"PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path)}
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "sweep.running.worker", self.client.scheduler.address],
            env=os.environ | path | machine.cache_environment() | placement,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            start_new_session=True,
        )

    def start(self, most: int) -> None:
        """Start local workers until there are `most`, or all that there is room for."""
        for placement in self.placements[len(self.processes) : most]:
            self.processes.append(self._spawn(placement))

    def stop(self) -> None:
        for process in self.processes:
            process.kill()
        for process in self.processes:
            process.communicate()

    @property
    def threads(self) -> int:
        return max(sum(w["nthreads"] for w in self._workers.values()), len(self.processes), 1)

    @property
    def on_gpu(self) -> bool:
        found = [*self.devices.values()]
        return any("CUDA_VISIBLE_DEVICES" in p for p in self.placements) or (
            bool(found) and "cpu" not in found
        )

    def describe(self) -> str:
        """The kinds of device in use."""
        return ", ".join(sorted(set(self.devices.values()))) or ("gpu" if self.on_gpu else "cpu")

    def made_progress(self) -> None:
        self._restarts = 0

    def tend(self, location: Location | None = None) -> None:
        """Replace our dead workers, check new ones, and say so if there are none."""
        for k, process in enumerate(self.processes):
            if process.poll() is not None:
                process.communicate()
                self._restarts += 1
                if self._restarts > 20 * len(self.processes) or (
                    not self.devices and self._restarts > 3
                ):
                    raise RunError(f"the workers keep dying (exit status {process.returncode}).")
                note(f"A worker died (exit status {process.returncode}); starting another.")
                self.processes[k] = self._spawn(self.placements[k])
        try:
            if self.client.status != "running":
                raise OSError("the connection closed")
            self._workers = self.client.sync(self.client.scheduler.identity, n_workers=-1)[
                "workers"
            ]
        except OSError as error:
            raise RunError(f"the scheduler was lost: {error}") from None
        if fresh := [address for address in self._workers if address not in self.devices]:
            self._vet(fresh, location)
        if not self._workers and not self.processes and time.monotonic() > self._announced + 60:
            self._announced = time.monotonic()
            note("Waiting for workers: the cluster has none at the moment. Ctrl-C stops.")

    def admit(self, location: Location | None = None) -> None:
        """Wait for somebody else's workers, and check them before any work."""
        if self.processes:
            return
        self.devices.clear()
        self.tend(location)
        while not self.devices:
            time.sleep(0.25)
            self.tend(location)

    def _vet(self, addresses: list[str], location: Location | None) -> None:
        hosts = {address: info["host"] for address, info in sorted(self._workers.items())}
        slots = {a: [b for b in hosts if hosts[b] == hosts[a]].index(a) for a in addresses}
        remote = location if location and not self.processes else None
        token = f"probe.{uuid.uuid4().hex}.partial"
        target = (remote.path(token), remote.options) if remote else None
        try:
            if remote:
                remote.fs.pipe_file(remote.path(token), b"?")
            answers = self.client.run(
                _inspection(sweep.__version__, self.device, slots, target),
                workers=addresses,
                on_error="return",
            )
        except OSError as error:
            raise InputError(f"{remote.name if remote else 'the cluster'}: {error}") from None
        finally:
            if remote:
                remote.remove(token)
        for address, answer in answers.items():
            if isinstance(answer, OSError):
                continue  # It died meanwhile, which the scheduler deals with.
            fault, device = (repr(answer), "") if isinstance(answer, Exception) else answer
            if fault:
                raise InputError(f"the worker at {address} {fault}")
            self.devices[address] = device


def _inspection(
    version: str, kind: str, slots: dict[str, int], target: tuple[str, dict[str, Any]] | None
) -> Callable[[Any], tuple[str, str]]:
    """A closure travels as code, so it also runs on a worker that lacks this package."""

    def inspect(dask_worker: Any) -> tuple[str, str]:
        try:
            import sweep

            if sweep.__version__ != version:
                return f"runs bscs-sweep {sweep.__version__}, not {version}. Install {version}.", ""
            from sweep.compute import devices
        except (ImportError, AttributeError) as error:
            return f"cannot import bscs-sweep ({error}). Install version {version} there.", ""
        try:
            dask_worker.sweep_slot = slots.get(dask_worker.address, 0)
            device = devices.pick(kind, dask_worker.sweep_slot)
        except ValueError as error:
            return f"has no such device: {error}", ""
        if target:
            import fsspec

            try:
                fs, path = fsspec.core.url_to_fs(target[0], **target[1])
                fs.pipe_file(path, fs.cat_file(path))
            except Exception as error:
                return (
                    f"cannot see or write {target[0].rpartition('/')[0]} ({type(error).__name__}). "
                    "Put the store on a file system or in a bucket that all workers share."
                ), ""
        return "", devices.describe(device)

    return inspect


@contextmanager
def _silence() -> Iterator[None]:
    """Dask logs each lost worker at length; the run reports what matters itself."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def check(client: Any, workers: int | None, device: str) -> None:
    """Refuse options that cannot work, before anything is started or written."""
    check_device(device)
    if client is None:
        machine.placements(device, workers)
    elif workers is not None:
        raise InputError("workers is for a local run; a cluster that is given has its own.")
    elif not isinstance(client, str | distributed.Client) and not hasattr(
        client, "scheduler_address"
    ):
        raise InputError("client must be a distributed.Client, a cluster or a scheduler's address.")


@contextmanager
def connect(client: Any, workers: int | None, device: str, most: int) -> Iterator[Pool]:
    """A pool on `client`, or else on at most `most` local workers that end with the block."""
    with ExitStack() as stack:
        placements = []
        if not isinstance(client, distributed.Client):
            stack.enter_context(_silence())
            if client is None:
                placements = machine.placements(device, workers)
                client = stack.enter_context(
                    distributed.LocalCluster(
                        n_workers=0,
                        host="127.0.0.1",
                        dashboard_address="127.0.0.1:0",
                        scheduler_kwargs={"dashboard": False},
                        silence_logs=logging.CRITICAL,
                    )
                )
            client = _client(client)
            stack.callback(_close, client)
        pool = Pool(client, device, placements)
        stack.callback(pool.stop)
        pool.start(most)
        yield pool


def _client(address: Any) -> Any:
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TimeoutError):
        raise RunError(
            f"no scheduler answered at {address} within {CONNECT_SECONDS} s. "
            "Check the address, and that `dask scheduler` is running there."
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{address} is not a scheduler's address ({error}).") from None


def _close(client: Any) -> None:
    with suppress(OSError, TimeoutError):
        client.close(timeout=3)
