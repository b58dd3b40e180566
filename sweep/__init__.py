"""Parameter sweeps for battery swapping and charging stations.

Names load on first use, so importing the package costs nothing and changes no JAX setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sweep import _register
from sweep.errors import InputError, RunError

if TYPE_CHECKING:
    from sweep.analysis.planning import plan
    from sweep.analysis.sobol import sensitivity
    from sweep.compute.stationary import distribution
    from sweep.compute.traceable import metric
    from sweep.running.run import run
    from sweep.solver import solve
    from sweep.store.reading import open
    from sweep.store.verification import verify

__version__ = "0.1.0"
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
    "distribution": "compute.stationary",
    "metric": "compute.traceable",
    "open": "store.reading",
    "plan": "analysis.planning",
    "run": "running.run",
    "sensitivity": "analysis.sobol",
    "solve": "solver",
    "verify": "store.verification",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sweep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_register.accessor()
