"""The classes of a study show their keys."""

import inspect
import pydoc

import pytest

import metasweep
from metasweep._study.model.base import Part

PARTS = [
    part for part in map(vars(metasweep).get, metasweep.__all__) if inspect.isclass(part) and issubclass(part, Part)
]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_every_key_is_shown_before_and_after_the_first_use(part):
    before = inspect.signature(part).parameters
    part.model_rebuild(force=True)
    keys = inspect.signature(part).parameters
    assert keys.keys() == part.model_fields.keys() and list(map(str, keys.values())) == list(map(str, before.values()))
    assert all(key.kind is key.KEYWORD_ONLY and key.annotation is key.empty for key in keys.values())
    assert all(name in part.__doc__.partition("Keys: ")[2] for name in keys)


def test_help():
    text = " ".join(pydoc.render_doc(metasweep.Cylinder, renderer=pydoc.plaintext).replace("|", "").split())
    assert (
        "Cylinder(*, radius, height, material, shape='cylinder', position=(0, 0, 0), rotation=(0, 0, 0))" in text[:400]
    )
