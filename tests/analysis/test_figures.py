"""What figures show: which dimension goes where, the thresholds, the marks, the bands and the structure."""

import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import QuadMesh

import metasweep
from metasweep._analysis.figures.drawing import draw

CASES = Path(__file__).parents[1] / "cases" / "studies"
ONE_CELL = {"theta": 0, "cell": "square"}


@pytest.fixture(autouse=True)
def quiet_figures():
    plt.switch_backend("agg")
    with warnings.catch_warnings(action="error"):
        yield
    plt.close("all")


def legend(figure) -> list[str]:
    figure.canvas.draw()
    return [text.get_text() for each in figure.legends for text in each.get_texts()]


def meshes(figure) -> list[np.ndarray]:
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    return [each.get_array() for axes in panels for each in axes.collections if isinstance(each, QuadMesh)]


def test_one_axis_gives_a_line_per_polarization_and_thresholds(spheres):
    figure = spheres.metasweep.plot(sel={**ONE_CELL, "pitch": 499})
    (axes,) = figure.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Wavelength (nm)", "Reflectance")
    assert "pitch = 500 nm" in figure.get_suptitle()
    assert legend(figure)[:4] == ["plus", "minus", "te", "tm"]
    upright = [
        line.get_xdata()[0] for line in axes.lines if len(line.get_xdata()) == 2 and not np.ptp(line.get_xdata())
    ]
    np.testing.assert_allclose(sorted(upright), [500, 750 / np.sqrt(2), 750], atol=1)


def test_two_long_axes_give_maps_in_panels(spheres):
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
    line.status[4] = 2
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
def test_a_drawing_names_materials_and_layers(case, materials, label, tmp_path):
    figure = draw(CASES / f"{case}.toml", tmp_path / "structure.png")
    assert legend(figure) == materials
    assert label in [text.get_text() for text in figure.axes[-1].texts]
    assert (tmp_path / "structure.png").read_bytes().startswith(b"\x89PNG")
