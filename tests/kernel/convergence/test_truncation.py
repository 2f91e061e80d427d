import numpy as np
import pytest

import metasweep
from metasweep._cache.memo import MemoryMemo
from metasweep._compute.job import Job
from structures import array_study, changed, film, over_seeds, random_study, solve, sphere


def largest_difference(first, second):
    names = ("reflectance", "transmittance")
    return np.max([abs(first[name] - second[name]).max("polarization") for name in names], axis=0)


@over_seeds(6)
def test_random_structures_meet_the_tolerance(rng):
    study = random_study(rng, arrays=1, particles=rng.integers(1, 3))
    tolerance = rng.choice([1e-3, 1e-5])
    result = solve(study | {"numerics": {"tolerance": tolerance}})
    assert (result.status == 1).all()
    assert (largest_difference(result, solve(study | {"numerics": {"lmax": 9, "g_max": 0.14}})) < tolerance).all()


def test_easy_points_stay_cheap():
    study = array_study(film("air", 480, sphere("r")), sweep={"r": [30, 240]}) | {"numerics": {}}
    result = solve(study)
    assert result.lmax_used[0] <= 4 < 8 <= result.lmax_used[1]
    assert result.g_max_used[0] < result.g_max_used[1]


def test_the_stored_truncation_reproduces_the_result():
    result = solve(array_study() | {"numerics": {}})
    pinned = solve(array_study(numerics={"lmax": int(result.lmax_used), "g_max": float(result.g_max_used)}))
    assert largest_difference(result, pinned) < 1e-13
    assert "error_estimate" not in pinned


@pytest.mark.parametrize(("key", "value"), [("lmax", 3), ("g_max", 0.04)])
def test_one_setting_may_be_pinned(key, value):
    result = solve(array_study() | {"numerics": {key: value, "tolerance": 1e-6}})
    assert result[f"{key}_used"] == value
    assert largest_difference(result, solve(array_study(numerics={"lmax": 14, "g_max": 0.2, key: value}))) < 1e-6


@pytest.mark.parametrize("quantity", ["bands", "helicity_density", "layer_absorptance"])
def test_outputs_that_need_evanescent_orders_get_them_where_r_and_t_do_not(quantity):
    materials = {"air": {"index": 1 + 0.01j}}
    array = film("air", 300, sphere(120))
    layers = [{"repeat": 1, "layers": [array]}] if quantity == "bands" else [array, film("air", 100)]
    study = array_study(*layers, bottom="air", materials=materials, output={"quantities": [quantity], "band_count": 4})
    found, tight = (solve(study | {"numerics": given})[quantity] for given in ({}, {"lmax": 9, "g_max": 0.12}))
    np.testing.assert_allclose(found, tight, atol=1e-3 * float(abs(tight).max()))


def test_evanescent_orders_count_in_an_absorbing_half_space_of_the_hosts_material():
    study = array_study(bottom="air", materials={"air": {"index": 1 + 0.03j}})
    assert (
        largest_difference(*(solve(study | {"numerics": given}) for given in ({}, {"lmax": 9, "g_max": 0.15}))) < 1e-3
    )


def test_a_close_packed_opal_converges():
    block = {"repeat": 4, "shift": [150, 150], "layers": [film("air", "300 / sqrt(2)", sphere(150, "glass"))]}
    study = array_study(block, bottom="air", lattice={"pitch": 300}, sweep={"wavelength": 520})
    result = solve(study | {"numerics": {}})
    assert result.status == 1
    assert largest_difference(result, solve(changed(study, numerics={"lmax": 14, "g_max": 0.3}))) < 1e-3


def test_touching_metal_spheres_are_flagged_with_their_best_value():
    study = array_study(film("air", 100, sphere(50)), bottom="air", lattice={"pitch": 100})
    with pytest.warns(metasweep.AccuracyWarning, match="tolerance is not met"):
        result = metasweep.solve(changed(study, materials={"bead": {"epsilon": -9 + 0.5j}}) | {"numerics": {}})
    assert result.status == 2
    assert result.error_estimate > 1e-3
    assert 0 < result.reflectance.max() < 1


def test_a_point_does_not_depend_on_the_block_that_it_is_in(monkeypatch):
    study = array_study(sweep={"wavelength": np.linspace(400, 900, 7), "theta": [0, 30]}) | {"numerics": {}}
    together = solve(study)
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "1")
    alone = solve(study)
    assert (together.lmax_used == alone.lmax_used).all()
    assert largest_difference(together, alone).max() < 1e-12


def test_a_map_over_particles_computes_each_lattice_sum_once():
    materials = {"air": {"index": 1.3, "kappa": 0.05}, "bead": {"epsilon": "epsilon"}}
    sweep = {"r": np.linspace(50, 140, 12), "epsilon": np.linspace(2, 9, 10)}
    job, memo = Job(array_study(film("air", 300, sphere("r")), sweep=sweep, materials=materials)), MemoryMemo()
    job = job.with_chunks((5, 4))
    for block in range(job.layout.blocks):
        job.compute(block, memo)
    assert memo.computed["lattice"] == 2


def test_blocks_are_cut_so_that_costly_pieces_are_computed_once():
    cylinder = {"shape": "cylinder", "radius": 100, "height": 100, "material": "bead"}
    sweep = {"size": np.linspace(400, 900, 50), "wavelength": np.linspace(400, 900, 400), "phi": range(0, 90, 15)}
    study = array_study(film("air", 100, cylinder), sweep=sweep | {"theta": 20}, lattice={"pitch": "size"})
    wavelengths, sizes, azimuths = Job(study).layout.chunks
    assert (sizes, azimuths) == (50, 6)
    assert 1 < wavelengths < 400
