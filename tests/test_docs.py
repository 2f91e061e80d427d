"""The manual's snippets run, its links lead somewhere, and a wheel would hold every package."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import metasweep

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_snippets_run(page, tmp_path):
    """A page's last whole study file is study.toml to its Python snippets."""
    for text in blocks(page, "toml"):
        if {"sweep", "layers"} <= tomllib.loads(text).keys():
            (tmp_path / "study.toml").write_text(text, encoding="utf-8")
            metasweep.Study.from_file(tmp_path / "study.toml")
    if snippets := blocks(page, "python"):
        (tmp_path / "snippets.py").write_text("\n".join(snippets), encoding="utf-8")
        done = subprocess.run([sys.executable, "snippets.py"], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = [
        ".".join(path.parent.relative_to(ROOT / root).parts)
        for root in ("solver", "pipeline")
        for path in (ROOT / root).rglob("__init__.py")
    ]
    assert sorted(listed) == sorted([*found, "metasweep._examples"])
