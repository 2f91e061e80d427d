"""What `solve` keeps between small calls saves work, and never gives a stale result."""

import os

import numpy as np
import pytest
import xarray as xr

import metasweep
from metasweep import solve
from metasweep._explore import recent


def reflectance(study):
    return solve(study).reflectance.values.flat[0]


def fresnel(index):
    return pytest.approx(((index - 1) / (index + 1)) ** 2)


def test_a_second_call_resolves_and_computes_no_piece_again(spheres, monkeypatch):
    study = spheres({"wavelength": [611.5], "x": 1}, numerics={"lmax": 3, "g_max": 0.02, "spot_check": False})
    first = solve(study)
    expected = first.copy(deep=True)
    first.x.values[...], first.reflectance.values[...], first.x.attrs["units"] = 7, 7, "changed"
    computed = recent._RECENT.memo.computed.total()
    monkeypatch.setattr(recent, "resolve", None)
    xr.testing.assert_identical(solve(study), expected)
    assert recent._RECENT.memo.computed.total() == computed > 0


def test_an_edited_mapping_or_study_is_solved_anew(slab):
    keys = slab({"wavelength": 500, "n": 2}, 0, below={"index": "n"})
    study = metasweep.Study(**keys)
    assert reflectance(keys) == reflectance(study) == fresnel(2)
    keys["sweep"]["n"], study.sweep["n"] = 3, 4
    assert reflectance(keys) == fresnel(3) and reflectance(study) == fresnel(4)


def test_a_function_that_changes_is_called_anew(slab):
    index = [2]
    study = slab({"wavelength": 500}, 0, below={"index": lambda wavelength: index[0] + 0 * wavelength})
    assert reflectance(study) == fresnel(2)
    index[0] = 3
    assert reflectance(study) == fresnel(3)


def test_files_that_change_within_one_tick_are_read_anew(tmp_path):
    study = 'sweep.wavelength = 500\nlayers = [{{ material = "a" }}, {{ material = "b" }}]\nmaterials.a.index = 1\n{}'
    for index in (2, 3):
        (tmp_path / "n.csv").write_text(f"nm,n,k\n400,{index},0\n600,{index},0\n")
        (tmp_path / "table.toml").write_text(study.format('materials.b.file = "n.csv"'))
        (tmp_path / "plain.toml").write_text(study.format(f"materials.b.index = {index}"))
        for path in tmp_path.glob("*.*"):
            os.utime(path, (0, 0))
        assert reflectance(tmp_path / "table.toml") == reflectance(tmp_path / "plain.toml") == fresnel(index)


def test_an_edited_tmatrix_is_solved_anew(make_study):
    matrix = np.eye(6) * (-0.01 + 0.0995j)
    study = make_study({"shape": "tmatrix", "tmatrix": matrix, "basis": "helicity", "radius": 50})
    study["layers"][-1]["material"] = "air"
    matrix[::2] = 0
    before = solve(study).transmittance
    matrix[0, 0] = matrix[4, 4] = -0.5
    assert abs(solve(study).transmittance - before).max() > 0.01
