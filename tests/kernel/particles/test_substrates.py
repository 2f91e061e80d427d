"""Bodies of revolution by finite elements, alone and on films, against Mie theory, laws and the other methods."""

import numpy as np
import pytest

import metasweep
from fields_helpers import FREE
from metasweep_solver.convergence import _windows
from patterns import assert_alike, disk
from structures import array_study, changed, film, over_seeds, solve, sphere

OBLIQUE = {"wavelength": 620, "theta": [0, 25], "phi": 20}


def ball(radius, corners=4000):
    """A sphere as a polygon, whose chords cut off as much as they add."""
    angles = np.linspace(0, np.pi, corners + 1)
    outline = radius * (1 + (np.pi / corners) ** 2 / 12) * np.column_stack([np.sin(angles), np.cos(angles)])
    return {"shape": "revolution", "outline": outline.tolist(), "material": "bead"}


def cone(bottom, top, height, material="bead", **more):
    sizes = {"radius_bottom": bottom, "radius_top": top, "height": height}
    return {"shape": "cone", **sizes, "material": material, **more}


def converged(*layers, tolerance=1e-3, **sections):
    result = solve(array_study(*layers, **{"sweep": OBLIQUE} | sections, numerics=FREE | {"tolerance": tolerance}))
    assert (result.status == 1).all()
    return result


@pytest.mark.parametrize("material", [{"epsilon": 6}, {"epsilon": -9 + 1j}, {"epsilon": 4, "mu": 1.3, "kappa": 0.2}])
def test_a_sphere_given_as_an_outline_has_the_tmatrix_of_mie_theory(material):
    found, expected = (
        metasweep.tmatrix(array_study(film("air", 300, each), materials={"bead": material}), lmax=4)
        for each in (ball(100), sphere(100))
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_a_substrate_of_the_hosts_material_changes_nothing():
    materials = {"same": {"index": 1}, "nearly": {"index": 1 + 1e-7}}
    alone, same, nearly = (
        converged(film("air", 90, cone(120, 80, 90)), *films, bottom=bottom, materials=materials, tolerance=1e-4)
        for films, bottom in (((), "air"), ((film("same", 30),), "same"), ((), "nearly"))
    )
    assert_alike(alone, same)
    assert_alike(alone, nearly, 1e-4)


@over_seeds(2)
def test_a_lossless_array_on_a_waveguide_conserves_energy_and_is_reciprocal(rng):
    first, second = cone(rng.uniform(70, 100), 50, 80), disk(50, 60, position=[210, rng.uniform(50, 150), -10])
    azimuth = rng.uniform(0, 180)
    result = converged(
        film("air", 80, first, second),
        film("guide", rng.uniform(80, 200)),
        materials={"guide": {"index": 2.1}},
        sweep={"wavelength": rng.uniform(560, 800), "theta": rng.uniform(5, 40), "phi": [azimuth, azimuth + 180]},
        output={"quantities": ["amplitudes"]},
    )
    np.testing.assert_allclose(result.absorptance, 0, atol=1e-7)
    there, back = np.abs(result.reflection_amplitude.transpose("phi", ...).values)
    np.testing.assert_allclose(there, back.T, atol=1e-3)


@pytest.mark.parametrize("bead", [6, -9.4 + 1.5j])
def test_results_do_not_depend_on_the_window(bead, monkeypatch):
    def found():
        layers = film("air", 50, disk(90, 50)), film("guide", 100)
        return converged(*layers, materials={"bead": {"epsilon": bead}, "guide": {"index": 2}})

    usual, least_edge = found(), _windows.least_edge
    monkeypatch.setattr(
        "metasweep_solver.convergence._embedding.least_edge",
        lambda *given: (1.5 * least_edge(*given)[0], least_edge(*given)[1]),
    )
    wider = found()
    assert (wider.g_max_used > 1.3 * usual.g_max_used).all()
    assert_alike(usual, wider, 2e-4)


def test_a_sphere_near_a_film_is_the_same_with_its_image_in_its_tmatrix():
    found, expected = (
        converged(film("air", 210, each), film("bead", 60), tolerance=1e-4) for each in (ball(100, 400), sphere(100))
    )
    assert_alike(found, expected, 1e-4)


def test_a_hanging_cone_lit_from_below_is_a_standing_one_lit_from_above():
    materials = {"coat": {"index": 2 + 0.1j}}
    standing = converged(film("air", 70, cone(110, 0, 70)), film("coat", 40), materials=materials)
    for hanging in (cone(0, 110, 70), cone(110, 0, 70, rotation=[0, 180, 0])):
        layers, light = (film("coat", 40), film("air", 70, hanging)), {"side": "bottom"}
        found = converged(*layers, top="glass", bottom="air", materials=materials, illumination=light)
        assert_alike(found.sel(polarization=["te", "tm"]), standing.sel(polarization=["te", "tm"]), 2e-4)


@over_seeds(5)
def test_both_methods_agree_on_disks_and_holes(rng):
    solid = {"index": complex(rng.uniform(1.6, 2.4), rng.choice([0, 0.05])), "kappa": rng.choice([0, 0.05])}
    body, host = rng.permutation(["solid", "air"]).tolist()
    height, materials = rng.uniform(60, 140), {"solid": solid, "coat": {"index": 1.8 + 0.1j}}
    layer = film(host, height, disk(rng.uniform(70, 130), height, body))
    sections = {"materials": materials, "lattice": {"pitch": 400}, "sweep": {"wavelength": rng.uniform(620, 900)}}
    sections["output"] = {"quantities": ["orders", "layer_absorptance"]}
    first, second = (converged(layer | {"method": m}, film("coat", 30), **sections) for m in ("multipole", "fourier"))
    names = ("reflectance", "transmittance", "layer_absorptance", "order_transmittance")
    assert_alike(first, second, float(first.error_estimate + second.error_estimate), names)


def test_a_repeated_block_of_disks_is_its_copies_written_out():
    period = [film("air", 60, disk(100, 60)), film("glass", 250)]
    sweep = {"wavelength": 800}
    assert_alike(converged({"repeat": 4, "layers": period}, sweep=sweep), converged(*period * 4, sweep=sweep), 1e-3)


def test_with_both_numbers_pinned_a_cylinder_takes_its_free_tmatrix():
    study = array_study(film("air", 100, disk(120, 100)), numerics={"lmax": 5, "g_max": 0.02})
    given = {"shape": "tmatrix", "tmatrix": metasweep.tmatrix(study, lmax=5).values.squeeze(), "basis": "helicity"}
    assert_alike(solve(study), solve(changed(study, layers=array_study(film("air", 100, given))["layers"])), 1e-9)
