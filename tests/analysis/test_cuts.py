"""Cuts through structures and their fields, and drawings of every shape, against areas in closed form."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import metasweep
from metasweep._analysis.field_cut import plot_fields
from metasweep._analysis.figures.drawing import draw
from metasweep._analysis.geometry.cuts import cut_through
from metasweep._analysis.geometry.solids import solids_of
from metasweep._study import resolve

CELL, SIDE = (-250, 250, -250, 250), (-250, 250, -400, 100)
ELL = [[-100, -100], [-100, 100], [-20, 100], [-20, -20], [100, -20], [100, -100]]
MUSHROOM = [[0, -50], [20, -50], [20, 10], [90, 10], [90, 50], [0, 50]]
# keys, and the areas of the cut through the centre in xz, of that in xy, and of the shadow from the top; the volume.
SHAPES = {
    "sphere": ({"radius": 90}, np.pi * 8100, np.pi * 8100, np.pi * 8100, 4 / 3 * np.pi * 90**3),
    "spheroid": ({"radius_xy": 90, "radius_z": 50}, np.pi * 4500, np.pi * 8100, np.pi * 8100, np.pi * 540_000),
    "cylinder": ({"radius": 90, "height": 100}, 18_000, np.pi * 8100, np.pi * 8100, np.pi * 810_000),
    "cone": ({"radius_bottom": 90, "radius_top": 0, "height": 100}, 9000, np.pi * 2025, np.pi * 8100, np.pi * 270_000),
    "ring": ({"radius": 90, "inner_radius": 50, "height": 100}, 8000, np.pi * 5600, np.pi * 5600, np.pi * 560_000),
    "revolution": ({"outline": MUSHROOM}, 9600, np.pi * 400, np.pi * 8100, np.pi * 348_000),
    "box": ({"size_x": 200, "size_y": 60, "height": 100}, 20_000, 12_000, 12_000, 1_200_000),
    "elliptic_cylinder": (
        {"radius_x": 90, "radius_y": 40, "height": 100},
        18_000,
        *[np.pi * 3600] * 2,
        np.pi * 360_000,
    ),
    "prism": ({"vertices": ELL, "height": 100}, 8000, 25_600, 25_600, 2_560_000),
}


def layer(shape: str, thickness=300, host="air", **keys) -> dict:
    particle = {"shape": shape, "material": "silicon", **SHAPES[shape][0], **keys}
    return {"material": host, "thickness": thickness, "particles": [particle]}


def study(*layers, **keys) -> dict:
    return {
        "sweep": {"wavelength": 900},
        "materials": {"air": {"index": 1}, "silicon": {"index": 3.5}, "glass": {"index": 1.5}},
        "lattice": {"pitch": 500},
        "layers": [{"material": "air"}, *layers, {"material": "glass"}],
    } | keys


def area(problem, *where) -> float:
    return sum(region.area for region, _ in cut_through(problem, *where).particles)


@pytest.mark.parametrize("shape", SHAPES)
def test_cuts_and_shadows_have_their_areas(shape):
    problem = resolve(study(layer(shape))).problem()
    (solid,) = solids_of(problem.inner[0].particles[0])
    found = area(problem, "xz", 0, SIDE), area(problem, "xy", -150, CELL), solid.shadow(np.eye(3)).area
    np.testing.assert_allclose(found, SHAPES[shape][1:4], rtol=1e-3)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.sampled_from(["cone", "ring", "revolution"]), st.floats(0, 360), st.floats(20, 70), st.floats(-400, 400))
def test_the_cuts_of_a_tilted_body_in_a_cell_add_up_to_its_volume(shape, alpha, beta, x):
    problem = resolve(study(layer(shape, rotation=[alpha, beta, 0], position=[x, 0, 0]))).problem()
    heights = np.linspace(-270, -30, 40)
    volume = sum(area(problem, "xy", height, CELL) for height in heights) * np.diff(heights)[0]
    assert volume == pytest.approx(SHAPES[shape][4], rel=0.01)


def test_rotation_is_right_handed_and_planes_keep_their_axes():
    problem = resolve(study(layer("box", rotation=[30, 0, 0], position=[0, 0, 40]))).problem()
    ((region, _),) = cut_through(problem, "yz", 50, SIDE).particles
    np.testing.assert_allclose(region.centroid.coords[0], [50 * np.tan(np.radians(30)), -110])


def test_copies_of_a_long_block_are_shifted():
    block = {"repeat": 10**9, "shift": [130, 0], "layers": [layer("sphere", 200)]}
    problem = resolve(study({"material": "glass", "thickness": 50}, block)).problem()
    top = -50 - 200 * 1001
    ((region, _),) = cut_through(problem, "xz", 500, (-250, 250, top - 200, top)).particles
    np.testing.assert_allclose(region.centroid.coords[0], [130, top - 100])
    with pytest.raises(metasweep.InputError, match="smaller extent"):
        cut_through(problem, "xz", 0, (-250, 250, -1e9, 0))


def test_borders_lie_only_where_the_medium_changes():
    def length(plane, *layers):
        return cut_through(resolve(study(*layers)).problem(), plane, 0, SIDE).borders()

    grating = layer("box", 100, size_x=500, position=[70, 0, 0])
    hole = layer("cylinder", 100, "silicon", material="air")
    for borders, expected in [
        (length("xz", grating), 2 * 500),
        (length("yz", grating), 500 + 60 + 2 * 100),
        (length("xz", hole), 500 + 320 + 2 * 100),
    ]:
        assert shapely.buffer(borders, 0.01).area / 0.02 == pytest.approx(expected, rel=1e-3)


@pytest.mark.usefixtures("quiet_figures")
def test_every_shape_is_drawn_in_a_stack(legend):
    round_ones = [layer(shape, rotation=[20, 40, 0]) for shape in ("cone", "ring", "revolution")]
    upright = [layer(shape, 100, rotation=[25, 0, 0]) for shape in ("box", "elliptic_cylinder", "prism")]
    figure = draw(study(*round_ones, *upright, layer("ring", 100, "silicon", material="air")))
    assert legend(figure) == ["air", "silicon", "glass"]
    hole, *_ = figure.axes[0].collections
    assert len(hole.get_paths()[0].to_polygons()) == 2 and hole.get_facecolor()[0, :3].tolist() == [1, 1, 1]
    assert len(figure.axes[1].collections) == 7 + 3


@pytest.mark.usefixtures("quiet_figures")
def test_films_stay_visible_beside_a_slide():
    film, slide = {"material": "silicon", "thickness": 100}, {"material": "glass", "thickness": 1e6, "coherent": False}
    (side,) = draw(study(film, slide, lattice=None)).axes
    heights = [patch.get_height() for patch in side.patches]
    assert heights[1] > 0.05 * sum(heights)
    assert "glass, 1 mm, incoherent (not to scale)" in [text.get_text() for text in side.texts]


def picture(*arguments, **options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    (image,) = plot_fields(*arguments, **options).axes[0].images
    left, right, bottom, top = image.get_extent()
    share = (np.arange(len(image.get_array())) + 0.5) / len(image.get_array())
    return left + (right - left) * share, (bottom + (top - bottom) * share)[:, None], image.get_array().filled(np.nan)


@pytest.mark.usefixtures("quiet_figures")
def test_the_standing_wave_above_glass():
    bare, k = study(lattice=None, sweep={"wavelength": [500, 633]}), 2 * np.pi / 633
    for quantity, r, t in [("E2", -0.2, 0.8), ("H2", 0.2, 1.2), ("Ex2", -0.2, 0.8)]:
        _, z, values = picture(bare, quantity=quantity, wavelength=633)
        assert values.shape == (200, 200)
        expected = np.where(z > 0, abs(np.exp(-1j * k * z) + r * np.exp(1j * k * z)) ** 2, t**2)
        np.testing.assert_allclose(values, expected * np.ones(200))
    _, z, values = picture(bare, "yz", "Ey", polarization="te", extent=(0, 1, -900, 0), sel={"wavelength": 633})
    np.testing.assert_allclose(values, 0.8 * np.cos(1.5 * k * z) * np.ones(200), atol=1e-12)


@pytest.mark.usefixtures("quiet_figures")
def test_the_mean_helicity_density_of_a_film_is_that_of_the_result():
    film = study({"material": "film", "thickness": 200}, lattice=None, sweep={"wavelength": 600, "theta": 35})
    film["materials"]["film"] = {"index": "2+0.2j", "kappa": 0.1}
    expected = metasweep.solve(film | {"output": {"quantities": ["helicity_density"]}}).helicity_density
    *_, values = picture(film, quantity="helicity", polarization="minus", extent=(0, 10, -200, 0))
    assert values.mean() == pytest.approx(expected.sel(polarization="minus", layer=1).item(), rel=1e-4)


@pytest.mark.usefixtures("quiet_figures")
def test_a_cut_goes_through_the_first_particle_and_shows_its_outline():
    array = study(layer("sphere", position=[40, 70, 20]), numerics={"lmax": 5, "g_max": 0.02})
    figure = plot_fields(array, "xy", samples=8)
    assert figure.get_suptitle().startswith("z = -130 nm")
    corners = figure.axes[0].patches[0].get_path().vertices
    np.testing.assert_allclose(np.hypot(*(corners - [40, 70]).T), 90, rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"plane": "zx"}, "no plane"),
        ({"quantity": "helicty"}, "did you mean 'helicity'"),
        ({"polarization": "s"}, "no polarization"),
        ({"extent": (0, 0, 1, 2)}, "is empty"),
        ({"extent": "wide"}, "4 numbers"),
        ({"offset": np.nan}, "finite"),
        ({"samples": 1}, "from 2"),
        ({"path": "cut.doc"}, ".png"),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(metasweep.InputError, match=words):
        plot_fields(study(), **options)
