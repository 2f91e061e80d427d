"""Gives xarray objects `.metasweep` whichever of the two packages is imported first.

Importing xarray here would slow down every command and worker, so the accessor waits for someone else to do that.
"""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from typing import Any


def install() -> None:
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _Watcher())


def _register(xarray: Any) -> None:
    def accessor(data: Any) -> Any:
        module = importlib.import_module("metasweep._analysis.accessor")
        return (module.ResultAccessor if isinstance(data, xarray.Dataset) else module.VariableAccessor)(data)

    if not hasattr(xarray.Dataset, "metasweep"):
        xarray.register_dataset_accessor("metasweep")(accessor)
        xarray.register_dataarray_accessor("metasweep")(accessor)


class _Watcher:
    """A finder that finds nothing itself, but adds a last step to the loading of xarray."""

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
            loader: Any = spec.loader
            execute = loader.exec_module

            def execute_and_register(module: Any) -> None:
                execute(module)
                if module.__name__ == name:
                    _register(module)

            loader.exec_module = execute_and_register
        return spec
