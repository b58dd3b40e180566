"""Parameter sweeps for battery swapping and charging stations.

Names load on first use, so importing the package costs nothing and changes no JAX setting.
"""

# JAX and Dask need these two, and a thread that outlives the main one could no longer import them.
import concurrent.futures.process
import concurrent.futures.thread  # noqa: F401
import importlib
from typing import TYPE_CHECKING

from sweep import _register
from sweep.core.version import VERSION
from sweep.errors import InputError, RunError

if TYPE_CHECKING:
    from sweep.api.analyses import plan, sensitivity
    from sweep.api.running import run
    from sweep.api.solving import distribution, solve
    from sweep.api.stores import open, verify
    from sweep.api.tracing import metric

__version__ = VERSION
__all__ = [
    "InputError",
    "RunError",
    "distribution",
    "metric",
    "open",
    "plan",
    "run",
    "sensitivity",
    "solve",
    "verify",
]

_HOMES = {
    "distribution": "solving",
    "metric": "tracing",
    "open": "stores",
    "plan": "analyses",
    "run": "running",
    "sensitivity": "analyses",
    "solve": "solving",
    "verify": "stores",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sweep.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_register.accessor()
