"""What runs on a worker."""

import errno
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import distributed

import sweep
from sweep.compute import gpus
from sweep.errors import InputError
from sweep.store.location import Location
from sweep.store.source import ReplacedError, Source
from sweep.store.store import Store, tally

SEAT_SECONDS = 120

_open: dict[str, Store] = {}
_opening = threading.Lock()


class Failure(NamedTuple):
    """Why a task failed. If `fatal`, no other task can succeed either."""

    cause: str
    fatal: bool = False


class UnfitError(ValueError):
    """This worker must not compute. The message follows the words "the worker"."""


def device_names(kind: str) -> list[str]:
    """The host's names for the devices that this worker could use."""
    from sweep.compute import devices

    try:
        with devices.available(kind) as found:
            on_cpu = found[0].platform == "cpu"
    except InputError as error:
        raise UnfitError(f"has no such device: {error}") from None
    if on_cpu:
        devices.settle_on_cpu()
    return [f"cpu {k}" for k in range(len(found))] if on_cpu else gpus.names(len(found))


def take_seat(worker: Any, kind: str, slot: int) -> str:
    """Use this worker's device number `slot` from now on, and say what kind it is."""
    from sweep.compute import devices

    worker.sweep_slot = slot
    with _own_device(worker, kind) as device:
        return devices.describe(device)


@contextmanager
def _own_device(worker: Any, kind: str) -> Iterator[Any]:
    from sweep.compute import devices, proof

    with devices.available(kind) as found:
        # A worker that joins a run can be handed a task a moment before it is given its GPU.
        deadline = time.monotonic() + SEAT_SECONDS
        while len(found) > 1 and not hasattr(worker, "sweep_slot") and time.monotonic() < deadline:
            time.sleep(0.05)
        device = found[getattr(worker, "sweep_slot", 0) % len(found)]
        if device.platform != "cpu" and (difference := proof.disagreement(device)):
            raise UnfitError(
                f"is refused, because its {devices.describe(device)} computes wrongly: "
                f"{difference}. Use another GPU, or device cpu."
            )
        yield device


def attempt(version: str, kind: str, function: Callable[..., Any], *args: Any) -> Any:
    """Call `function(device, *args)`. An error comes back as data, for the driver to report."""
    worker = distributed.get_worker()
    try:
        if sweep.__version__ != version:
            return Failure(f"this worker runs bscs-sweep {sweep.__version__}, not {version}")
        with _own_device(worker, kind) as device:
            return function(device, *args)
    except UnfitError as error:
        return Failure(f"the worker at {worker.address} {error}", fatal=True)
    except ReplacedError:
        return Failure("the store was replaced or removed during the run", fatal=True)
    except Exception as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        return Failure(f"{type(error).__name__}: {error}", full)


def write_chunk(device: Any, location: Location, identity: str, index: int) -> Counter[str]:
    """Build a chunk's points from the store's own coordinates, solve them, and write them."""
    with _opening:
        if (key := f"{identity} {location.url}") not in _open:
            _open.clear()
            Source(location, identity).check()
            _open[key] = Store(location)
        store = _open[key]
    results = store.study.evaluate(store.layout.region(index), device)
    Source(location, identity).check()
    store.write(index, results)
    return tally(results["status"], results["mode"])
