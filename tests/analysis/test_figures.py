"""What figures show: which dimension goes where, the thresholds, the marks, the bands and the structure."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgb

import metasweep
from metasweep._analysis.figures.drawing import draw
from metasweep._reasons import BITS

CASES = Path(__file__).parents[1] / "cases" / "studies"
ONE_CELL = {"theta": 0, "cell": "square"}

pytestmark = pytest.mark.usefixtures("quiet_figures")


def meshes(figure) -> list[np.ndarray]:
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    return [each.get_array() for axes in panels for each in axes.collections if isinstance(each, QuadMesh)]


def test_one_axis_gives_a_line_per_polarization_and_thresholds(spheres, legend):
    figure = spheres.metasweep.plot(sel={**ONE_CELL, "pitch": 499})
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Wavelength (nm)", "Reflectance")
    assert "pitch = 500 nm" in figure.get_suptitle()
    assert legend(figure)[:4] == ["plus", "minus", "te", "tm"]
    upright = [
        line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 2 and not np.ptp(line.get_xdata())
    ]
    np.testing.assert_allclose(sorted(upright), [500, 750 / np.sqrt(2), 750], atol=1)


def test_two_long_axes_give_maps_in_panels(spheres, legend):
    figure = spheres.chunk(pitch=3).metasweep.plot("transmittance")
    found = meshes(figure)
    assert len(found) == 4
    assert figure.axes[0].get_xlim() == (382, 822)
    expected = spheres.transmittance.sel(ONE_CELL).mean("polarization").T
    np.testing.assert_allclose(found[0].filled(np.nan), expected)
    assert {"no value", "threshold in reflection"} <= set(legend(figure))


def test_failed_and_flagged_points_are_marked(spheres):
    line = spheres.sel(ONE_CELL).isel(wavelength=-1).copy(deep=True)
    line.status[1:] = 1
    line.status[4], line.reason[4] = 2, BITS["beyond_plateau"]
    line = line.drop_vars("error_estimate", errors="ignore")
    figure = line.metasweep.plot(mean="polarization")
    marks = {
        line.get_label(): line.get_xdata().tolist() for line in figure.axes[0].lines if line.get_marker() != "None"
    }
    assert (marks["failed"], marks["flagged"]) == ([150], [350])


@pytest.mark.parametrize(
    "options",
    [
        {"weights": "am1.5g"},
        {"mean": ["theta", "cell"]},
        {"sel": {**ONE_CELL, "pitch": 500, "wavelength": 500}},
        {"sel": {**ONE_CELL, "pitch": 500, "wavelength": 500, "polarization": "te"}},
        {"sel": {"pitch": "300,500", "wavelength": "500:700"}},
        {"sel": {"pitch": 150}},
        {"variable": "cd", "x": "pitch", "y": "theta"},
        {"variable": "order_reflectance", "sel": {**ONE_CELL, "pitch": 600}},
        {"variable": "transmission_amplitude"},
        {"variable": "status"},
        {"variable": "delta", "sel": {"cell": "square"}},
        {"variable": "psi", "mean": "pitch"},
        {"variable": "reflection_phase", "sel": ONE_CELL},
        {"variable": "transmission_mueller", "sel": {**ONE_CELL, "pitch": 500, "stokes_in": "I"}},
    ],
    ids=str,
)
def test_any_choice_of_dimensions_is_drawn(spheres, options):
    figure = spheres.metasweep.plot(**options)
    figure.canvas.draw()
    assert figure.axes[0].has_data()


def test_a_long_third_axis_is_thinned_and_says_so():
    sizes = {"wavelength": 30, "theta": 28, "phi": 24}
    values = xr.DataArray(np.ones(tuple(sizes.values())), {name: 1 + np.arange(size) for name, size in sizes.items()})
    figure = values.metasweep.plot()
    assert len(meshes(figure)) == 6
    assert "6 of 24 values of phi" in figure.get_suptitle()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variable": "reflectence"}, "did you mean 'reflectance'"),
        ({"variable": "bands"}, "quantities"),
        ({"sel": {"pich": 3}}, "did you mean 'pitch'"),
        ({"sel": {"pitch": 5000}}, "150 to 600"),
        ({"sel": {"pitch": "wide"}}, "not a number"),
        ({"sel": {"cell": "sqare"}}, "did you mean 'square'"),
        ({"mean": "colour"}, "no dimension"),
        ({"y": "cell"}, "axis of numbers"),
        ({"variable": "delta", "mean": "pitch"}, "no mean"),
        ({"variable": "reflection_muller"}, "did you mean 'reflection_mueller'"),
    ],
)
def test_mistakes_are_named(spheres, options, words):
    with pytest.raises(metasweep.InputError, match=words):
        spheres.metasweep.plot(**options)


def test_bands_show_the_gap_of_a_quarter_wave_stack():
    pair = [{"material": "high", "thickness": 60}, {"material": "air", "thickness": 150}]
    result = metasweep.solve(
        {
            "sweep": {"wavelength": np.linspace(400, 1000, 61)},
            "materials": {"air": {"index": 1}, "high": {"index": 2.5}},
            "layers": [{"material": "air"}, {"repeat": 8, "layers": pair}, {"material": "air"}],
            "output": {"quantities": ["bands"]},
        }
    )
    real, imaginary, _ = result.metasweep.plot().axes
    np.testing.assert_allclose(abs(real.lines[0].get_xdata()), 1)
    assert imaginary.lines[0].get_xdata().max() == pytest.approx(np.log(2.5) / np.pi)


@pytest.mark.parametrize(
    ("case", "materials", "label"),
    [
        ("a1_thin_films", ["air", "film", "metal", "glass"], "metal, 15 nm"),
        ("b1_chiral_everything", ["air", "host", "shell", "core", "glass"], "host, 240 nm"),
        ("b3_opal", ["air", "bead"], "air, 282.84 nm × 7"),
        ("b4_cavity_of_two_arrays", ["air", "silicon", "polymer", "glass"], "glass, 300 nm"),
    ],
)
def test_a_drawing_names_materials_and_layers(case, materials, label, tmp_path, legend):
    figure = draw(CASES / f"{case}.toml", tmp_path / "structure.png")
    assert legend(figure) == materials
    assert label in [text.get_text() for text in figure.axes[-1].texts]
    assert (tmp_path / "structure.png").read_bytes().startswith(b"\x89PNG")


def flagged(errors, reasons) -> xr.Dataset:
    variables = {"reflectance": np.full(len(errors), 0.5), "status": np.full(len(errors), 2), "error_estimate": errors}
    variables["reason"] = np.array([sum(BITS[name] for name in names.split()) for names in reasons], np.uint16)
    return xr.Dataset({name: ("r", values) for name, values in variables.items()}, {"r": range(len(errors))})


def test_marks_grow_with_the_error():
    reasons = ["tolerance_not_met"] * 3 + ["tolerance_not_met close_neighbours", "unphysical"]
    result = flagged([0.001, 0.05, 4, 0.001, np.nan], reasons)
    result.reflectance[4] = 3.6
    marks = {line.get_label(): line for line in result.metasweep.plot().axes[0].lines[1:]}
    assert {label: line.get_xdata().tolist() for label, line in marks.items()} == {
        "flagged, error < 0.01": [0],
        "flagged, error 0.01 to 0.1": [1],
        "flagged, error > 0.1": [2, 4],
        "flagged": [3],
    }
    assert len({(line.get_marker(), line.get_markersize()) for line in marks.values()}) == 4


def test_a_lone_large_error_shows_in_a_hatched_map(legend):
    result = flagged(np.full(30, 0.002), ["tolerance_not_met"] * 30).expand_dims(h=np.arange(20.0)).copy(deep=True)
    result.error_estimate[3, 7] = 4
    figure = result.metasweep.plot()
    assert legend(figure) == ["flagged, error < 0.01", "flagged, error > 0.1"]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[7, 3]]


@pytest.mark.parametrize("count", [1, 200])
def test_equal_polarizations_are_all_visible(count):
    coords = {"wavelength": np.linspace(400, 800, count), "polarization": ["plus", "minus", "te", "tm"]}
    figure = xr.DataArray(np.linspace(0, 1, count)[:, None] * np.ones(4), coords).metasweep.plot(x="wavelength")
    figure.legends[0].remove()
    figure.set_dpi(200)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[..., :3] / 255
    shown = [(abs(pixels - to_rgb(line.get_color())).max(axis=2) < 0.02).sum() for line in figure.axes[0].lines]
    assert len(shown) == 4 and min(shown) > (20 if count == 1 else 0.8 * max(shown))


def test_a_label_may_start_with_an_underscore(legend):
    values = xr.DataArray([[1, 2], [3, 5]], {"wavelength": [400, 500], "cell": ["_child0", "b"]})
    assert legend(values.metasweep.plot()) == ["_child0", "b"]


def test_amplitude_panels_say_what_is_in_and_out(spheres):
    figure = spheres.metasweep.plot("transmission_amplitude", sel={"pitch": 500, "cell": "=1+1"}, thresholds=False)
    jones = spheres.transmission_amplitude.sel(pitch=500, cell="=1+1", theta=30)
    panels = {
        axes.get_title(): line.get_ydata() for axes in figure.axes for line in axes.lines if "30°" in line.get_label()
    }
    assert len(panels) == 4
    np.testing.assert_allclose(panels["tm out, te in"], abs(jones.sel(polarization_out="tm", polarization_in="te")))
    np.testing.assert_allclose(panels["tm out, tm in"], abs(jones.sel(polarization_out="tm", polarization_in="tm")))


def test_a_mueller_matrix_is_a_grid_of_its_entries(spheres):
    figure = spheres.metasweep.plot("reflection_mueller", sel={"pitch": 500, "cell": "square"})
    assert [axes.get_title() for axes in figure.axes[3:5]] == ["V in, I out", "I in, Q out"]
    assert len(figure.axes) == 16


def multipoles() -> xr.Dataset:
    strengths = np.array([[1, 0.5], [0.001, 0.2], [0, 0], [0.1, 0]])
    coords = {"degree": [1, 2, 3, 4], "multipole_type": ["electric", "magnetic"]}
    others = {"wavelength": np.linspace(400, 800, 12), "polarization": ["plus", "minus", "te", "tm"]}
    values = xr.DataArray(strengths, coords).expand_dims(others | {"particle": ["layers[1].particles[0]"]})
    return xr.Dataset({"reflectance": values.sum(["particle", *coords]), "multipoles": values})


def test_multipoles_are_named_and_negligible_ones_left_out(legend):
    figure = multipoles().metasweep.plot()
    assert legend(figure) == ["ED", "MD", "MQ", "E4"]
    assert [line.get_ydata()[0] for line in figure.axes[0].lines] == [1, 0.5, 0.2, 0.1]
    assert legend(multipoles().metasweep.plot(sel={"multipole_type": "magnetic"})) == ["MD", "MQ"]
    long = multipoles().expand_dims(r=np.arange(20.0))
    assert legend(long.metasweep.plot()) == ["ED", "MD", "MQ", "E4"]
    assert [axes.get_title() for axes in long.metasweep.plot("multipoles", y="r").axes[:4]] == ["ED", "MD", "MQ", "E4"]


def test_a_small_sphere_is_an_electric_dipole_alone_and_in_an_array(array_study, solve, legend):
    study = array_study({"wavelength": [900, 1000], "r": 20}, output={"quantities": ["multipoles"]})
    alone = metasweep.cross_sections(study, lmax=3, multipoles=True).metasweep.plot()
    assert alone.axes[0].get_ylabel() == "Multipole scattering (nm²)"
    assert legend(alone) == legend(solve(study).metasweep.plot()) == ["ED"]


def test_resonances_are_followed_along_another_axis(legend):
    theta = np.geomspace(0.1, 10, 5)
    quality = np.column_stack([1e4 / theta**2, [np.nan, np.nan, 70, 80, 90]])
    variables = {"wavelength": quality * 0 + [600, 700], "quality_factor": quality}
    found = xr.Dataset({name: (("theta", "resonance"), each) for name, each in variables.items()}, {"theta": theta})
    figure = found.metasweep.plot()
    upper, lower = figure.axes
    assert legend(figure) == ["resonance 0", "resonance 1"]
    assert (lower.get_xscale(), lower.get_yscale(), upper.get_yscale()) == ("log", "log", "linear")
    np.testing.assert_array_equal([line.get_ydata() for line in lower.lines], quality.T)
    (alone,) = found.metasweep.plot(sel={"theta": 10}).axes
    np.testing.assert_allclose([line.get_xydata()[0] for line in alone.lines], [[600, 100], [700, 90]])
    assert found.isel(resonance=[]).metasweep.plot().axes[0].texts[0].get_text() == "no resonance"
