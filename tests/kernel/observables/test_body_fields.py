"""Fields in and around bodies of revolution, against the absorbed power, the boundary conditions and a sphere's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fields_helpers import FREE, directions, fields, gauss, heat, jumps, product, turn
from patterns import disk
from structures import array_study, film, solve, sphere

UP = np.array([0.0, 0, 1])
OBLIQUE = {"wavelength": 620, "theta": 25, "phi": 20}
OUTWARDS = np.column_stack([np.cos(np.arange(7)), np.sin(np.arange(7)), np.zeros(7)])


@pytest.mark.parametrize(
    ("material", "radius", "height", "pitch"),
    [({"epsilon": 6 + 0.5j, "mu": 1.1, "kappa": 0.1}, 110, 90, 400), ({"epsilon": -9.4 + 1.5j}, 50, 30, 900)],
    ids=["chiral", "gold"],
)
def test_a_disk_on_glass_holds_the_heat_and_meets_the_field_outside(material, radius, height, pitch):
    sections = {"materials": {"bead": material}, "lattice": {"pitch": pitch}, "numerics": FREE, "sweep": OBLIQUE}
    study = array_study(film("air", height, disk(radius, height)), **sections)
    (rho, z, phi), weights = product(gauss(0, radius, 20), gauss(-height, 0, 12), turn(10))
    inside = np.column_stack([rho * np.cos(phi), rho * np.sin(phi), z])
    found = heat(study, inside, weights * rho, material["epsilon"].imag, pitch)
    np.testing.assert_allclose(found, solve(study).absorptance, rtol=3e-3)
    shares = np.linspace(0.1, 0.85, 7)[:, None]
    wall, face, substrate = radius * OUTWARDS - height * shares * UP, radius * shares * OUTWARDS, -height * UP
    places = np.concatenate([wall, face, face + substrate, radius * (0.9 + 3 * shares) * OUTWARDS + substrate])
    assert jumps(study, places + np.array([pitch, 0, 0]), np.concatenate([OUTWARDS, np.tile(UP, (21, 1))])).max() < 0.01


def test_a_sphere_given_as_an_outline_has_the_fields_of_a_sphere_on_films():
    round_body = {"shape": "spheroid", "radius_xy": 90, "radius_z": 90, "material": "bead"}
    angles = np.linspace(0, np.pi, 400)
    outline = {"shape": "revolution", "outline": (90 * np.column_stack([np.sin(angles), np.cos(angles)])).tolist()}
    places = directions(60) * np.linspace(0, 260, 60)[:, None] - 100 * UP
    expected, *others = (
        fields(array_study(film("air", 200, each), film("bead", 40), numerics=FREE, sweep=OBLIQUE), places)
        for each in (sphere(90), round_body, outline | {"material": "bead"})
    )
    for found in others:
        errors = np.abs(np.array([found.E - expected.E, found.H - expected.H])).max(axis=(0, 2, 3))
        # As the check of the fields promises: the few places at the contact settle last.
        assert np.quantile(errors, 0.95) < 0.01 and errors.max() < 0.02


def test_a_tilted_cone_in_a_crystal_meets_the_field_outside():
    angles, sizes = [30, 50, 10], {"radius_bottom": 80, "radius_top": 40, "height": 100}
    cone = {"shape": "cone", **sizes, "material": "bead", "rotation": angles}
    block = {"repeat": 5, "shift": [100, 0], "layers": [film("air", 400, cone)]}
    study = array_study(block, numerics=FREE, sweep=OBLIQUE)
    rise = np.linspace(-35, 35, 7)[:, None]
    places = np.concatenate([(60 - 0.4 * rise) * OUTWARDS + rise * UP, 50 * OUTWARDS - 50 * UP])
    normals = np.concatenate([(OUTWARDS + 0.4 * UP) / np.hypot(1, 0.4), np.tile(UP, (7, 1))])
    places, normals = (Rotation.from_euler("ZYZ", angles, degrees=True).apply(each) for each in (places, normals))
    assert jumps(study, places + np.array([200, 0, -1000]), normals).max() < 0.01


def test_fields_around_a_ring_are_those_of_the_fourier_modal_method():
    ring = {"shape": "ring", "radius": 130, "inner_radius": 60, "height": 80, "material": "glass"}
    places = [[0, 0, -40], [20, 10, 5], [95, 0, -40], [0, 95, -100], [200, 30, -60], [60, 60, 25]]
    first, second = (
        fields(array_study(film("air", 80, ring) | {"method": method}, numerics=FREE | {"g_max": g_max}), places)
        for method, g_max in (("multipole", None), ("fourier", 0.27))
    )
    np.testing.assert_allclose(np.array([first.E, first.H]), np.array([second.E, second.H]), atol=0.015)


def test_the_near_field_of_a_small_sphere_survives_a_high_degree():
    few, many = (
        fields(array_study(film("air", 300, sphere(10)), numerics={"lmax": lmax}), [[11, 0, -150], [0, 3, -138]])
        for lmax in (4, 14)
    )
    np.testing.assert_allclose(few.E, many.E, atol=1e-5)
