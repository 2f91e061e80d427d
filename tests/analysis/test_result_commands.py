"""`example`, `plot`, `export` and `check --draw` as a user calls them, and the shipped studies."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metasweep
from metasweep._cli import main
from metasweep._compute.job import Job
from metasweep._study import resolve

ROOT = Path(__file__).parents[2]
POINTS = {
    "examples/cd_enhancement": 146_682,
    "examples/cd_reference": 522,
    "examples/lattice_resonance": 453,
    "examples/metalens": 243,
    "examples/photonic_crystal": 301,
    "examples/quickstart": 213,
    "examples/solar_cell": 243_006,
    "examples/solar_cell_angles": 433_080,
    "examples/solar_cell_design": 23,
    "examples/solar_cell_flat": 18_045,
}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Calls the program in an empty folder, and gives its exit code and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments) -> tuple[int, str]:
        monkeypatch.setattr(sys, "argv", ["metasweep", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return call


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """A coarse solar-cell study."""
    study = metasweep.Study.from_file(ROOT / "examples/solar_cell.toml")
    sweep = {**study.sweep, "wavelength": np.linspace(500, 1100, 7), "size": [460, 700]}
    path = tmp_path_factory.mktemp("result") / "solar_cell.zarr"
    with warnings.catch_warnings(action="ignore", category=metasweep.AccuracyWarning):
        metasweep.run(study.replace(sweep=sweep), path, workers=1, cache=False, progress=False)
    return path


@pytest.mark.parametrize("name", POINTS)
def test_shipped_study_is_of_its_stated_size_and_raises_no_warning(name):
    job = Job(ROOT / f"{name}.toml")
    assert (job.study.points, job.warnings) == (POINTS[name], ())


@pytest.mark.parametrize("path", sorted(ROOT.glob("benchmarks/workloads/*.toml")), ids=lambda path: path.stem)
def test_workload_is_valid(path):
    assert resolve(path).points > 100


def test_the_lattice_resonance_is_a_narrow_dip_beside_the_threshold():
    study = metasweep.Study.from_file(ROOT / "examples/lattice_resonance.toml")
    result = metasweep.solve(study.replace(sweep={"wavelength": np.arange(740, 790, 4), "pitch": 520}))
    transmittance = result.transmittance.sel(polarization="te")
    assert 0 < transmittance.idxmin() - 1.45 * 520 < 25
    assert transmittance.min() < 0.6 < 0.85 < min(transmittance[0], transmittance[-1])


def test_examples_are_listed_and_written_but_edits_are_kept(command):
    code, listing = command("example")
    assert code == 0
    assert [f"examples/{line.split()[0]}" for line in listing.splitlines()] == [*POINTS]
    assert command("example", "quickstart")[0] == 0
    assert Path("quickstart.toml").read_text() == (ROOT / "examples/quickstart.toml").read_text()
    Path("quickstart.toml").write_text("mine")
    assert command("example", "quickstart")[0] == 2
    assert Path("quickstart.toml").read_text() == "mine"
    assert command("example", "solar_sell") == (
        2,
        "error: there is no example 'solar_sell'; did you mean 'solar_cell'?\n",
    )


def test_plot_and_drawing_are_written(command, store):
    assert command("plot", store, "-o", "a.png", "--sel", "size=460", "--mean", "polarization") == (0, "Wrote a.png\n")
    assert command("check", ROOT / "examples/quickstart.toml", "--draw", "b.png")[0] == 0
    assert all(Path(name).read_bytes().startswith(b"\x89PNG") for name in ("a.png", "b.png"))


def test_export_selects_and_averages(command, store):
    options = ["--sel", "cell=square,hexagonal", "--mean", "polarization", "--weights", "am1.5d", "-v", "reflectance"]
    assert command("export", store, "-o", "mean.csv", *options)[0] == 0
    table = pd.read_csv("mean.csv")
    expected = metasweep.open(store).reflectance.sel(cell=["square", "hexagonal"]).mean("polarization")
    np.testing.assert_allclose(table["reflectance"], expected.metasweep.weighted_mean().values.ravel())
    assert "status" in table and "transmittance" not in table


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["plot", "-o", "a.doc"], ".png"),
        (["plot", "-o", "a.png", "--sel", "size"], "NAME=VALUE"),
        (["plot", "-o", "a.png", "--weights", "moon"], "am1.5d"),
        (["export", "-o", "a.csv", "-v", "bands"], "bands"),
    ],
)
def test_bad_arguments_exit_with_2_and_write_nothing(command, store, arguments, words):
    code, printed = command(*arguments, store)
    assert code == 2 and words in printed
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["plot", "export"])
def test_a_path_that_is_no_store_is_bad_input(command, name):
    Path("notes.zarr").write_text("no store")
    for path, words in [("missing.zarr", "does not exist"), ("notes.zarr", "not a metasweep store")]:
        code, printed = command(name, path, "-o", "out.png" if name == "plot" else "out.csv")
        assert (code, words in printed) == (2, True)


def test_report_sets_each_lattice_beside_the_flat_cell(store):
    script = ROOT / "examples/solar_cell_report.py"
    printed = subprocess.run([sys.executable, script, store], capture_output=True, text=True, check=True)
    rows = [line.split() for line in printed.stdout.splitlines()[3:]]
    assert len(rows) == 6 and not printed.stderr
    assert all(size == "460" and 0 < float(coated) < float(flat) for _, size, _, coated, flat in rows)


FILM = """
sweep = { wavelength = { start = 400, stop = 800, num = 41 }, theta = 65 }
materials = { air = { index = 1 }, film = { index = 2 }, silicon = { index = "3.9+0.02j" } }
layers = [{ material = "air" }, { material = "film", thickness = 900 }, { material = "silicon" }]
output = { quantities = ["amplitudes"] }
"""


def test_derived_variables_are_exported_and_drawn_with_a_measurement(command):
    Path("film.toml").write_text(FILM)
    metasweep.run("film.toml", "film.zarr", workers=1, cache=False, progress=False)
    result = metasweep.solve("film.toml")
    assert (
        command("export", "film.zarr", "-o", "a.csv", "-v", "psi,delta,transmission_phase,reflection_mueller")[0] == 0
    )
    table, analysis = pd.read_csv("a.csv"), result.metasweep
    np.testing.assert_allclose(table["delta"], analysis.ellipsometry().delta)
    np.testing.assert_allclose(table["transmission_phase[tm tm]"], analysis.phase()[:, 1, 1])
    np.testing.assert_allclose(table["reflection_mueller[U V]"], analysis.mueller()[:, 2, 3], atol=1e-14)
    table[["wavelength", "psi"]].to_csv("measured.csv", index=False)
    code, printed = command("plot", "film.zarr", "-o", "a.png", "--measured", "measured.csv")
    assert code == 2 and "has no unit" in printed
    options = ["--measured", "measured.csv", "--measured-columns", "nm, psi"]
    assert command("plot", "film.zarr", "-o", "a.png", *options) == (0, "Wrote a.png\n")


def test_a_field_cut_is_written(command):
    Path("film.toml").write_text(FILM)
    code, printed = command("fields", "film.toml", "-o", "cut.png")
    assert code == 2 and "select one value of wavelength" in printed
    options = ["--sel", "wavelength=630", "--plane", "yz", "-q", "Hy", "--extent", "-100,100,-300,50"]
    assert command("fields", "film.toml", "-o", "cut.png", *options) == (0, "Wrote cut.png\n")
    assert Path("cut.png").read_bytes().startswith(b"\x89PNG")
