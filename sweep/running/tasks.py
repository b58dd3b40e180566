"""What runs on a worker."""

import errno
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import distributed

import sweep
from sweep.store.location import Location
from sweep.store.store import Store, tally

_open: dict[str, Store] = {}
_opening = threading.Lock()


class Failure(NamedTuple):
    """Why a task failed. If `fatal`, no other task can succeed either."""

    cause: str
    fatal: bool = False


def attempt(version: str, kind: str, function: Callable[..., Any], *args: Any) -> Any:
    """Call `function(device, *args)`. An error comes back as data, for the driver to report."""
    from sweep.compute import devices

    try:
        if sweep.__version__ != version:
            return Failure(f"this worker runs bscs-sweep {sweep.__version__}, not {version}")
        slot = getattr(distributed.get_worker(), "sweep_slot", 0)
        return function(devices.pick(kind, slot), *args)
    except Exception as error:
        full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
        return Failure(f"{type(error).__name__}: {error}", full)


def write_chunk(
    device: Any, location: Location, identity: str, index: int
) -> Counter[str] | Failure:
    """Build a chunk's points from the store's own coordinates, solve them, and write them."""
    with _opening:
        if (key := f"{identity} {location.url}") not in _open:
            _open.clear()
            _open[key] = Store(location, writable=True)
        store = _open[key]
    results = store.study.evaluate(store.layout.region(index), device)
    if identity != store.attrs["sweep_id"] or identity != (location.attrs() or {}).get("sweep_id"):
        _open.clear()
        return Failure(f"{location.name} was replaced or removed during the run", fatal=True)
    store.write(index, results)
    return tally(results["status"], results["mode"])
