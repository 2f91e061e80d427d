"""Physical laws, on random structures."""

import numpy as np
import pytest

from structures import all_layers, all_particles, array_study, changed, film, over_seeds, random_study, solve, sphere

AMPLITUDES = {"quantities": ["amplitudes"]}
HELICITIES = np.array([[1j, -1j], [1, 1]]) / np.sqrt(2)


def assert_same(first, second, tolerance=1e-10):
    for name in ("reflectance", "transmittance"):
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=tolerance, equal_nan=False)


@over_seeds(25)
def test_lossless_spheres_conserve_energy(rng):
    study = changed(random_study(rng, lossy=False), numerics={"lmax": 4, "g_max": 0.045})
    assert np.abs(solve(study).absorptance.values).max() < 1e-9


def test_energy_is_conserved_at_lmax_20_in_a_wide_cell():
    study = array_study(
        film("air", 2000, sphere(950)), bottom="air", lattice={"pitch": 2300}, numerics={"lmax": 20, "g_max": 0.016}
    )
    assert np.abs(solve(changed(study, sweep={"theta": 11})).absorptance.values).max() < 1e-9


@over_seeds(15)
def test_reciprocity(rng):
    """Reversing a wave keeps θ̂ and turns φ̂ around, so the Jones matrices are transposes but for those signs."""
    study = changed(random_study(rng), output=AMPLITUDES, illumination={"side": "top"})
    study["materials"]["top"]["kappa"] = 0
    study["layers"][-1] = film("top")
    back = changed(study, sweep={"phi": study["sweep"]["phi"] + 180})
    forward, signs = solve(study), np.array([[1, -1], [-1, 1]])
    reflected, transmitted = solve(back), solve(changed(back, illumination={"side": "bottom"}))
    for name, reverse in (("reflection_amplitude", reflected), ("transmission_amplitude", transmitted)):
        np.testing.assert_allclose(forward[name], reverse[name].values.mT * signs, atol=1e-10, equal_nan=False)


@over_seeds(15)
def test_a_mirror_image_swaps_plus_and_minus(rng):
    study = random_study(rng)
    image = changed(study, sweep={"phi": -study["sweep"]["phi"]})
    for material in image["materials"].values():
        material["kappa"] *= -1
    shifts = [layer["shift"] for layer in all_layers(image["layers"]) if "shift" in layer]
    for vector in [*image["lattice"]["vectors"], *shifts, *(body["position"] for body in all_particles(image))]:
        vector[1] *= -1
    assert_same(solve(study), solve(image).sel(polarization=["minus", "plus", "te", "tm"]))


@over_seeds(10)
def test_dual_structures_keep_helicity(rng):
    result = solve(changed(random_study(rng, dual=True), output=AMPLITUDES))
    for name in ("reflection_amplitude", "transmission_amplitude"):
        jones = HELICITIES.conj().T @ result[name].values @ HELICITIES
        assert np.abs(jones[:, [0, 1], [1, 0]]).max() < 1e-12 < np.abs(jones[1, 0, 0])


@pytest.mark.parametrize("angle", [60, 90])
@over_seeds(5)
def test_dual_structures_with_a_threefold_or_higher_axis_do_not_reflect(angle, rng):
    study = changed(random_study(rng, dual=True, arrays=1, particles=1), sweep={"wavelength": 900, "theta": 0})
    assert solve(study | {"lattice": {"pitch": 400, "angle": angle}}).reflectance.values.max() < 1e-16
    assert solve(study | {"lattice": {"pitch": 300, "aspect": 1.4}}).reflectance.values.max() > 1e-12


@over_seeds(10)
def test_a_doubled_cell_equals_the_simple_one(rng):
    study = random_study(rng, particles=1)
    doubled = changed(study)
    step = np.append(study["lattice"]["vectors"][0], 0)
    doubled["lattice"]["vectors"][0][0] *= 2
    for layer in all_layers(doubled["layers"]):
        if "particles" in layer:
            (particle,) = layer["particles"]
            layer["particles"].append(particle | {"position": list(particle["position"] + step)})
    assert_same(solve(study), solve(doubled))


@over_seeds(10)
def test_layer_absorptances_add_up_and_vanish_without_loss(rng):
    study = changed(random_study(rng), output={"quantities": ["layer_absorptance"]})
    study["layers"][1]["material"] = "bottom"
    result = solve(study)
    each = result.layer_absorptance
    np.testing.assert_allclose(each.sum("layer", skipna=False), result.absorptance, atol=1e-12, equal_nan=False)
    assert np.abs(each.isel(layer=[0, 1, -1]).values).max() < 1e-11
    assert each.isel(layer=[2, 3]).values.min() > 0
    assert_same(result, solve(changed(study, output={"quantities": []})))


def test_a_million_lossless_layers_conserve_energy():
    block = {"repeat": "count", "shift": [130, 70], "layers": [film("air", 300, sphere(120))]}
    sweep = {"wavelength": [430, 620, 900], "theta": [0, 20], "count": [0, 10**6, 10**6 + 1]}
    result = solve(array_study(block, sweep=sweep))
    assert np.abs(result.absorptance.values).max() < 1e-7
    np.testing.assert_allclose(result.reflectance.sel(count=0, theta=0), 0.04)


def test_nested_blocks_equal_their_layers_written_out():
    one, other = film("air", 300, sphere(120)), film("glass", 80)
    nested = {"repeat": 2, "shift": [50, 0], "layers": [{"repeat": 2, "shift": [0, 70], "layers": [one]}, other]}
    moved = [film("air", 300, sphere(120, position=[x, y, 0])) for x in (0, 50) for y in (0, 70)]
    flat = array_study(*moved[:2], other, *moved[2:], other, one, sweep={"theta": 15})
    assert_same(solve(array_study(nested, one, sweep={"theta": 15})), solve(flat))


def test_a_particle_of_no_size_or_no_contrast_leaves_the_bare_interface():
    cylinder = {"shape": "cylinder", "radius": "r", "height": 100, "material": "body"}
    for particle in (sphere("r", "body"), cylinder):
        result = solve(array_study(film("air", 300, particle), sweep={"r": [0, 100], "body": ["air", "bead"]}))
        np.testing.assert_allclose(result.reflectance.values.reshape(4, 4)[:3], 0.04)


def test_a_lossless_negative_index_half_space_takes_all_light():
    study = array_study(film("air", 10), sweep={"theta": [0, 40]}, materials={"glass": {"epsilon": -1, "mu": -1}})
    np.testing.assert_allclose(solve(study).transmittance, 1)
