"""Thick films, cones of light, k∥ and grazing light, against closed forms and against averages of coherent solves."""

import numpy as np
import pytest

import metasweep
from metasweep._reasons import BITS
from structures import array_study, changed, film, over_seeds, random_study, solve, sphere

ALL = {"quantities": ["orders", "layer_absorptance", "helicity_density"]}


def slide(material="glass", thickness=1e6):
    return film(material, thickness) | {"coherent": False}


@pytest.mark.parametrize("plates", [1, 4])
def test_a_pile_of_plates_follows_stokes(plates):
    layers = [slide(), slide("air")] * plates
    result = solve(array_study(*layers[:-1], bottom="air", sweep={"theta": 50}))
    cos, inner = np.cos(np.radians(50)), np.sqrt(1.5**2 - np.sin(np.radians(50)) ** 2)
    for polarization, outer in (("te", cos), ("tm", 1.5**2 * cos)):
        single = ((outer - inner) / (outer + inner)) ** 2
        expected = (1 - single) / (1 + (2 * plates - 1) * single)
        assert result.transmittance.sel(polarization=polarization) == pytest.approx(expected, abs=1e-13)
    assert np.abs(result.absorptance).max() < 1e-13


@pytest.mark.parametrize("side", ["top", "bottom"])
def test_with_one_order_in_it_a_thick_film_is_the_mean_over_its_fringes(side):
    pair = film("air", 220, sphere(95), sphere(60, position=[150, 110, 20]))
    materials = {"bead": {"index": "3.2+0.03j"}, "metal": {"epsilon": "-15+1j"}, "sugar": {"index": 1.4, "kappa": 0.02}}
    period = 700 / 2 / np.sqrt(1.5**2 - np.sin(np.radians(20)) ** 2)

    def study(thick):
        layers = film("sugar", 70), pair, thick, film("metal", 15), film("sugar", 90)
        sections = {"materials": materials, "lattice": {"pitch": 330}, "output": ALL, "illumination": {"side": side}}
        return array_study(*layers, bottom="air", sweep={"wavelength": 700, "theta": 20, "phi": 25}, **sections)

    result = solve(study(slide()))
    fringes = solve(changed(study(film("glass", "d")), sweep={"d": 2e4 + period * np.arange(48) / 48})).mean("d")
    for name in ("reflectance", "transmittance", "order_reflectance", "layer_absorptance"):
        np.testing.assert_allclose(result[name], fringes[name], atol=1e-8)
    thin = {"layer": [1, 4, 5]}
    np.testing.assert_allclose(result.helicity_density.sel(thin), fringes.helicity_density.sel(thin), atol=1e-8)


@over_seeds(6)
def test_lossless_diffracting_arrays_on_both_sides_of_slides_conserve_energy(rng):
    study = random_study(rng, lossy=False)
    study["materials"]["slide"] = {"index": 1.9, "kappa": 1e-4}
    array = study["layers"][2]
    study["layers"][-1:-1] = [slide("slide"), array, slide("slide", 3e5), film("film", 80)]
    result = solve(changed(study, output=ALL))
    assert np.abs(result.absorptance).max() < 1e-9
    assert np.abs(result.layer_absorptance).max() < 1e-9
    np.testing.assert_allclose(result.order_transmittance.sum("order"), result.transmittance, atol=1e-12)


def test_trapped_orders_return_to_the_array():
    """With a weak loss, only the light that total reflection keeps in the slide for many passes is absorbed."""
    materials = {"glass": {"index": "1.5+1e-10j"}}
    study = array_study(film("air", 300, sphere(120)), slide(), bottom="air", materials=materials, output=ALL)
    result = solve(changed(study, sweep={"wavelength": [620, 800]}))
    one_pass = 4 * np.pi * 1e-10 * 1e6 / result.wavelength
    passes = (result.layer_absorptance.sel(layer=2, polarization="te") / one_pass).values
    assert passes[0] > 2 > passes[1] > 0.5
    np.testing.assert_allclose(result.layer_absorptance.sum("layer"), result.absorptance, atol=1e-13)


def test_an_opaque_thick_film_is_a_half_space():
    materials = {"wafer": {"index": "4+0.05j"}}
    array = film("air", 300, sphere(120))
    thick = solve(array_study(array, slide("wafer"), materials=materials, output=ALL))
    endless = solve(array_study(array, bottom="wafer", materials=materials))
    np.testing.assert_allclose(thick.reflectance, endless.reflectance, atol=1e-12)
    np.testing.assert_allclose(thick.layer_absorptance.sel(layer=2), endless.transmittance, atol=1e-12)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (array_study(slide(), output={"quantities": ["amplitudes"]}), r"'amplitudes' needs a phase.*layers\[1\].coh"),
        (array_study(illumination={"numerical_aperture": 0.2}, output={"quantities": ["amplitudes"]}), "aperture"),
        (array_study({"repeat": 2, "layers": [slide()]}), "cannot hold an incoherent"),
        (array_study(slide() | {"particles": [sphere(10)]}), "holds no particles"),
        (array_study(illumination={"numerical_aperture": 1.2}), "1.2 times the index"),
        (array_study(illumination={"numerical_aperture": 0.2}, sweep={"theta": 5}), "about the normal"),
        (array_study(illumination={"k_parallel": [0, 0]}, sweep={"phi": 5}), "remove phi"),
        (array_study(film("air", "5 + theta"), illumination={"k_parallel": [0, 0]}), "remove theta"),
    ],
)
def test_what_does_not_go_together_is_refused_by_name(study, message):
    with pytest.raises(metasweep.InputError, match=message):
        metasweep.solve(study)


def by_hand(study, aperture, rings, azimuths):
    """The mean of R for plus, minus and the pupil's y and x, from the flux matrices on a fixed grid."""
    nodes, weights = np.polynomial.legendre.leggauss(rings)
    sweep = {
        "theta": np.degrees(np.arcsin(aperture * np.sqrt((nodes + 1) / 2))),
        "phi": np.arange(azimuths) * 360 / azimuths,
    }
    result = solve(changed(study, sweep=sweep, output={"quantities": ["amplitudes"]}))
    sign = 1 if study.get("illumination", {}).get("side") == "bottom" else -1
    cos, sin = np.cos(np.radians(result.phi.values)), np.sin(np.radians(result.phi.values))
    linear = np.array([[cos, sign * sin], [-sin, sign * cos]])  # y and x, along te and tm.
    flux = result.flux_matrix.transpose("wave", "theta", "phi", ...).values
    incident, reflected, _ = np.einsum("kip,wtpij,kjp->wtpk", linear, flux, linear).real
    each = np.concatenate([result.reflectance.transpose("theta", "phi", ...).values[..., :2], reflected / incident], -1)
    return weights / 2 @ each.mean(axis=1)


@pytest.mark.parametrize("side", ["top", "bottom"])
def test_a_cone_of_light_gives_the_mean_over_its_pupil(side):
    pair = film("air", 220, sphere(95), sphere(60, position=[150, 110, 20]))
    numerics = {"lmax": 2, "g_max": 0.02, "tolerance": 1e-5}
    study = array_study(pair, film("glass", 90), bottom="air", lattice={"pitch": 330}, numerics=numerics)
    study = changed(study, illumination={"side": side})
    result = solve(changed(study, illumination={"numerical_aperture": 0.45}))
    assert result.status == 1
    np.testing.assert_allclose(result.reflectance, by_hand(study, 0.45, 12, 24), atol=1e-5)


def test_the_mean_over_a_cone_meets_the_tolerance_across_thresholds():
    study = array_study(film("air", 200, sphere(100)), numerics={"lmax": 2}, sweep={"wavelength": 800})
    result = solve(changed(study, illumination={"numerical_aperture": 0.5}, output=ALL))
    assert result.status == 1
    np.testing.assert_allclose(result.reflectance, by_hand(study, 0.5, 100, 240), atol=1e-3)
    np.testing.assert_allclose(result.order_transmittance.sum("order"), result.transmittance, atol=1e-12)


def test_a_narrow_cone_is_normal_incidence_and_a_full_one_has_walshs_reflectance():
    study = array_study(lattice={"aspect": 1.2}, sweep={"phi": 30})
    cone = solve(changed(study, illumination={"numerical_aperture": 1e-6}))
    np.testing.assert_allclose(cone.reflectance, solve(study).reflectance, atol=1e-9)
    n = 1.5
    walsh = (
        1 / 2 + (n - 1) * (3 * n + 1) / (6 * (n + 1) ** 2) - 2 * n**3 * (n**2 + 2 * n - 1) / ((n**2 + 1) * (n**4 - 1))
    )
    walsh += n**2 * (n**2 - 1) ** 2 / (n**2 + 1) ** 3 * np.log((n - 1) / (n + 1))
    walsh += 8 * n**4 * (n**4 + 1) / ((n**2 + 1) * (n**4 - 1) ** 2) * np.log(n)
    diffuse = solve(array_study(film("air", 0), illumination={"numerical_aperture": 1}, numerics={"tolerance": 1e-4}))
    np.testing.assert_allclose(diffuse.reflectance, walsh, atol=1e-4)


def test_k_parallel_is_another_way_to_give_the_angles():
    kx = 2 * np.pi / 620 * 1.5 * np.array([-0.5, 0, 1.01])
    light = {"side": "bottom", "k_parallel": ["kx * cos(0.3)", "kx * sin(0.3)"]}
    result = solve(array_study(sweep={"kx": kx}, illumination=light))
    angles = array_study(sweep={"theta": [-30, 0], "phi": np.degrees(0.3)}, illumination={"side": "bottom"})
    np.testing.assert_allclose(result.reflectance[:2], solve(angles).reflectance, atol=1e-12)
    assert result.reason.values.tolist() == [0, 0, BITS["outside_light_cone"]]
    assert result.reflectance[2].isnull().all()
    assert "theta" not in result.coords


@pytest.mark.parametrize(
    ("study", "reflectance"),
    [
        (array_study(film("bead", 50)), 1),
        (array_study(bottom="air", materials={"bead": {"index": "2+0.1j"}}), 1),
        (array_study(slide(), bottom="air"), 1),
        (array_study(film("air", 50), bottom="air"), 0),
    ],
)
def test_grazing_light_has_its_limit(study, reflectance):
    result = solve(changed(study, sweep={"theta": [-90, 89.999, 90]}))
    assert (result.status == 1).all()
    assert (result.reflectance[::2] == reflectance).all()
    assert (result.absorptance[::2] == 0).all()
    np.testing.assert_allclose(result.reflectance[1], reflectance, atol=0.01)
