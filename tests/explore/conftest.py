import pytest

from metasweep._compute.in_process import InProcess


@pytest.fixture(scope="session")
def slab():
    """A film in air. Further keywords are keys of the study."""

    def make(sweep, thickness=500, film=None, below=None, **tables):
        materials = {"air": {"index": 1}, "film": film or {"index": 1.5}, "below": below or {"index": 1}}
        layers = [{"material": "air"}, {"material": "film", "thickness": thickness}, {"material": "below"}]
        return {"sweep": sweep, "materials": materials, "layers": layers} | tables

    return make


@pytest.fixture(scope="session")
def spheres():
    """Spheres on a square lattice of pitch 500, in air."""

    def make(sweep, radius=60, bead=None, below=None, **tables):
        materials = {"air": {"index": 1}, "bead": bead or {"index": 3.5}, "below": below or {"index": 1}}
        sphere = {"shape": "sphere", "radius": radius, "material": "bead"}
        array = {"material": "air", "thickness": f"2 * {radius}", "particles": [sphere]}
        layers = [{"material": "air"}, array, {"material": "below"}]
        return {"sweep": sweep, "materials": materials, "lattice": {"pitch": 500}, "layers": layers} | tables

    return make


@pytest.fixture
def batches(monkeypatch):
    """The number of points in each batch that is computed."""
    sizes, compute = [], InProcess.compute

    def counting(engine, job, *arguments):
        sizes.append(job.layout.points)
        return compute(engine, job, *arguments)

    monkeypatch.setattr(InProcess, "compute", counting)
    return sizes
