import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import metasweep_solver
from metasweep_solver import _compiler, _machine_code
from metasweep_solver.linalg._linear import _eliminate_all
from metasweep_solver.waves._grazing import _polar_cosines

SCRIPT = """
import sys, numpy as np
from metasweep_solver.waves import _grazing
assert _grazing.__file__.startswith(sys.argv[1])
print(_grazing.polar_cosines(np.array([[5.0, 5.0]]), np.array([[9.0]]))[0, 0, 0].real.round(12), "numba" in sys.modules)
"""


def test_a_read_only_installation_is_compiled_once_for_all_processes(tmp_path):
    package = tmp_path / "site" / "metasweep_solver"
    shutil.copytree(Path(metasweep_solver.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder would be made stops root too, which permissions do not.
    for blocked in (package / "__pycache__", tmp_path / "home"):
        blocked.touch()
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    environment |= {"PYTHONPATH": str(package.parent), "HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT, str(package)]
    together = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    outputs = sorted(process.communicate()[0].strip() for process in together)
    assert outputs == ["0.8 False", "0.8 False", "0.8 True"]


@pytest.mark.parametrize("damage", [lambda stored: b"", lambda stored: stored[:-1], lambda stored: stored[:-1] + b"?"])
def test_damaged_machine_code_is_built_again(tmp_path, monkeypatch, damage):
    builds = []
    monkeypatch.setattr(_machine_code, "_folders", lambda: [tmp_path])
    monkeypatch.setattr(_compiler, "build", lambda target: builds.append(target) or (["exp"], b"code"))
    assert _machine_code._stored_or_built() == _machine_code._stored_or_built() == b"exp\ncode"
    [file] = tmp_path.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert _machine_code._stored_or_built() == _machine_code._stored_or_built() == b"exp\ncode"
    assert len(builds) == 2


def test_each_kind_of_processor_has_its_own_machine_code(tmp_path, monkeypatch):
    monkeypatch.setattr(_machine_code, "_folders", lambda: [tmp_path])
    monkeypatch.setattr(_compiler, "build", lambda target: ([], b"code"))
    _machine_code._stored_or_built()
    monkeypatch.setattr(_machine_code, "_processor", lambda: ("generic", ""))
    _machine_code._stored_or_built()
    assert len(list(tmp_path.iterdir())) == 2


def test_numba_provides_the_functions_that_the_system_lacks():
    script = """
from metasweep_solver import _machine_code
content = _machine_code._stored_or_built()
_machine_code._stored_or_built = lambda: b"numba_cpow " + content
_machine_code.ensure_compiled()
assert _machine_code.llvm.address_of_symbol("numba_cpow")
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_an_array_to_fill_is_never_replaced_by_a_copy():
    k, q_squared = np.ones((3, 2)), np.zeros((3, 1))
    for unfit in (np.empty((3, 1, 2)), np.empty((3, 1, 4), complex)[..., ::2], np.empty((3, 2), complex)):
        with pytest.raises(TypeError):
            _polar_cosines(k, q_squared, unfit)


def test_vector_instructions_do_what_their_numpy_bodies_say():
    systems = np.random.default_rng(0).normal(size=(1, 8, 12, 2)) @ [1, 1j]
    by_machine, by_python = systems.copy(), systems.copy()
    _eliminate_all(by_machine, np.empty((2, 4), complex))
    _eliminate_all.function(by_python, np.empty((2, 4), complex))
    np.testing.assert_allclose(by_machine, by_python, rtol=1e-11)
    np.testing.assert_allclose(systems[0, :, :8] @ by_machine[0, :, 8:], systems[0, :, 8:], atol=1e-12)
