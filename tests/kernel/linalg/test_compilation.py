"""Compiling and caching, on a small package of loops in processes of their own."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import metasweep
from metasweep_solver.waves._grazing import _polar_cosines
from structures import array_study, film, sphere

FILES = {
    "constants.py": "import numpy as np\nTABLE = np.array([2.0])\nUNUSED = 1\n",
    "helpers.py": """
from constants import TABLE
from metasweep_solver._compiled import inner

@inner
def scaled(x):
    return TABLE[0] * x + 1
""",
    "loops.py": """
import helpers
import numba
import numpy
from metasweep_solver._compiled import compiled

@compiled("f8", fills="f8[::1]")
def loop(x, result):
    result[0] = helpers.scaled(x)

settings, result = dict(vars(numba.config)), numpy.zeros(1)
loop(3, result)
assert settings == vars(numba.config)
print(result[0], "cached" if loop.load().stats.cache_hits else "compiled")
""",
}


@pytest.fixture
def start(tmp_path):
    """Starts a process that prints the loop's result, and where its code came from."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    environment = {name: value for name, value in os.environ.items() if "CACHE" not in name and "NUMBA" not in name}
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    return lambda: subprocess.Popen([sys.executable, tmp_path / "loops.py"], env=environment, stdout=subprocess.PIPE)


def printed(process):
    return process.communicate()[0].decode().strip()


def test_a_read_only_installation_is_compiled_once_for_all_processes(start, tmp_path):
    # A file where a folder would be made stops root too, which permissions do not.
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    together = [start() for _ in range(3)]
    assert sorted(map(printed, together)) == ["7.0 cached", "7.0 cached", "7.0 compiled"]


def test_a_loop_is_compiled_again_after_just_those_edits_that_reach_it(start, tmp_path):
    assert printed(start()) == "7.0 compiled"
    for name, old, new, expected in [
        ("constants.py", "UNUSED = 1", "UNUSED = 2", "7.0 cached"),
        ("constants.py", "2.0", "4.0", "13.0 compiled"),
        ("helpers.py", "+ 1", "+ 2", "14.0 compiled"),
    ]:
        (tmp_path / name).write_text(FILES[name].replace(old, new))
        assert printed(start()) == expected


def test_a_damaged_cache_is_mended(start, tmp_path):
    assert printed(start()) == "7.0 compiled"
    [code] = tmp_path.glob("__pycache__/*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert [printed(start()), printed(start())] == ["7.0 compiled", "7.0 cached"]


def test_an_array_to_fill_is_never_replaced_by_a_copy():
    k, q_squared = np.ones((3, 2)), np.zeros((3, 1))
    for unfit in (np.empty((3, 1, 2)), np.empty((3, 1, 4), complex)[..., ::2], np.empty((3, 2), complex)):
        with pytest.raises(TypeError):
            _polar_cosines(k, q_squared, unfit)


def test_plain_python_gives_the_same_numbers():
    """Each study takes another path: tiny systems, pivoted ones, and a repeated block that becomes opaque."""
    sweep = {"wavelength": [500, 900], "theta": [0, 20], "phi": 17}
    disk = {"shape": "spheroid", "radius_xy": 60, "radius_z": 50, "material": "bead"}
    layers = [
        film("air", 300, sphere(90)),
        film("air", 300, disk),
        {"repeat": 64, "layers": [film("air", 400, sphere(90))]},
    ]
    studies = [
        array_study(layer, sweep=sweep, numerics={"lmax": lmax, "g_max": 0.02})
        for layer, lmax in zip(layers, (1, 3, 2), strict=True)
    ]
    script = (
        "import json, sys, metasweep as m\nfor s in json.load(sys.stdin): print(m.solve(s).reflectance.values.tolist())"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    lines = subprocess.check_output([sys.executable, "-c", script], input=json.dumps(studies).encode(), env=environment)
    for study, line in zip(studies, lines.splitlines(), strict=True):
        np.testing.assert_allclose(
            json.loads(line), metasweep.solve(study).reflectance, rtol=0, atol=1e-12, equal_nan=False
        )
