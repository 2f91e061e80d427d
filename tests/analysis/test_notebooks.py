"""Every notebook runs from top to bottom in an empty folder, shows its figures, and is stored without outputs."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "examples" / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    drawing = [cell for cell in notebook.cells if cell.cell_type == "code" and ".plot(" in cell.source]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == len(drawing)
    assert not [output.text for output in outputs if "Warning" in output.get("text", "")]
