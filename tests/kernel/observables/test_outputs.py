from pathlib import Path

import numpy as np
import pytest

import metasweep
from structures import array_study, changed, film, over_seeds, random_study, solve, sphere

pytestmark = pytest.mark.filterwarnings("ignore::metasweep.AccuracyWarning")


def asking(study, *quantities, **more):
    return changed(study, output={"quantities": list(quantities), **more})


@pytest.mark.parametrize("numerics", [{"lmax": 3, "g_max": 0.03}, {}])
@pytest.mark.parametrize("substrate", [1.5, 1.5 + 0.3j])
def test_orders_add_up_and_obey_the_grating_equation(numerics, substrate):
    sweep = {"wavelength": 400, "theta": [0, 20], "pitch": [300, 500]}
    study = array_study(sweep=sweep, lattice={"pitch": "pitch"}, materials={"glass": {"index": substrate}})
    result = solve(asking(study, "orders") | {"numerics": numerics})
    for name in ("reflectance", "transmittance"):
        np.testing.assert_allclose(result[f"order_{name}"].sum("order"), result[name], atol=1e-13)
    first = result.sel(theta=20, pitch=500, order="(-1, 0)")
    assert (first.h, first.k, abs(first.order_phi)) == (-1, 0, 180)
    sine = 0.8 - np.sin(np.radians(20))
    np.testing.assert_allclose(np.sin(np.radians(first.order_theta_reflected)), sine)
    np.testing.assert_allclose(np.sin(np.radians(first.order_theta_transmitted)), sine / 1.5)
    closed = result.sel(theta=20, pitch=500, order="(1, 0)")
    assert np.isnan(closed.order_theta_reflected)
    assert np.abs(closed.order_reflectance).max() < 1e-15 < first.order_reflectance.min()


def test_amplitudes_are_fresnels():
    result = solve(asking(array_study(film("air", 0), sweep={"theta": 40, "phi": 25}), "amplitudes"))
    outer, inner = np.cos(np.radians(40)), np.sqrt(1 - (np.sin(np.radians(40)) / 1.5) ** 2)
    te, tm = outer + 1.5 * inner, 1.5 * outer + inner
    reflection = np.diag([(outer - 1.5 * inner) / te, (1.5 * outer - inner) / tm])
    np.testing.assert_allclose(result.reflection_amplitude, reflection, atol=1e-14)
    np.testing.assert_allclose(result.transmission_amplitude, np.diag([2 * outer / te, 2 * outer / tm]), atol=1e-14)


def test_a_chiral_slab_has_the_circular_dichroism_and_helicity_density_of_beers_law():
    medium = {"epsilon": 1 + 0.02j, "mu": 1 + 0.02j, "kappa": 0.1 + 0.005j}
    study = array_study(film("syrup", 900), bottom="air", materials={"syrup": medium})
    result = solve(asking(study, "helicity_density"))
    plus, minus = 2 * 2 * np.pi / 620 * 900 * np.array([0.025, 0.015])
    np.testing.assert_allclose(result.cd, np.exp(-minus) - np.exp(-plus))
    density = result.helicity_density.sel(layer=1, polarization=["plus", "minus"])
    np.testing.assert_allclose(density, [-np.expm1(-plus) / plus, np.expm1(-minus) / minus])


@pytest.mark.parametrize("wavelength", [620, 500, 500.1])
def test_helicity_density_and_absorption_are_integrals_of_the_fields(wavelength):
    materials = {"lossy": {"epsilon": 2 + 0.3j}, "bead": {"epsilon": 6, "kappa": 0.2}}
    layers = (film("air", 300, sphere(120)), film("air", 150), film("lossy", 80))
    # Fields hold every order, so the outputs must keep all that reach the films.
    study = array_study(
        *layers, materials=materials, sweep={"wavelength": wavelength, "phi": 20}, numerics={"g_max": 0.11}
    )
    result = solve(asking(study, "helicity_density", "layer_absorptance"))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    cell = np.arange(20) * 25

    def mean(top, thickness, density):
        places = np.stack(np.meshgrid(top - thickness * (nodes + 1) / 2, cell, cell, indexing="ij"), axis=-1)
        field = metasweep.fields(study, places.reshape(-1, 3)[:, ::-1])
        return weights @ density(field.E.values, field.H.values).sum(axis=1).reshape(16, -1, 4).mean(axis=1) / 2

    helicity = mean(-300, 150, lambda e, h: (e * h.conj()).imag)
    np.testing.assert_allclose(result.helicity_density.sel(layer=2), helicity, atol=1e-9)
    heat = 2 * np.pi / wavelength * 0.3 * 80 * mean(-450, 80, lambda e, h: np.abs(e) ** 2)
    np.testing.assert_allclose(result.layer_absorptance.sel(layer=3), heat, atol=1e-9)


@over_seeds(8)
def test_tangential_fields_are_continuous(rng):
    study = random_study(rng)
    written_out = [each for layer in study["layers"] for each in layer.get("layers", [layer]) * layer.get("repeat", 1)]
    depths = np.cumsum([layer.get("thickness", 0) for layer in written_out[:-1]])
    above, below = (
        metasweep.fields(study, [[83, -170, step - depth] for depth in depths], theta=study["sweep"]["theta"][1])
        for step in (1e-9, -1e-9)
    )
    for name in "EH":
        np.testing.assert_allclose(above[name][:, :2], below[name][:, :2], atol=1e-8, equal_nan=False)
    assert np.abs(above.E[:, 2] - below.E[:, 2]).max() > 1e-3


@pytest.mark.parametrize("theta", [30, -30])
def test_the_incident_field_follows_the_conventions(theta):
    study = array_study(film("air", 100), bottom="air", sweep={"theta": theta, "phi": 90})
    field = metasweep.fields(study, [[5, 40, 70], [5, 40, -500]])
    sin, cos = np.sin(np.radians(theta)), np.cos(np.radians(theta))
    wave = np.exp(2j * np.pi / 620 * (sin * field.y.values - cos * field.z.values))[:, None]
    np.testing.assert_allclose(field.E.sel(polarization="te"), wave * [-1, 0, 0], atol=1e-14)
    np.testing.assert_allclose(field.E.sel(polarization="tm"), wave * [0, -cos, -sin], atol=1e-14)
    np.testing.assert_allclose(field.H.sel(polarization="plus"), -1j * field.E.sel(polarization="plus"), atol=1e-14)


def test_q_matrices_give_the_reflectance():
    study = array_study(sweep={"wavelength": [620, 700], "theta": 10})
    matrices = metasweep.q_matrices(study, wavelength=700)
    assert matrices.h_incoming[0] == matrices.k_incoming[0] == 0
    expected = solve(study).reflectance.sel(wavelength=700, polarization=["plus", "minus"])
    np.testing.assert_allclose((np.abs(matrices.up_down[:2, :2]) ** 2).sum("outgoing"), expected)


@over_seeds(10)
def test_bands_of_a_bragg_stack_have_the_closed_form(rng):
    thickness, index, theta = rng.uniform(50, 300, 2), np.array([1.5, np.sqrt(6)]), rng.uniform(0, 70)
    block = {"repeat": 5, "layers": [film("glass", thickness[0]), film("bead", thickness[1])]}
    result = solve(asking(array_study(block, sweep={"theta": theta}), "bands"))
    kz = 2 * np.pi / 620 * np.sqrt(index**2 - np.sin(np.radians(theta)) ** 2)
    ratios = np.array([kz[0] / kz[1], kz[0] / kz[1] * (index[1] / index[0]) ** 2])
    cosines = np.cos(kz * thickness).prod() - (ratios + 1 / ratios) / 2 * np.sin(kz * thickness).prod()
    found = np.sort(np.cos(result.bands.values[:4] * result.band_period.values))
    np.testing.assert_allclose(found, np.sort(np.repeat(cosines, 2)), atol=1e-11)


@pytest.mark.parametrize("shift", [[0, 0], [200, 200]])
def test_the_least_damped_band_gives_the_decay_through_a_thick_slab(shift):
    block = {"repeat": "count", "shift": shift, "layers": [film("air", 300, sphere(140))]}
    settings = {"lattice": {"pitch": 400}, "numerics": {"lmax": 4, "g_max": 0.08}}
    study = array_study(block, sweep={"wavelength": 900, "count": [60, 80]}, **settings)
    result = solve(asking(changed(study, materials={"bead": {"epsilon": 5 + 1j}}), "bands"))
    thin, thick = result.transmittance.sel(polarization="te").values
    np.testing.assert_allclose(np.log(thin / thick) / (2 * 20 * 300), abs(result.bands.values[0, 0].imag), rtol=1e-6)


def test_bands_of_an_empty_lattice_do_not_depend_on_the_shift():
    block = {"repeat": 2, "shift": [130, 40], "layers": [film("air", 100, sphere(1e-3))]}
    result = solve(asking(array_study(block, sweep={"theta": 10}), "bands", band_count=4))
    np.testing.assert_allclose(result.bands, 2 * np.pi / 620 * np.cos(np.radians(10)) * np.array([1, 1, -1, -1]))


def test_the_bands_that_are_kept_come_with_their_opposites():
    crystal = metasweep.Study.from_file(Path(__file__).parents[3] / "examples" / "photonic_crystal.toml")
    for count in (2, 6, 8):
        output = {"quantities": ["bands"], "band_count": count}
        numerics = crystal.numerics.replace(spot_check=False)
        result = solve(crystal.replace(sweep={"wavelength": 700}, output=output, numerics=numerics))
        factors = np.exp(1j * result.bands.values * result.band_period.values)
        assert abs(factors.sum() - (1 / factors).sum()) < 1e-7 * np.abs(factors).sum()
