import ast
import sys
from pathlib import Path

import metasweep_solver

ALLOWED = {
    "metasweep_solver",
    "llvmlite",
    "numba",
    "numpy",
    "locket",
    "scipy",
    "shapely",
} | sys.stdlib_module_names


def test_the_kernel_imports_nothing_of_the_pipeline_dask_xarray_or_zarr():
    imported = set()
    for path in Path(metasweep_solver.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert "numpy" in imported
    assert imported <= ALLOWED
