"""What holds for patterned layers at any number of orders."""

import copy

import numpy as np
import pytest

from metasweep_solver.layers.patterned import _pieces
from patterns import ELL, assert_alike, box, disk, ellipse, pattern_study, patterned, prism, random_pattern
from structures import all_particles, changed, film, over_seeds, solve, sphere

AMPLITUDES = {"quantities": ["amplitudes"]}
JONES = ("reflection_amplitude", "transmission_amplitude")
ANGLES = {"theta": [0, 25], "phi": [0, 35]}
STRANGE = {"bead": {"epsilon": 5 + 0.2j, "mu": 1.3 + 0.05j, "kappa": 0.15 + 0.01j}}


@pytest.mark.parametrize("chiral", [False, True])
@over_seeds(4)
def test_energy_is_conserved(chiral, rng):
    assert abs(solve(random_pattern(rng, lossy=False, chiral=chiral)).absorptance).max() < 1e-10


@pytest.mark.parametrize("bead", [{"epsilon": 6}, {"epsilon": 12 + 1j, "mu": 1.3}, {"epsilon": -15 + 1j}])
@pytest.mark.parametrize("hole", [False, True])
def test_series_and_modes_give_the_same(bead, hole, monkeypatch):
    body = disk(140, "h", "air" if hole else "bead")
    sweep = {"wavelength": [500, 900, 20_000], "h": [1, 200, 5000], "theta": [0, 25], "below": [1.5, 2]}
    study = pattern_study(
        patterned(body, host="bead" if hole else "air", thickness="h"),
        sweep=sweep,
        materials={"bead": bead, "glass": {"index": "below"}},
        output=AMPLITUDES,
    )
    monkeypatch.setattr(_pieces, "_FEW_ORDERS", 100)
    by_series = solve(study)
    monkeypatch.setattr(_pieces, "_FEW_ORDERS", 0)
    assert_alike(by_series, solve(study), 1e-10, JONES)


@over_seeds(3)
def test_a_lossy_pattern_absorbs_in_every_layer(rng):
    result = solve(random_pattern(rng) | {"output": {"quantities": ["layer_absorptance"]}})
    assert (result.layer_absorptance.isel(layer=[1, 2]) > 0).all()
    np.testing.assert_allclose(result.layer_absorptance.sum("layer"), result.absorptance, atol=1e-12)


@pytest.mark.parametrize("chiral", [False, True])
@over_seeds(3)
def test_reflection_is_reciprocal(chiral, rng):
    study = changed(random_pattern(rng, chiral=chiral), materials={"top": {"index": 1}}, illumination={"side": "top"})
    phi = study["sweep"]["phi"]
    found = solve(changed(study, sweep={"phi": [phi, phi + 180]}, output=AMPLITUDES)).reflection_amplitude
    there, back = (found.isel(phi=i).values for i in range(2))
    np.testing.assert_allclose(there, back.swapaxes(-1, -2) * [[1, -1], [-1, 1]], atol=1e-10)


@over_seeds(3)
def test_the_mirror_image_exchanges_the_helicities(rng):
    study = random_pattern(rng)
    image = copy.deepcopy(study)
    image["sweep"]["phi"] *= -1
    image["lattice"]["vectors"][1][1] *= -1
    for material in image["materials"].values():
        material["kappa"] *= -1
    for particle in all_particles(image):
        particle["position"][1] *= -1
        particle["rotation"][0] *= -1
        for vertex in particle.get("vertices", []):
            vertex[1] *= -1
    assert_alike(solve(study), solve(image).isel(polarization=[1, 0, 2, 3]))


@over_seeds(3)
def test_exchanging_epsilon_and_mu_exchanges_te_and_tm(rng):
    study = random_pattern(rng, chiral=bool(rng.integers(2)))
    dual = {name: each | {"epsilon": each["mu"], "mu": each["epsilon"]} for name, each in study["materials"].items()}
    assert_alike(solve(study), solve(study | {"materials": dual}).isel(polarization=[0, 1, 3, 2]))


@over_seeds(3)
def test_a_shifted_or_doubled_cell_changes_nothing(rng):
    study = random_pattern(rng, chiral=False) | {"output": AMPLITUDES}
    expected, shift = solve(study), [*rng.uniform(-900, 900, 2), 0]
    for particle in all_particles(study):
        particle["position"] = np.add(particle["position"], shift).tolist()
    assert_alike(solve(study), expected, names=("reflectance", *JONES))
    first, second = study["lattice"]["vectors"]
    particles = study["layers"][1]["particles"]
    particles += [each | {"position": np.add(each["position"], [*first, 0]).tolist()} for each in particles]
    doubled = study | {"lattice": {"vectors": [[2 * first[0], 0], second]}}
    assert_alike(solve(doubled), expected, 1e-8, names=("reflectance", *JONES))


@pytest.mark.parametrize("materials", [{}, STRANGE, {"bead": {"epsilon": -9 + 1j}}])
@pytest.mark.parametrize(
    "bodies", [[box(500, 500)], [box(500, 200), box(300, 500, position=[70, 250, 0], rotation=[90, 0, 0])]]
)
def test_boxes_that_fill_the_cell_are_a_film(bodies, materials):
    sections = {"sweep": ANGLES, "materials": materials, "output": AMPLITUDES}
    expected = solve(pattern_study(film("bead", 200), **sections))
    for numerics in ({"g_max": 0.04}, {}):
        found = solve(pattern_study(patterned(*bodies), numerics=numerics, **sections))
        assert_alike(found, expected, names=JONES)
        assert (found.status == 1).all()


ELL_IN_TWO = [box(420, 160, position=[10, -100, 0]), box(170, 220, position=[-115, 90, 0])]
TUBE = {"shape": "ring", "radius": 180, "inner_radius": 70, "height": 200, "material": "bead"}
STEPPED = {"shape": "revolution", "outline": [[0, -100], [180, -100], [180, 0], [90, 0], [90, 100], [0, 100]]}
CONE = {"shape": "cone", "radius_bottom": 180, "radius_top": 60, "height": 200, "material": "bead"}
SAME = {
    "a prism in pieces": ([patterned(prism(ELL))], [patterned(*ELL_IN_TWO)]),
    "either sense": ([patterned(prism(ELL))], [patterned(prism(ELL[::-1]))]),
    "turned over": (
        [patterned(prism(ELL, rotation=[50, 180, 20]))],
        [patterned(prism(np.multiply(ELL, [-1, 1]), rotation=[30, 0, 0]))],
    ),
    "a round ellipse": ([patterned(disk(150))], [patterned(ellipse(150, 150, rotation=[17, 0, 0]))]),
    "a filled ring": ([patterned(disk(180))], [patterned(TUBE, disk(70))]),
    "bars as grooves": ([patterned(box(500, 100))], [patterned(box(500, 400, 200, "air"), host="bead")]),
    "stacked": (
        [patterned(STEPPED | {"material": "bead"})],
        [patterned(disk(90, 100), thickness=100), patterned(disk(180, 100), thickness=100)],
    ),
    "stacked in one layer": (
        [patterned(box(100, 200, 60, position=[0, 0, 70]), box(300, 200, 100, "glass", position=[0, 0, -50]))],
        [
            patterned(box(100, 200, 60), thickness=60),
            film("air", 40),
            patterned(box(300, 200, 100, "glass"), thickness=100),
        ],
    ),
    "a cone upside down": (
        [patterned(CONE | {"rotation": [0, 180, 0]})],
        [patterned(CONE | {"radius_bottom": 60, "radius_top": 180})],
    ),
    "repeated": (
        [{"repeat": 5, "shift": [130, 40], "layers": [patterned(prism(ELL)), film("glass", 30)]}],
        [each for i in range(5) for each in (patterned(prism(ELL, position=[130 * i, 40 * i, 0])), film("glass", 30))],
    ),
    "beyond its layer": (
        [patterned(box(300, 200, 600, position=[0, 0, 150])), film("air", 50)],
        [patterned(box(300, 200, 600), thickness=600)],
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_two_descriptions_of_one_structure_agree(name):
    assert_alike(*(solve(pattern_study(*layers, sweep=ANGLES)) for layers in SAME[name]))


HEXAGONAL = {"pitch": 500, "type": "hexagonal"}
TRIANGLE = [[200 * np.cos(angle), 200 * np.sin(angle)] for angle in np.radians([0, 120, 240])]
PINWHEEL = [
    box(160, 60, position=[130 * np.cos(a), 130 * np.sin(a), 0], rotation=[np.degrees(a) + 40, 0, 0])
    for a in np.radians([0, 90, 180, 270])
]
SYMMETRIC = {
    "C4v": ([patterned(disk(150, position=[31, 17, 0]))], {}),
    "C6v": ([patterned(disk(150, material="air"), host="bead")], {"lattice": HEXAGONAL}),
    "C3v": ([patterned(prism(TRIANGLE))], {"lattice": HEXAGONAL}),
    "C3": ([patterned(prism(TRIANGLE, rotation=[10, 0, 0]))], {"lattice": HEXAGONAL}),
    "C4": ([patterned(*PINWHEEL)], {}),
    "C2v": ([patterned(box(300, 120, rotation=[45, 0, 0]))], {}),
    "C2": ([patterned(box(300, 120, rotation=[20, 0, 0]))], {}),
    "mirror": ([patterned(prism(TRIANGLE))], {}),
    "magnetic": ([patterned(box(300, 120))], {"materials": {"bead": {"epsilon": 3, "mu": 2 + 0.1j}}}),
    "chiral": ([patterned(disk(150))], {"materials": STRANGE}),
    "chiral and lossless": ([patterned(box(300, 120))], {"materials": {"bead": {"epsilon": 5, "kappa": 0.2}}}),
    "with spheres": ([film("air", 200, sphere(80, position=[250, 250, 0])), patterned(box(300, 300))], {}),
}


@pytest.mark.parametrize("name", SYMMETRIC)
def test_symmetry_and_real_arithmetic_change_no_output(name):
    layers, sections = SYMMETRIC[name]
    output = {"quantities": ["amplitudes", "layer_absorptance", "helicity_density", *["orders"] * (len(name) % 2)]}
    side = {"side": "bottom" if len(name) > 2 else "top"}
    study = pattern_study(
        *layers,
        film("glass", 60),
        sweep={"theta": [0, 25], "phi": [0, 45]},
        output=output,
        illumination=side,
        **sections,
    )
    # A speck spoils every symmetry, and scatters next to nothing.
    spoilt = copy.deepcopy(study)
    particles = spoilt["layers"][-3]["particles"]
    particles.append(box(1e-3, 2e-3, material=particles[0]["material"], position=[203, 111, 0]))
    expected = solve(spoilt)
    assert_alike(solve(study), expected, 1e-7, [key for key in expected if key not in ("status", "reason")])


@pytest.mark.parametrize("materials", [{}, {"bead": {"epsilon": 6, "kappa": 0.1}}])
def test_thresholds_are_finite(materials):
    """In the half spaces, in the host, and inside a pattern that is all but a film."""
    inside = 500 * (np.sqrt(6) + materials.get("bead", {}).get("kappa", 0))
    for body, wavelength in ((box(300, 200), 500), (box(300, 200), 750), (box(500, 500), inside)):
        sweep = {"wavelength": wavelength * np.array([1 - 1e-12, 1, 1 + 1e-12])}
        result = solve(pattern_study(patterned(body), film("air", 50), sweep=sweep, materials=materials))
        assert abs(result.absorptance).max() < 1e-9
        assert np.ptp(result.reflectance.values, axis=0).max() < 1e-4


def test_results_are_smooth_in_a_swept_size():
    sweep = {"w": np.linspace(200, 204, 9)}
    for body in (box("w", 200), disk("w")):
        values = solve(pattern_study(patterned(body), sweep=sweep)).reflectance.transpose("w", ...).values
        assert np.abs(np.diff(values, 4, axis=0)).max() < 1e-3 * np.abs(np.diff(values, axis=0)).max()


def test_a_body_that_shrinks_to_nothing_leaves_a_film():
    study = pattern_study(patterned(box("w", 200, "h")), sweep={"w": [0, 100], "h": [0, 100]}, numerics={})
    result, bare = solve(study).reflectance, float(solve(pattern_study(film("air", 200))).reflectance[0])
    np.testing.assert_allclose([result.sel(w=0), result.sel(h=0)], bare, atol=1e-12)


def test_the_bands_of_a_pattern_that_is_a_film_are_those_of_the_film():
    output = {"quantities": ["bands"], "band_count": 4}
    found, expected = (
        solve(
            pattern_study({"repeat": 3, "layers": [layer, film("air", 100)]}, output=output, sweep={"wavelength": 1700})
        )
        for layer in (patterned(box(500, 500)), film("bead", 200))
    )
    assert_alike(found, expected, names=["bands"])


def test_a_thick_crystal_decays_as_its_least_damped_band():
    block = {"repeat": "n", "layers": [patterned(disk(80, 100, "air"), host="bead", thickness=100), film("air", 200)]}
    output = {"quantities": ["bands"], "band_count": 2}
    result = solve(
        pattern_study(block, sweep={"wavelength": 780, "n": [12, 13]}, output=output, lattice={"pitch": 200})
    )
    first, second = result.transmittance.sel(polarization="te").values.ravel()
    assert second / first == pytest.approx(np.exp(-600 * abs(result.bands.values.ravel()[0].imag)), rel=1e-3)
    assert second < 0.9 * first
