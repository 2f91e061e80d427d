"""Every shortcut against the plain Q-matrix method."""

import numpy as np
import pytest

from metasweep._study import resolve
from metasweep_solver._memo import forgetful
from metasweep_solver._multilayer import multilayer_of
from metasweep_solver.layers._plain import PlainSolver
from metasweep_solver.layers.repeats import _doubling
from metasweep_solver.structure._problem import take
from metasweep_solver.symmetry._detection import structure_symmetry
from structures import array_study, changed, film, over_seeds, random_study, solve, sphere

ANGLES = {"theta": [0, 27, -27], "phi": [0, 30, 45, 90, 105, 345]}
HEXAGONAL = {"pitch": 500, "angle": 60}
TRIANGLE = [[130 * np.cos(angle), 130 * np.sin(angle), 0] for angle in np.radians([30, 150, 270])]
CHIRAL = {"bead": {"epsilon": 6, "kappa": 0.1}}


def cylinder(**more):
    return {"shape": "cylinder", "radius": 110, "height": 120, "material": "bead", **more}


def layer(*particles):
    return film("air", 340, *particles)


def pinwheel():
    return [cylinder(radius=30, position=place, rotation=[120 * i, 50, 0]) for i, place in enumerate(TRIANGLE)]


def opal(shift, **lattice):
    return array_study({"repeat": 3, "shift": shift, "layers": [layer(sphere(150))]}, lattice=lattice)


# The study, and the order of its rotation axis and whether it has a mirror.
STRUCTURES = {
    "square": (array_study(layer(cylinder(position=[37, 11, 20]))), 4, True),
    "hexagonal": (array_study(layer(cylinder()), lattice=HEXAGONAL), 6, True),
    "rhombic": (array_study(lattice={"angle": 75}), 2, True),
    "rectangular": (array_study(lattice={"aspect": 1.3}), 2, True),
    "oblique": (array_study(lattice={"aspect": 1.2, "angle": 70}), 2, False),
    "skewed basis": (array_study() | {"lattice": {"vectors": [[400, 300], [500, 1000]]}}, 4, True),
    "chiral particle": (array_study(materials=CHIRAL), 4, False),
    "chiral substrate": (array_study(materials={"glass": {"index": 1.5, "kappa": 0.05}}, lattice=HEXAGONAL), 6, False),
    "lying": (array_study(layer(cylinder(rotation=[45, 90, 0]))), 2, True),
    "leaning": (array_study(layer(cylinder(rotation=[90, 40, 0]))), 1, True),
    "centred": (array_study(layer(sphere(120), sphere(70, position=[250, 250, 30]))), 4, True),
    "dimer": (array_study(layer(sphere(80, position=[-100, 0, 0]), sphere(80, position=[100, 0, 0]))), 2, True),
    "trimer": (array_study(layer(*(sphere(70, position=place) for place in TRIANGLE)), lattice=HEXAGONAL), 3, True),
    "pinwheel": (array_study(layer(*pinwheel()), lattice=HEXAGONAL), 3, False),
    "fcc (001)": (opal([250, 250]), 4, True),
    "fcc (111)": (opal([250, 250 / np.sqrt(3)], **HEXAGONAL), 3, True),
    "on a mirror": (
        array_study(layer(sphere(120)), {"repeat": 4, "layers": [film("bead", 60), film("air", 90)]}),
        4,
        True,
    ),
    "nearly square": (array_study(lattice={"aspect": 1 + 1e-8}), 2, True),
    "nearly right-angled": (array_study(lattice={"aspect": 1.3, "angle": 90 + 1e-7}), 2, False),
    "nearly achiral": (array_study(materials={"bead": {"epsilon": 6, "kappa": 1e-9}}), 4, False),
    "nearly upright": (array_study(layer(cylinder(rotation=[20, 1e-7, 0]))), 1, False),
    "nearly centred": (array_study(layer(sphere(120), sphere(70, position=[250 + 1e-6, 250 - 3e-6, 0]))), 1, False),
    "nearly partners": (
        array_study(layer(sphere(80, position=[-90, 50, 0]), sphere(80 + 1e-7, position=[90, -50, 0]))),
        1,
        False,
    ),
    "nearly fcc": (opal([250 + 1e-6, 250]), 1, True),
}


def assert_as_plain(study):
    result, resolved = solve(study), resolve(study)
    problem, numerics = resolved.problem(), study["numerics"]
    plain = [
        PlainSolver(take(problem, [p]), numerics["lmax"], numerics["g_max"]).efficiencies() for p in range(problem.size)
    ]
    for name, expected in zip(("reflectance", "transmittance"), np.swapaxes(plain, 0, 1), strict=True):
        np.testing.assert_allclose(result[name].values.reshape(-1, 4), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_symmetry_is_found_and_changes_nothing(name):
    study, order, has_mirror = STRUCTURES[name]
    found = structure_symmetry(multilayer_of(resolve(study).problem(), 3, forgetful))
    assert (found.order[0], np.isfinite(found.mirror[0])) == (order, has_mirror)
    side = "bottom" if len(name) % 2 else "top"
    assert_as_plain(changed(study, sweep=ANGLES, illumination={"side": side}))


@pytest.mark.parametrize("name", ["hexagonal", "rhombic", "leaning", "trimer", "fcc (001)", "chiral particle"])
@pytest.mark.parametrize("side", ["top", "bottom"])
def test_every_output_is_that_of_a_slightly_disturbed_structure(name, side):
    study = changed(STRUCTURES[name][0], sweep=ANGLES | {"wavelength": 430}, illumination={"side": side})
    study["materials"]["lossy"] = {"epsilon": 2 + 0.2j}
    study["layers"].insert(-1, film("lossy", 70))
    disturbed = changed(study, layers=[study["layers"][0], film("air", 0, sphere(1e-3, position=[211, 97, 1]))])
    disturbed["layers"] += study["layers"][1:]
    for quantities in (["orders", "amplitudes"], ["amplitudes", "layer_absorptance", "helicity_density"]):
        found, expected = (solve(changed(each, output={"quantities": quantities})) for each in (study, disturbed))
        expected = expected.drop_isel(layer=1) if "layer" in expected.dims else expected
        for variable in found.data_vars:
            np.testing.assert_allclose(found[variable], expected[variable], atol=1e-10, err_msg=variable)


@over_seeds(15)
def test_random_structures(rng):
    assert_as_plain(random_study(rng))


@pytest.mark.parametrize("shift", [[0, 0], [250, 250], [250 + 1e-6, 250]])
@pytest.mark.parametrize("height", [0, 1e-6])
def test_doubling_with_and_without_a_glide_plane(shift, height):
    block = {"repeat": 11, "shift": shift, "layers": [layer(sphere(150, position=[0, 0, height]))]}
    assert_as_plain(array_study(block, sweep={"theta": [0, 20], "phi": [0, 17]}))


def test_a_sweep_in_which_the_symmetry_comes_and_goes():
    sweep = {"x": [250, 240, 0], "angle": [90, 60, 81], "kappa": [0, 0.1], "theta": [0, 20]}
    particles = layer(sphere(100), sphere(60, position=["x", 250, 0]))
    assert_as_plain(
        array_study(
            particles, sweep=sweep, lattice={"angle": "angle"}, materials={"bead": {"epsilon": 6, "kappa": "kappa"}}
        )
    )


def test_lattices_that_share_a_mirror_line_and_their_labels_but_not_its_action():
    rows = {"rectangular": {"a": 500, "b": 0, "c": 0, "d": 520}, "rhombic": {"a": 370, "b": 350, "c": 370, "d": -350}}
    study = array_study(sweep={"cell": rows, "theta": [0, 20]}, numerics={"g_max": 0.014})
    assert_as_plain(study | {"lattice": {"vectors": [["cell.a", "cell.b"], ["cell.c", "cell.d"]]}})


def test_particles_of_different_degrees():
    molecule = {
        "shape": "molecule",
        "electric": [4e6, 2e6, 1e6],
        "mixed": 3e5,
        "static": True,
        "position": [250, 0, 40],
    }
    assert_as_plain(array_study(layer(molecule, sphere(120)), sweep={"theta": [0, 20]}))


def test_particles_swept_in_one_environment():
    sweep = {"radius": [50, 90, 140], "wavelength": [450, 700], "epsilon": [2, 5, 9]}
    assert_as_plain(array_study(layer(sphere("radius")), sweep=sweep, materials={"bead": {"epsilon": "epsilon"}}))


def test_an_order_that_nearly_grazes():
    """Here the fast path has stand-in waves, and the plain one is still accurate."""
    particles = layer(sphere(100, position=[0, 0, 40]), sphere(60, position=[200, 90, -70]))
    sweep = {"wavelength": [500 * (1 + 4e-4), 500 * (1 - 4e-4)], "theta": [0, 1e-3]}
    assert_as_plain(array_study(particles, film("glass", 50), film("air", 900), sweep=sweep))


@pytest.mark.parametrize(("theta", "side"), [(0, "top"), (0, "bottom"), (20, "top")])
def test_many_particles_in_each_of_a_few_environments(theta, side):
    sweep = {"wavelength": [450, 700], "radius": [60, 130], "epsilon": np.linspace(2, 9, 65), "theta": theta, "phi": 17}
    materials = {"bead": {"epsilon": "epsilon"}, "glass": {"index": 1.5, "kappa": 0.05}}
    study = array_study(film("glass", 80), layer(sphere("radius")), materials=materials, sweep=sweep)
    assert_as_plain(changed(study, numerics={"lmax": 2, "g_max": 0.015}, illumination={"side": side}))


@pytest.mark.parametrize("count", [16, 39])
@pytest.mark.parametrize("host", [{"index": 1}, {"index": 1.2 + 0.01j, "kappa": 0.05}])
def test_a_crystal_through_which_few_waves_pass(count, host, monkeypatch):
    ranks, factor = [], _doubling.thin_factors
    monkeypatch.setattr(_doubling, "thin_factors", lambda *given: ranks.append(found := factor(*given)) or found)
    block = {"repeat": count, "shift": [170, 60], "layers": [film("host", 700, sphere(200))]}
    sweep = {"wavelength": [560, 1100], "theta": [0, 25], "phi": 17}
    assert_as_plain(array_study(block, sweep=sweep, materials={"host": host}, numerics={"lmax": 2, "g_max": 0.04}))
    assert any(ranks)


@pytest.mark.parametrize(
    ("period", "has_inversion"),
    [
        ([layer(sphere(130, position=[37, 11, 0]))], True),
        ([layer(cylinder(rotation=[20, 50, 0]))], True),
        ([layer(sphere(100)), film("glass", 60), layer(sphere(100, position=[90, -40, 0]))], True),
        ([layer(sphere(130, position=[0, 0, 20]))], False),
        ([layer(sphere(60), sphere(80, position=[200, 50, 0]))], False),
        ([layer(sphere(130, "chiral"))], False),
        ([film("chiral", 340, sphere(130))], False),
    ],
)
@pytest.mark.parametrize(("side", "lmax"), [("top", 2), ("bottom", 2), ("top", 4)])
def test_a_crystal_with_a_centre_of_inversion(period, has_inversion, side, lmax, monkeypatch):
    """One sheet has fewer multipoles than waves at the lower lmax, and more at the higher."""
    calls, double = [], _doubling.doubled_with_inversion
    monkeypatch.setattr(_doubling, "doubled_with_inversion", lambda *given: calls.append(1) or double(*given))
    block, sweep = (
        {"repeat": 11, "shift": [170, 60], "layers": period},
        {"wavelength": [560, 1100], "theta": 25, "phi": 17},
    )
    materials = {"bead": {"epsilon": 6 + 0.1j}, "chiral": CHIRAL["bead"]}
    study = array_study(block, sweep=sweep, materials=materials)
    assert_as_plain(changed(study, illumination={"side": side}, numerics={"lmax": lmax}))
    assert bool(calls) == has_inversion


def test_an_opaque_crystal_keeps_the_digits_of_its_tiny_transmittance():
    block = {"repeat": 48, "shift": [170, 60], "layers": [film("air", 500, sphere(230))]}
    materials, numerics = {"bead": {"index": 2 + 1j}}, {"lmax": 2, "g_max": 0.04}
    study = array_study(block, sweep={"theta": 25, "phi": 17}, materials=materials, numerics=numerics)
    expected = PlainSolver(resolve(study).problem(), **numerics).efficiencies()[1]
    assert expected.max() < 1e-20
    np.testing.assert_allclose(solve(study).transmittance, expected, rtol=1e-9)
