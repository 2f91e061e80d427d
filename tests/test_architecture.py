"""Imports point one way, the pipeline uses the kernel's door alone, and no folder outgrows its subject."""

import ast
import graphlib
import sys
from collections import Counter
from pathlib import Path

import metasweep_solver

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts).removesuffix(".__init__"): path
    for top in ("solver", "pipeline")
    for path in (ROOT / top).rglob("*.py")
}


def imports(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in inner)


def imported_by(package):
    return {name for module in MODULES if module.split(".")[0] == package for name in imports(module)}


def test_the_kernel_imports_nothing_of_the_pipeline_dask_xarray_or_zarr():
    libraries = {name.split(".")[0] for name in imported_by("metasweep_solver")} - sys.stdlib_module_names
    assert libraries == {"metasweep_solver", "llvmlite", "locket", "numba", "numpy", "scipy", "shapely"}


def test_the_pipeline_enters_the_kernel_by_its_door():
    assert {name for name in imported_by("metasweep") if name.startswith("metasweep_solver")} == {"metasweep_solver"}
    assert all(hasattr(metasweep_solver, name) for name in metasweep_solver.__all__)


def test_no_imports_form_a_circle():
    graph = {module: set(imports(module)) & MODULES.keys() for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_folder_has_more_than_fifteen_modules():
    sizes = Counter(path.parent for path in MODULES.values() if path.stem != "__init__")
    assert {folder: size for folder, size in sizes.items() if size > 15} == {}
