"""What is accepted but seldom meant gets a warning, and ordinary studies get none."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pytest

import metasweep
from metasweep._compute.forecast import forecast
from metasweep._compute.job import Job
from metasweep._reasons import BITS
from structures import array_study, changed, film, solve, sphere

EXAMPLES = Path(__file__).parents[2] / "examples"
SPECTRUM = {"wavelength": np.linspace(500, 600, 11)}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (array_study(sweep={"radius": [30, 40]}), "sweep.radius: nothing uses"),
        (array_study(sweep={"kx": [0, 0.001]}), "sweep.kx: nothing uses.*k_parallel"),
        (array_study(film("bead", 30), materials={"bead": {"index": "0.18-3.4j"}}), "materials.bead.*gain = true"),
        (array_study(materials={"bead": {"epsilon": 4, "mu": "1-0.1j"}}), "materials.bead: mu"),
        (array_study(film("m", 9), sweep={"m": ["air", "g"]}, materials={"g": {"index": "2-0.1j"}}), "materials.g:"),
        (array_study(film("air", 9), top="bead", materials={"bead": {"index": "5+3.5j"}}), r"layers\[0\].*absorbing"),
        (array_study(film("glass", 1e6), bottom="air", sweep=SPECTRUM), r"layers\[1\].thickness.*coherent = false"),
        (array_study(film("glass", 1e6), bottom="air"), "coherent = false"),
        (array_study(film("bead", 100) | {"coherent": False}), "only 0.4 wavelengths"),
    ],
)
def test_a_likely_slip_is_pointed_out(study, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        metasweep.solve(study)
    assert any(re.search(message, str(each.message)) for each in caught)


@pytest.mark.parametrize(
    "study",
    [
        array_study(sweep={"unused_scalar": 3}, materials={"spare": {"index": "2-1j"}}),
        array_study(materials={"bead": {"index": "2-0.1j", "gain": True}}),
        array_study(film("glass", 1e6) | {"coherent": True}, bottom="air"),
        array_study(film("glass", 1e6)),
        array_study(film("bead", 1e6), materials={"bead": {"index": "4+0.1j"}}),
        array_study(film("glass", 5000), bottom="air", sweep=SPECTRUM),
        array_study(film("glass", 1e5), bottom="air", sweep={"wavelength": np.linspace(600, 601, 11)}),
        array_study(top="water", materials={"water": {"database": "main/H2O/Hale"}}),
        *sorted(EXAMPLES.glob("*.toml")),
    ],
)
def test_an_ordinary_study_gets_no_warning(study):
    assert Job(study).warnings == ()


def test_gain_and_an_absorbing_source_flag_their_own_points():
    alumina = {"bead": {"database": "main/Al2O3/Querry-o"}}
    result = solve(array_study(film("bead", 200), materials=alumina, sweep={"wavelength": [210, 1000]}))
    assert result.reason.values.tolist() == [BITS["unmeant_gain"], 0]
    silicon = {"bead": {"database": "main/Si/Schinke"}}
    sweep = {"wavelength": [310, 1000], "theta": 13}
    result = solve(array_study(film("air", 0), top="bead", materials=silicon, sweep=sweep))
    assert result.reason.values.tolist() == [BITS["absorbing_incidence"], 0]


def test_round_off_in_very_many_copies_is_flagged():
    inner = {"repeat": 10**6, "layers": [film("glass", 50), film("bead", 31)]}
    result = solve(array_study({"repeat": "n", "layers": [inner]}, sweep={"n": [1, 10**4, 10**9]}))
    assert (result.reason.values & BITS["round_off"] > 0).tolist() == [False, True, True]
    assert np.abs(result.absorptance[0]).max() < 1e-8


def test_a_pinned_truncation_is_checked_on_a_sample():
    beads = film("air", 400, sphere(190))
    study = array_study(
        beads, sweep={"wavelength": [620, 700]}, numerics={"lmax": 2, "g_max": None, "spot_check": True}
    )
    with pytest.warns(metasweep.AccuracyWarning, match="the pinned lmax misses the tolerance"):
        result = metasweep.solve(study)
    exact = solve(changed(study, numerics={"lmax": 14, "g_max": 0.1, "spot_check": False}))
    error = max(np.abs(result[name] - exact[name]).max() for name in ("reflectance", "transmittance"))
    assert result.spot_check_difference == pytest.approx(float(error), abs=5e-4)
    assert json.loads(result.spot_check)["points"] == 2
    assert result.error_estimate.excludes == "lmax"
    assert "spot_check" not in exact.attrs


def test_a_pinned_truncation_that_is_fine_enough_passes_quietly():
    with warnings.catch_warnings(action="error"):
        result = metasweep.solve(array_study(numerics={"lmax": 7, "g_max": 0.06, "spot_check": True}))
    assert result.spot_check_difference < 1e-3


def test_the_forecast_counts_impossible_points_and_ends_on_a_point_that_would_take_hours():
    block = {"repeat": 1000, "layers": [film("air", 600, sphere("r"))]}
    lines = list(
        forecast(
            Job(
                array_study(
                    block, sweep={"r": [100, 260, 270], "theta": 9, "phi": 9}, numerics={"g_max": 0.3, "lmax": 8}
                )
            )
        )
    )
    assert lines[0] == "impossible points: 2"
    assert lines[1].endswith("GB per worker")
    assert "by a model" in lines[2]


def test_a_new_variable_gives_way_to_an_axis():
    disk = {"shape": "cylinder", "radius": "method_used", "height": 50, "material": "bead"}
    layout = Job(array_study(film("air", 50, disk), sweep={"method_used": [50, 60]}, numerics={"lmax": None})).layout
    assert "method_used_" in layout.variables
    assert layout.coords["method_used"].values.tolist() == [50, 60]
