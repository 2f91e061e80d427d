"""Every mistake is refused before any work, by a message with the key, the value and the remedy."""

import pickle
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasweep._compute.outputs import Outputs
from metasweep._errors import InputError
from metasweep._study import Layer, Material, Sphere, Study, resolve
from metasweep._study.model.settings import QUANTITIES

AIR = {"material": "air"}
FILM = {"material": "glass", "thickness": 10}
SPHERE = {"shape": "sphere", "radius": 50, "material": "bead"}


def sweep(**axes):
    return {"sweep": {"wavelength": [500, 600]} | axes}


def between(*layers):
    return {"layers": [AIR, *layers, AIR]}


def nested(depth):
    part = FILM
    for _ in range(depth):
        part = {"repeat": 2, "layers": [part]}
    return part


MISTAKES = [
    ({"numeric": {}}, ["numeric", "did you mean 'numerics'"]),
    ({"film": {"thicknes": 3}}, ["layers[1].thicknes", "did you mean 'thickness'"]),
    ({"film": {"material": "glas"}}, ["layers[1].material", "did you mean 'glass'"]),
    ({"film": {"thickness": -1}}, ["layers[1].thickness", "-1"]),
    ({"film": {"thickness": [1, 2]}}, ["layers[1].thickness", "[sweep]"]),
    ({"film": {"thickness": True}}, ["layers[1].thickness", "True"]),
    ({"film": {"thickness": "3+1j"}}, ["layers[1].thickness", "real"]),
    ({"film": {"thickness": None}}, ["layers[1].thickness", "missing"]),
    ({"film": {"thickness": "gapp"}} | sweep(gap=[1, 2]), ["layers[1].thickness", "did you mean 'gap'"]),
    ({"film": {"particles": SPHERE}}, ["layers[1].particles", "list"]),
    ({"particle": SPHERE | {"shape": "sphre"}}, ["particles[0].shape", "did you mean 'sphere'"]),
    ({"particle": SPHERE | {"position": [0, 0]}}, ["particles[0].position", "3 entries"]),
    ({"particle": SPHERE | {"radius": "-r"}} | sweep(r=[1, 2]), ["particles[0].radius", "positive"]),
    ({"particle": {"shape": "sphere", "radii": [9, 5], "materials": ["air", "bead"]}}, ["radii", "increase"]),
    ({"particle": {"shape": "sphere", "radii": [5, 9], "materials": ["air"]}}, ["materials", "2 radii"]),
    ({"particle": {"shape": "cylinder", "radius": 5, "material": "air"}}, ["particles[0].height", "missing"]),
    ({"particle": {"shape": "molecule", "mixed": range(10**12)}}, ["particles[0].mixed", "3 entries"]),
    ({"materials": {"bead": {"index": 2, "epsilon": 4}}}, ["materials.bead", "exactly one"]),
    ({"materials": {"bead": {"n": 2}}}, ["materials.bead.n", "'index'"]),
    ({"materials": {"bead": {"epsilon": 0}}}, ["materials.bead.epsilon", "zero"]),
    ({"materials": {"bead": {"index": -2}}}, ["materials.bead.index", "negative"]),
    ({"materials": {"bead": abs}}, ["materials.bead", "index = "]),
    ({"materials": {"bead": {"index": lambda: 1}}}, ["materials.bead.index", "TypeError"]),
    ({"materials": {"bead": {"database": "main/Au/Jonson"}}}, ["materials.bead.database", "'main/Au/Johnson'"]),
    ({"materials": {"spare": {"file": "absent.csv"}}}, ["materials.spare.file", "absent.csv"]),
    (
        {"materials": {"bead": {"database": "main/Au/Johnson"}}} | sweep(wavelength=[500, 2500]),
        ["materials.bead", "500 to 2500 nm", "187.9 to 1937 nm"],
    ),
    ({"film": {"material": "fill"}} | sweep(fill=["air", "glas"]), ["sweep.fill", "did you mean 'glass'"]),
    (sweep(air=["glass", "bead"]), ["'air'", "both"]),
    ({"lattice": None}, ["lattice", "layers[1]"]),
    ({"lattice": {"pitch": 400, "sqrt_area": 400}}, ["lattice", "exactly one"]),
    ({"lattice": {"pitch": 400, "type": "hexagonal", "angle": 45}}, ["lattice.angle", "contradicts"]),
    ({"lattice": {"pitch": 400, "angle": 180}}, ["lattice.angle", "180"]),
    ({"lattice": {"vectors": [[1, 2], [2, 4]]}}, ["lattice", "parallel"]),
    ({"lattice": {"pitch": 4e5}}, ["lattice", "orders", "limit"]),
    ({"layers": [AIR]}, ["layers", "two"]),
    ({"layers": [FILM, AIR]}, ["layers[0].thickness", "half space"]),
    ({"layers": [AIR, AIR | {"particles": [SPHERE]}]}, ["layers[1].particles", "half space"]),
    (between({"repeat": 1.5, "layers": [FILM]}), ["layers[1].repeat", "1.5"]),
    (between({"repeat": "n - 2", "layers": [FILM]}) | sweep(n=[1, 5]), ["layers[1].repeat", "-1"]),
    (between({"repeat": 10**10, "layers": [FILM]}), ["layers[1].repeat", "limit"]),
    (between(nested(5000)), ["nested", "limit"]),
    (between(*[FILM] * 20_000), ["too many layers"]),
    ({"sweep": {"wavelenght": 500}}, ["sweep", "did you mean 'wavelength'"]),
    (sweep(energy=2), ["sweep", "wavelength and energy"]),
    (sweep(wavelength=[500, 0]), ["sweep.wavelength", "positive"]),
    (sweep(wavelength=[]), ["sweep.wavelength", "empty"]),
    (sweep(wavelength=[500, 500.0]), ["sweep.wavelength", "duplicate"]),
    (sweep(wavelength=[500, float("nan")]), ["sweep.wavelength[1]", "finite"]),
    (sweep(wavelength={"start": 1, "stop": 2, "step": 0}), ["sweep.wavelength.step", "positive"]),
    (sweep(wavelength={"start": 1, "stop": 2, "num": 10**12}), ["sweep.wavelength.num", "limit"]),
    (sweep(**{name: {"start": 1, "stop": 2, "num": 10**6} for name in "ab"}), ["points", "limit"]),
    (sweep(theta=[0, 91]), ["sweep.theta", "91"]),
    (sweep(thetta=[0, 10]), ["sweep.thetta", "did you mean 'theta'"]),
    (sweep(length_unit="um"), ["sweep.length_unit", "top of the file"]),
    (sweep(lmax=[2, 3]), ["sweep.lmax", "[numerics]"]),
    (sweep(status=[0, 1]), ["sweep.status", "result"]),
    (sweep(h=[0, 1]) | {"output": {"quantities": ["orders"]}}, ["sweep.h", "result"]),
    (sweep(**{"../up": [0, 1]}), ["sweep.../up", "name"]),
    (sweep(cell={"a": {"x": 1}, "b": {"y": 1}}), ["sweep.cell.b", "'x'"]),
    ({"numerics": {"lmax": 0}}, ["numerics.lmax", "0"]),
    ({"numerics": {"lmax": 500}}, ["numerics.lmax", "limit"]),
    ({"numerics": {"g_max": 30}}, ["numerics.g_max", "orders", "limit"]),
    ({"numerics": {"tolerance": 0}}, ["numerics.tolerance"]),
    ({"numerics": {"lmax": 20}, "film": {"particles": [SPHERE] * 50}}, ["layers[1].particles", "unknowns"]),
    ({"output": {"quantities": ["order"]}}, ["output.quantities[0]", "did you mean 'orders'"]),
    ({"output": {"quantities": ["bands"]}}, ["bands", "repeat"]),
]


@pytest.mark.parametrize(("changes", "words"), MISTAKES, ids=[" ".join(words) for _, words in MISTAKES])
def test_mistake_is_named(make_study, changes, words):
    with pytest.raises(InputError) as caught:
        resolve(make_study(**changes))
    for word in words:
        assert word in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "1" + "0" * 400,
        "1 / 0",
        "sqrt(-1)",
        "(" * 900 + "1" + ")" * 900,
        "-" * 1500 + "1",
        "1+" * 5000 + "1",
        "__import__('os')",
        "wavelength.real.imag",
        "[1][0]",
        "(lambda: 1)()",
        "'a' * 3",
        "2^3",
        "1,5",
        "100 nm",
        "sin(1, 2)",
        "",
        "1\0",
    ],
    ids=lambda text: repr(text[:20]),
)
def test_only_bounded_arithmetic_is_evaluated(make_study, text):
    start = time.process_time()
    with pytest.raises(InputError, match=r"layers\[1\]\.thickness") as caught:
        resolve(make_study(film={"thickness": text}))
    assert time.process_time() - start < 1
    assert len(str(caught.value)) < 400


def test_constructors_raise_the_same_errors():
    with pytest.raises(InputError, match="did you mean 'radius'") as caught:
        Sphere(raduis=3, material="a")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    with pytest.raises(InputError, match="name of a material"):
        Layer(material=Material(index=1))
    with pytest.raises(InputError, match="table"):
        Study.model_validate([1])


def test_no_axis_can_take_a_name_of_the_result(make_study):
    array = FILM | {"particles": [{"shape": "molecule"}]}
    tables = between({"repeat": 2, "layers": [FILM]}, array) | {"output": {"quantities": QUANTITIES}}
    study = resolve(make_study(**tables))
    outputs = Outputs(study)
    for name in {*outputs.coords, *outputs.variables} - study.coords.keys():
        with pytest.raises(InputError, match="the result already uses"):
            resolve(make_study(**tables, **sweep(**{name: [1, 2]})))


def test_edits_in_place_are_checked(make_study):
    study = Study(**make_study())
    study.sweep["wavelength"] = []
    with pytest.raises(InputError, match="empty"):
        resolve(study)


def places(value):
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(inner, dict | list):
            yield from places(inner)


WORDS = st.sampled_from(["air", "wavelength", "1j", "start", "num", "repeat", "layers", "file", "", "shape", "radii"])
JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | WORDS | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(0, 1), inner, max_size=3),
    max_leaves=5,
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(place=st.integers(0, 200), junk=JUNK)
def test_any_value_anywhere_works_or_is_an_input_error(make_study, place, junk):
    study = make_study(
        sweep={"wavelength": {"start": 500, "stop": 600, "num": 2}, "cell": {"a": {"x": 1}}, "theta": [0, 1]},
        numerics={"lmax": 3, "g_max": 0.02, "tolerance": 0.01},
        output={"quantities": ["orders"], "band_count": 2},
        illumination={"side": "top"},
        length_unit="nm",
    )
    molecule = {"shape": "molecule", "electric": [1, 2, 3], "static": True, "rotation": [0, 0, 0]}
    study["layers"].insert(1, {"repeat": 2, "shift": [0, 0], "layers": [FILM | {"particles": [molecule]}]})
    options = list(places(study))
    table, key = options[place % len(options)]
    table[key] = junk
    try:
        resolved = resolve(study)
    except InputError:
        return
    assert resolved.problem().size == resolved.points
