"""The commands resonances, refine and optimize."""

import csv
import sys

import numpy as np
import pytest

import metasweep
from metasweep._cli import main

STUDY = """
[sweep]
wavelength = {{ start = 400, stop = 800, step = 50 }}
d = {thickness}

[materials]
air = {{ index = 1 }}
film = {{ index = {index} }}
glass = {{ index = 1.5 }}

[[layers]]
material = "air"

[[layers]]
material = "film"
thickness = "d"

[[layers]]
material = "glass"
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with slab.toml and coating.toml, and gives its exit code, output and errors."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slab.toml").write_text(STUDY.format(thickness=[250, 260], index=3))
    (tmp_path / "coating.toml").write_text(STUDY.format(thickness=50, index=1.25))

    def call(line):
        monkeypatch.setattr(sys, "argv", ["metasweep", *line.split()])
        with pytest.raises(SystemExit) as end:
            main()
        return end.value.code, *capsys.readouterr()

    return call


def test_resonances(command, tmp_path):
    code, out, _ = command("resonances slab.toml -o poles.csv")
    rows = [line.split() for line in out.splitlines()]
    assert code == 0 and rows[0][:4] == ["d", "resonance", "wavelength", "quality_factor"]
    np.testing.assert_allclose([float(row[2]) for row in rows[1:5]], [500, 750, 520, 780], rtol=1e-6)
    with (tmp_path / "poles.csv").open() as file:
        quality = [float(row["quality_factor"]) for row in csv.DictReader(file)]
    np.testing.assert_allclose(quality, np.array([3, 2, 3, 2]) * np.pi / np.log(6), rtol=1e-5)
    assert command("resonances coating.toml -o none.zarr")[:2] == (
        0,
        "no resonance within the range\nWrote none.zarr\n",
    )


def test_refine_writes_a_store_that_plots_and_is_not_replaced_unasked(command, tmp_path):
    assert command("refine slab.toml -o fine.zarr --tolerance 0.01")[0] == 0
    expected = metasweep.refine("slab.toml", 0.01).reflectance
    assert metasweep.open("fine.zarr").reflectance.equals(expected)
    assert command("plot fine.zarr -o fine.png")[0] == 0
    code, _, err = command("refine slab.toml -o fine.zarr")
    assert code == 2 and "--overwrite" in err and metasweep.open("fine.zarr").reflectance.equals(expected)
    assert command("refine slab.toml -o fine.zarr --overwrite")[0] == 0
    assert metasweep.open("fine.zarr").sizes["wavelength"] > 2 * expected.sizes["wavelength"]
    (tmp_path / "mine.zarr").mkdir()
    (tmp_path / "mine.zarr" / "data").write_text("kept")
    assert command("refine slab.toml -o mine.zarr --overwrite")[0] == 2
    assert (tmp_path / "mine.zarr" / "data").read_text() == "kept" and not list(tmp_path.glob(".*"))


def test_optimize(command):
    code, out, err = command("optimize coating.toml --bounds d=20:200 --sel wavelength=600 -o best.zarr")
    assert code == 0 and "d = 120 nm" in out and "least reflectance: 0.000416493" in out and "polish" in err
    assert metasweep.open("best.zarr").history.min() == pytest.approx((0.0625 / 3.0625) ** 2)
    options = "-v transmittance --maximize --weights am1.5g --mean polarization --population 5"
    code, out, err = command(f"optimize coating.toml --bounds d=20:90 {options} -o best.csv")
    assert code == 0 and "d = 90 nm" in out and "warning: the optimum lies on a bound, at d = 90" in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize coating.toml --bounds d=20", "NAME=LOW:HIGH"),
        ("optimize coating.toml --bounds d=1:2 --bounds d=3:4", "twice"),
        ("optimize coating.toml --bounds d=20:90", "still varies along wavelength"),
        ("optimize coating.toml --bounds d=20:90 -v reflectence", "did you mean 'reflectance'"),
        ("refine slab.toml -o fine.txt", ".zarr, .csv or .nc"),
        ("refine slab.toml -o nowhere/fine.zarr", "does not exist"),
        ("resonances slab.toml --workers 0", "workers must be"),
    ],
)
def test_mistakes(command, line, message):
    code, _, err = command(line)
    assert code == 2 and message in err


def test_work_of_several_blocks_goes_to_local_workers(command, monkeypatch):
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "20")
    monkeypatch.setattr("metasweep._compute.in_process.InProcess.block", None)
    code, out, _ = command("resonances slab.toml --workers 1")
    assert code == 0 and [round(float(line.split()[2])) for line in out.splitlines()[1:]] == [500, 750, 520, 780]
