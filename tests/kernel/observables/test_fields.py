"""Fields among and inside particles, against the absorbed power, the boundary conditions and one another."""

import numpy as np
import pytest

import metasweep
from fields_helpers import FREE, ball, directions, fields, gauss, heat, jumps, product
from structures import array_study, changed, film, solve, sphere


@pytest.mark.parametrize("wavelength", [620, 500])
def test_a_layered_chiral_sphere_holds_the_heat_and_meets_the_field_outside(wavelength):
    materials = {"core": {"epsilon": -8 + 1j}, "shell": {"epsilon": 4 + 0.4j, "kappa": 0.1}}
    bead = {"shape": "sphere", "radii": [50, 110], "materials": ["core", "shell"], "position": [30, 0, -10]}
    sweep = {"wavelength": wavelength, "theta": 0 if wavelength == 500 else 25, "phi": 10}
    study = array_study(film("air", 260, bead), materials=materials, numerics=FREE, sweep=sweep)
    centre = np.array([30, 0, -140])
    core, shell = ball(0, 50), ball(50, 110)
    places, weights = np.concatenate([core[0], shell[0]]) + centre, np.concatenate([core[1], 0.4 * shell[1]])
    np.testing.assert_allclose(heat(study, places, weights, 1, 500), solve(study).absorptance, rtol=2e-3)
    normals = directions(60)
    for radius in (50, 110):
        assert jumps(study, centre + np.array([500, -1000, 0]) + radius * normals, normals).max() < 3e-3


@pytest.mark.parametrize("wavelength", [620, 400 * 1.3])
def test_fields_are_continuous_through_the_sheets_of_a_dense_shifted_crystal(wavelength):
    plane = film("host", 220, sphere(125), sphere(40, position=[200, 0, 25]))
    block = {"repeat": 10**4, "shift": [200, 200], "layers": [plane]}
    materials = {"host": {"index": 1.3, "kappa": 0.03 * (wavelength == 620)}, "bead": {"index": 1.7}}
    sections = {"materials": materials, "lattice": {"pitch": 400}, "numerics": {"lmax": 6, "g_max": 0.07}}
    sweep = {"wavelength": wavelength, "theta": 20 * (wavelength == 620)}
    study = array_study(film("host", 30), block, film("host", 30), sweep=sweep, **sections)
    normals, top = directions(40), -30 - 220 * 5001
    assert jumps(study, np.array([200, 200, top - 110]) + 125 * normals, normals).max() < 0.01
    flat = np.array([[x, 37, top - z] for x in (20, 150, 390) for z in (0, 97.5, 220)])
    assert jumps(study, flat, np.tile([0.0, 0, 1], (len(flat), 1))).max() < 1e-5


def test_fields_close_above_a_particle_do_not_hang_on_the_orders():
    study = array_study(film("air", 240, sphere(120)), bottom="air", numerics={"lmax": 8})
    few, many = (fields(changed(study, numerics={"g_max": g}), [[0, 0, 5], [200, 0, -120]]) for g in (0.02, 0.1))
    np.testing.assert_allclose(few.E, many.E, atol=1e-9)


def test_unconverged_fields_are_pointed_out():
    study = array_study(film("air", 400, sphere(190)), numerics={"lmax": 2})
    with pytest.warns(metasweep.AccuracyWarning, match="fields have not converged"):
        assert metasweep.fields(study, [[0, 0, -20]]).error_estimate > 0.01


def test_fields_are_nan_only_within_a_given_tmatrix():
    given = {"shape": "tmatrix", "tmatrix": -0.1 * np.eye(6), "basis": "helicity", "radius": 80}
    study = array_study({"repeat": 10**6, "layers": [film("air", 300, given)]})
    places = [[0, 0, -69], [0, 0, -71], [81, 0, -150], [500, 79, -150], [0, 0, -3e7 - 150]]
    assert np.isnan(fields(study, places).E.values[:, 0, 0]).tolist() == [False, True, False, True, True]
    with pytest.raises(metasweep.InputError, match="shape"):
        metasweep.fields(study, [0, 0])


def test_fields_are_had_off_the_grid_and_refused_where_there_is_no_phase():
    study = array_study(sweep={"wavelength": [600, 700]})
    between = fields(study, [[0, 0, -150]], wavelength=620)
    np.testing.assert_allclose(between.E, fields(array_study(), [[0, 0, -150]]).E, atol=1e-13)
    with pytest.raises(metasweep.InputError, match=r"layers\[1\].coherent"):
        metasweep.fields(array_study(film("glass", 1e6) | {"coherent": False}), [[0, 0, 0]])


def test_a_brick_holds_the_heat_and_meets_the_field_outside():
    brick = {"shape": "box", "size_x": 220, "size_y": 140, "height": 120, "material": "bead", "position": [40, 0, 0]}
    sections = {"materials": {"bead": {"epsilon": 4 + 0.5j}}, "lattice": {"pitch": 400}, "numerics": FREE}
    study = array_study(film("air", 120, brick), sweep={"wavelength": 650, "theta": 15, "phi": 30}, **sections)
    places, weights = product(gauss(-70, 150, 16), gauss(-70, 70, 16), gauss(-120, 0, 10))
    np.testing.assert_allclose(
        heat(study, np.column_stack(places), weights, 0.5, 400), solve(study).absorptance, rtol=0.01
    )
    walls = np.array([[150, 10, -50], [20, -70, -70], [60, 10, 0], [10, 0, -120]])
    assert jumps(study, walls, np.eye(3)[[0, 1, 2, 2]]).max() < 0.02


@pytest.mark.parametrize(
    ("sweep", "shape"),
    [
        ({"theta": 0, "phi": 20}, {"shape": "box", "size_x": 200, "size_y": 120}),
        ({"theta": 20, "phi": 90}, {"shape": "box", "size_x": 200, "size_y": 120}),
        ({"theta": 0, "phi": 20}, {"shape": "box", "size_x": 200, "size_y": 200}),
    ],
)
def test_the_fields_of_a_symmetric_pattern_are_those_of_a_slightly_disturbed_one(sweep, shape):
    def found(nudge):
        brick = shape | {"height": 100, "material": "bead", "position": [30, 50, 0]}
        speck = {
            "shape": "box",
            "size_x": 1e-3,
            "size_y": 2e-3,
            "height": 100,
            "material": "bead",
            "position": [220, 190, 0],
        }
        block = {"repeat": 3, "shift": [250, 250], "layers": [film("air", 100, brick, *[speck] * nudge)]}
        return fields(array_study(block, sweep=sweep, numerics={"g_max": 0.05}), directions(30) * 300 - [0, 0, 150])

    np.testing.assert_allclose(found(0).E, found(1).E, atol=1e-3)
