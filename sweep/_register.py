"""Give datasets their `.sweep` accessor, whether xarray is imported before `sweep` or after.

Importing xarray here would add its load time to every command, `sweep --help` included.
"""

import importlib.util
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def _attach(xarray: ModuleType) -> None:
    def sweep(dataset: Any) -> Any:
        """Select with units, plot and export: see `sweep.accessor.Accessor`."""
        from sweep.accessor import Accessor

        return Accessor(dataset)

    xarray.register_dataset_accessor("sweep")(sweep)


class _OnImport:
    """Lets the usual finders locate xarray, and attaches the accessor once it has loaded."""

    searching = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "xarray" or self.searching:
            return None
        self.searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self.searching = False
        if spec and spec.loader:
            load = spec.loader.exec_module

            def load_and_attach(module: ModuleType) -> None:
                load(module)
                _attach(module)

            spec.loader.exec_module = load_and_attach  # type: ignore[method-assign]
        return spec


def accessor() -> None:
    if "xarray" in sys.modules:
        _attach(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _OnImport())
