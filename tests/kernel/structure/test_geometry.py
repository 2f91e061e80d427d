"""What is impossible, what is doubtful, and that neither spoils the other points."""

import numpy as np
import pytest

import metasweep
from metasweep._reasons import BITS
from metasweep._study import resolve
from metasweep_solver import impossible
from structures import array_study, changed, film, solve, sphere


def reasons(study):
    result = solve(study)
    assert ((result.status == 3) == result.reflectance.isnull().all("polarization")).all()
    assert ((result.status == 1) == (result.reason == 0)).all()
    ignored = BITS["unphysical"] | BITS["beyond_plateau"] | BITS["tmatrix_unconverged"]
    return [
        " ".join(name for name, bit in BITS.items() if value & bit & ~ignored)
        for value in result.reason.values.tolist()
    ]


def body(shape, **more):
    return {"shape": shape, "material": "bead", **more}


def test_spheres_may_touch_but_not_overlap():
    study = array_study(film("air", 600, sphere("r")), sweep={"r": [-1, 249, 250, 250.01]})
    assert reasons(study) == ["invalid_geometry", "", "", "overlap"]


def test_the_nearest_neighbour_need_not_be_a_lattice_vector_as_given():
    study = array_study(film("air", 600, sphere("r")), sweep={"r": [129, 130]}, lattice={"angle": 30})
    assert reasons(study) == ["", "overlap"]


def test_particles_of_one_cell_overlap_across_its_edge():
    layer = film("air", 300, sphere(100), sphere(100, position=["x", 0, 0]))
    assert reasons(array_study(layer, sweep={"x": [0, 250, 301, 1250]})) == ["overlap", "", "overlap", ""]


def test_a_particle_may_reach_into_its_own_material_only():
    study = array_study(film("air", 200, sphere(120, position=[0, 0, "z"])), sweep={"z": [19, 20, 90]})
    assert reasons(study) == ["crosses_interface", "", ""]
    study = array_study(film("air", 200, sphere(120)), film("air", "d"), sweep={"d": [19, 20, -1]})
    assert reasons(study) == ["crosses_interface", "", "invalid_geometry"]


def test_a_tilted_cylinder_reaches_further():
    layer = film("air", 100, body("cylinder", radius=150, height=100, rotation=[0, "tilt", 0]))
    assert reasons(array_study(layer, sweep={"tilt": [0, 1, 180]})) == ["", "crosses_interface", ""]


@pytest.mark.parametrize(
    ("particle", "contact"),
    [
        (body("cylinder", radius=150, height=200), 300),
        (body("spheroid", radius_xy=100, radius_z=190), 200),
        (body("cylinder", radius=60, height=400, rotation=[45, 90, 0]), 400 / np.sqrt(2)),
    ],
)
def test_other_shapes_are_flagged_before_they_touch(particle, contact):
    sweep = {"pitch": [contact * 0.9999, contact, 430]}
    study = array_study(film("air", 500, particle), sweep=sweep, lattice={"pitch": "pitch"})
    assert reasons(study) == ["overlap", "close_neighbours", ""]


def test_a_close_packed_opal_is_possible_and_a_denser_one_is_not():
    plane = film("air", "spacing * 500 / sqrt(2)", sphere(250))
    block = {"repeat": 1000, "shift": [250, 250], "layers": [plane]}
    assert reasons(array_study(block, bottom="air", sweep={"spacing": [1, 0.999]})) == ["", "overlap"]


def test_the_last_copy_of_a_block_meets_the_layer_after_it():
    plane = film("air", 150, sphere(100))
    block = {"repeat": "count", "shift": [250, 0], "layers": [plane]}
    study = array_study(block, plane, bottom="air", sweep={"count": [1, 2, 1000, 1001]})
    assert reasons(study) == ["overlap", "", "", "overlap"]


def test_a_study_with_no_possible_point_is_refused():
    with pytest.raises(metasweep.InputError, match="overlap"):
        metasweep.solve(array_study(film("air", 900, sphere("r")), sweep={"r": [300, 400]}))


def test_a_pinned_g_max_that_drops_a_propagating_order_warns():
    study = array_study(sweep={"wavelength": [400, 620], "theta": [0, 30]}, numerics={"g_max": 0.01})
    with pytest.warns(metasweep.AccuracyWarning, match="g_max drops"):
        result = metasweep.solve(study)
    assert result.status.values.tolist() == [[2, 2], [1, 2]]


def test_a_pinned_g_max_beyond_the_plateau_warns():
    layer = film("air", 100, body("cylinder", radius=150, height=100))
    study = array_study(layer, sweep={"g": [0.03, 0.07]}, numerics={"lmax": 8, "g_max": "g"})
    with pytest.warns(metasweep.AccuracyWarning, match="plateau"):
        assert metasweep.solve(study).status.values.tolist() == [1, 2]


def test_negative_absorption_is_flagged_unless_a_medium_has_gain():
    molecule = {"shape": "molecule", "electric": 3e7}
    assert solve(array_study(film("air", 300, molecule))).reason == BITS["unphysical"]
    assert solve(array_study(film("air", 300, molecule | {"static": True}))).status == 1
    amplifier = solve(array_study(materials={"bead": {"epsilon": 6 - 0.5j, "gain": True}}))
    assert amplifier.status == 1
    assert amplifier.absorptance.max() < -0.01


def test_a_point_at_which_the_solver_raises_fails_alone(monkeypatch):
    from metasweep_solver import _solution

    def fragile(problem, *arguments, sound=_solution.assess):
        if (problem.theta == 0).any():
            raise np.linalg.LinAlgError("Singular matrix")
        return sound(problem, *arguments)

    study = array_study(sweep={"theta": [-5, 0, 5, 10, 15]})
    expected = solve(changed(study, sweep={"theta": [-5, 5, 10, 15]}))
    monkeypatch.setattr(_solution, "assess", fragile)
    with pytest.warns(metasweep.AccuracyWarning, match="Singular matrix"):
        result = metasweep.solve(study)
    assert result.reason.values.tolist() == [0, BITS["solver_failed"], 0, 0, 0]
    np.testing.assert_allclose(result.reflectance.drop_sel(theta=0), expected.reflectance, atol=1e-13)


def test_a_geometry_is_not_mistaken_for_an_earlier_one_with_the_same_numbers():
    def crosses(particle, below):
        problem = resolve(array_study(film("air", 100, particle), film(below, 100))).problem()
        return impossible(problem)["crosses_interface"].item()

    cylinder = body("cylinder", radius=100, height=80, position=[0, 0, -5])
    spheroid = body("spheroid", radius_xy=100, radius_z=80, position=[0, 0, -5])
    for _ in range(2):
        assert [crosses(cylinder, "glass"), crosses(spheroid, "glass"), crosses(spheroid, "air")] == [
            False,
            True,
            False,
        ]
