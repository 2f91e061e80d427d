"""The commands and `metasweep.run`, on real studies."""

import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
import xarray as xr
from distributed import Client
from typer.testing import CliRunner

import metasweep
from commands import METASWEEP, PATIENCE_SECONDS, STUDY, Commands, output_of, wait_for
from metasweep._cli import app

SMALL = STUDY.replace("num = 40", "num = 3").replace("num = 12", "num = 4")
# Spheres of radius 100 overlap at the first pitch.
PARTLY_IMPOSSIBLE = SMALL.replace("start = 400", "start = 150")


@pytest.fixture
def small(commands: Commands) -> Commands:
    (commands.folder / "study.toml").write_text(SMALL)
    return commands


def test_another_study_on_the_same_lattices_computes_no_lattice_sum(small: Commands, monkeypatch: pytest.MonkeyPatch):
    cold = small.run("--workers", "1", "--cache", "shared")
    assert "lattice sums: 0 cache hits, 12 computed" in cold
    assert re.search(r"100%.*points/s.* left", cold)
    (small.folder / "study.toml").write_text(SMALL.replace("radius = 100", "radius = 90"))
    assert "radius is 100" in small.run(code=2)
    monkeypatch.setenv("METASWEEP_BLOCK_POINTS", "3")
    assert "lattice sums: 12 cache hits, 0 computed" in small.run("--workers", "2", "--cache", "shared", "--overwrite")
    xr.testing.assert_allclose(xr.open_zarr(small.store), metasweep.solve(small.folder / "study.toml"), atol=1e-12)
    assert re.search(r"lattice sums: [\d.]+ kB in \d files", small.finish("cache", "info", "--cache", "shared"))
    small.finish("cache", "clear", "--cache", "shared")
    assert not list((small.folder / "shared").iterdir())


def test_impossible_points_give_exit_code_one_every_time(small: Commands):
    (small.folder / "study.toml").write_text(PARTLY_IMPOSSIBLE)
    for output in (small.run("--no-cache", code=1), small.run(code=1), small.finish("status", "out.zarr")):
        assert "12 of 12 points done" in output and "3 failed" in output and "particles overlap" in output
    assert not Path(os.environ["METASWEEP_CACHE"]).exists()


def test_bad_input_makes_no_store(small: Commands):
    (small.folder / "study.toml").write_text(SMALL.replace('pitch = "pitch"', 'pitch = "pitch / 10"'))
    assert "overlap" in small.run(code=2)
    assert "overlap" in small.finish("check", "study.toml", code=2)
    assert not small.store.exists()


def test_check_prints_the_grid_the_size_and_the_time(small: Commands):
    output = small.finish("check", "study.toml", "--draw", "cell.png")
    assert "wavelength 3 × pitch 4 = 12 points" in output
    assert re.search(r"size: up to [\d.]+ kB", output) and re.search(r"time: [\d.]+ s", output)
    assert "impossible points: 0" in output and "per worker" in output
    assert (small.folder / "cell.png").exists()


def test_a_long_lived_cluster_takes_several_studies(small: Commands):
    dask, file = Path(sys.executable).with_name("dask"), small.folder / "scheduler.json"
    private = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = small.spawn(dask, "scheduler", "--port", "0", "--scheduler-file", file, *private)
    small.spawn(dask, "worker", "--no-nanny", "--nthreads", "2", "--scheduler-file", file, *private)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    assert "12 good" in small.run("--scheduler", file)
    (small.folder / "study.toml").write_text(STUDY)
    run = small.start_run("--scheduler", json.loads(file.read_text())["address"], "--overwrite")
    small.await_blocks(run, 10)
    scheduler.kill()
    assert "again to resume" in output_of(run, code=1)


def test_run_returns_a_lazy_result_and_warns_of_failed_points(small: Commands, client: Client):
    (small.folder / "study.toml").write_text(PARTLY_IMPOSSIBLE)
    with pytest.warns(metasweep.AccuracyWarning, match="overlap"):
        result = metasweep.run(small.folder / "study.toml", small.store, client, progress=False)
    assert result.reflectance.chunks and int((result.status == 3).sum()) == 3
    assert client.status == "running"


def test_a_script_needs_no_main_guard_and_is_not_warned(small: Commands):
    run = "metasweep.run('study.toml', 'out.zarr', progress=False)"
    script = f"import metasweep\nprint('once')\nprint(int({run}.status.sum()))"
    (small.folder / "script.py").write_text(script)
    assert output_of(small.spawn(sys.executable, "script.py"), code=0).split() == ["once", "12"]


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        ("--version", f"metasweep {metasweep.__version__}"),
        ("-h", "Commands"),
        ("run -h", "--extend"),
        ("cache info -h", "--cache"),
    ],
)
def test_the_version_and_the_short_help(arguments: str, answer: str):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0 and answer in result.output


def test_a_terminal_gets_a_bar(small: Commands):
    reader, terminal = pty.openpty()
    command, environment = [METASWEEP, "run", "study.toml", "-o", "out.zarr"], os.environ | {"TERM": "xterm"}
    subprocess.run(command, cwd=small.folder, env=environment, stderr=terminal, check=True, timeout=PATIENCE_SECONDS)
    assert re.search(r"━.*12/12 points.*points/s.* left", os.read(reader, 2**16).decode())
    os.close(reader)
    os.close(terminal)


def test_a_notebook_gets_one_bar_and_no_warning(small: Commands):
    cell = nbformat.v4.new_code_cell("import metasweep\nresult = metasweep.run('study.toml', 'out.zarr', workers=1)")
    notebook = nbformat.v4.new_notebook(cells=[cell])
    nbclient.execute(notebook, cwd=str(small.folder), timeout=PATIENCE_SECONDS)
    [output] = notebook.cells[0].outputs
    assert re.search(r"<progress.*12/12 points", output.data["text/html"])


def test_what_dask_logs_while_it_closes_is_not_shown(small: Commands):
    """A message to a worker that has been stopped fails a moment later, which may be after the scheduler's end."""
    script = """
import logging, metasweep
from distributed.deploy import Cluster

async def close_late(cluster, close=Cluster._close):
    print("closing")
    logging.getLogger("distributed.batched").info("a late message")
    await close(cluster)

Cluster._close = close_late
metasweep.run("study.toml", "out.zarr", workers=1)
logging.getLogger("distributed.batched").info("the user's own")
"""
    output = output_of(small.spawn(sys.executable, "-c", script), code=0)
    assert "closing" in output and "a late message" not in output and "the user's own" in output
