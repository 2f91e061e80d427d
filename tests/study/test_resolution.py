"""From a study to the kernel's numbers."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from metasweep._errors import InputError
from metasweep._study import Cylinder, Lattice, Layer, Material, Molecule, Repeat, Study, resolve
from metasweep_solver.structure._problem import arrays_of, take

CASES = Path(__file__).parents[1] / "cases" / "studies"
SELF_CONTAINED = [path for path in sorted(CASES.glob("*.toml")) if "tmat.h5" not in path.read_text()]


@pytest.mark.parametrize("path", SELF_CONTAINED, ids=lambda path: path.stem)
def test_description_round_trips(path):
    resolved = resolve(path)
    assert Study.model_validate(json.loads(json.dumps(resolved.describe()))) == resolved.study
    assert Study(**resolved.study.model_dump()) == resolved.study


def test_points_are_in_c_order_with_the_kernels_units():
    resolved = resolve(CASES / "a2_frustrated_reflection.toml")
    problem = resolved.problem()
    assert resolved.axes == {"energy": 2, "theta": 3, "gap": 3}
    assert_allclose(problem.k0, np.repeat([1.5, 2.2], 9) / 0.1973269804, rtol=1e-9)
    assert_allclose(problem.theta, np.tile(np.repeat(np.radians([20, 45, 60]), 3), 2))
    assert_array_equal(problem.inner[0].thickness, np.tile([0.05, 0.4, 50], 6))
    assert problem.from_below and problem.lattice is None
    assert problem.top.epsilon.strides == problem.phi.strides == (0,)
    assert problem.top.epsilon.dtype == np.complex128


def test_one_point_has_no_axes(make_study):
    resolved = resolve(make_study(sweep={"frequency": 299.792458}))
    assert resolved.axes == {} and resolved.index_of({}) == 0
    assert_allclose(resolved.wavelengths, [1000])
    assert resolved.problem(()).size == resolved.problem_at([0]).size == 1


@pytest.fixture(scope="module")
def tangled(make_study):
    """Too many points for tables, so that expressions are evaluated region by region."""
    axes = {"wavelength": np.linspace(400, 800, 41), "a": np.linspace(1, 2, 23), "b": np.linspace(0.1, 3, 19)}
    study = make_study(
        {"shape": "sphere", "radius": "50 * a ** b", "material": "bead", "position": ["a", "sin(wavelength*a*b)", 0]},
        film={"material": "fill"},
        sweep=axes | {"fill": ["air", "bead"]},
        materials={"bead": {"index": "sqrt(a + 1j * b) * exp(1j * b / wavelength)", "mu": "1 + 0.1j * a"}},
        lattice={"sqrt_area": "wavelength * a", "angle": "40 + 10 * b"},
    )
    resolved = resolve(study)
    return resolved, resolved.problem()


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(data=st.data())
def test_numbers_do_not_depend_on_the_region(tangled, data):
    resolved, whole = tangled
    starts = [data.draw(st.integers(0, size - 1)) for size in resolved.shape]
    region = tuple(slice(start, start + data.draw(st.sampled_from([1, 2, 9]))) for start in starts)
    flat = np.arange(resolved.points).reshape(resolved.shape)[region].ravel()
    for part in (resolved.problem(region), resolved.problem_at(flat)):
        for actual, expected in zip(arrays_of(part), arrays_of(take(whole, flat)), strict=True):
            assert actual.tobytes() == expected.tobytes()


def test_expressions_give_their_values(tangled):
    resolved, whole = tangled
    w, a, b, fill = (
        grid.ravel() for grid in np.meshgrid(*(resolved.coords[n].values for n in resolved.axes), indexing="ij")
    )
    bead = (a + 1j * b) * np.exp(2j * b / w) / (1 + 0.1j * a)
    assert_allclose(whole.inner[0].medium.epsilon, np.where(fill == "bead", bead, 1), rtol=1e-13)
    assert_allclose(whole.inner[0].particles[0].shape.radii[0], 50 * a**b, rtol=1e-14)
    assert_allclose(np.linalg.det(whole.lattice), (w * a) ** 2, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2**2", -4),
        ("7 // 2 + 7 % 2", 4),
        ("max(1, sqrt(9), 2) + abs(3+4j)", 8),
        ("cos(radians(60))", 0.5),
        ("sqrt(-(4+0j))", 2j),
        ("(1.5+0.1j)**2", 2.24 + 0.3j),
        ("energy * wavelength", 1239.8419843),
        (" 2.5 \u2212 1J", 2.5 - 1j),
    ],
)
def test_arithmetic(make_study, text, value):
    problem = resolve(make_study(materials={"glass": {"epsilon": text}})).problem()
    assert_allclose(problem.bottom.epsilon, value, rtol=1e-10)


def test_complex_axes_have_text_labels(make_study):
    study = make_study(
        sweep={"wavelength": 500, "eps": np.array([2, 3 + 0.5j])}, materials={"glass": {"epsilon": "eps"}}
    )
    resolved = resolve(study)
    assert resolved.coords["eps"].values.tolist() == ["2.0", "3.0+0.5j"]
    assert_array_equal(resolved.problem().bottom.epsilon, [2, 3 + 0.5j])


def test_a_billion_points_take_little_memory(make_study):
    axis = {"start": 400, "stop": 900, "num": 1000}
    study = make_study(sweep={"wavelength": axis, "a": axis, "b": axis}, film={"thickness": "a * b / wavelength"})
    tracemalloc.start()
    resolved = resolve(study)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6 and len(pickle.dumps(resolved)) < 200e3
    assert resolved.problem_at([10**9 - 1]).inner[0].thickness == 900


def test_values_that_are_wrong_at_some_points_reach_the_kernel(make_study):
    study = make_study(sweep={"wavelength": 500, "x": [-100, 100]}, film={"thickness": "x"}, lattice={"pitch": "x"})
    problem = resolve(study).problem()
    assert_array_equal(problem.inner[0].thickness, [-100, 100])
    assert_array_equal(problem.lattice, [np.zeros((2, 2)), 100 * np.eye(2)])


def test_lattice_from_area_and_shape():
    resolved = resolve(CASES / "a3_lattice_shapes.toml")
    a1, a2 = resolved.problem_at(range(5)).lattice.transpose(1, 0, 2)
    assert_allclose(a1[:, 0] * a2[:, 1], 520**2)
    assert_allclose(np.hypot(*a2.T) / a1[:, 0], [1, 1, 1.3, 1, 1.17])
    assert_allclose(np.degrees(np.arctan2(a2[:, 1], a2[:, 0])), [60, 90, 90, 45, 71])
    assert a2[1, 0] == 0 and 2 * a2[0, 0] == a1[0, 0]


def test_units_follow_from_use(make_study):
    names = ("r", "fill", "tilt", "count", "spare")
    study = make_study(
        {"shape": "sphere", "radius": "2 * r + 500 * fill", "material": "bead", "rotation": [0, "tilt", 0]},
        sweep={"energy": [1, 2], "cell": {"a": {"angle": 60}}} | dict.fromkeys(names, (1, 2)),
        lattice={"pitch": "count * wavelength", "angle": "cell.angle"},
    )
    units = {name: coordinate.attrs["units"] for name, coordinate in resolve(study).coords.items()}
    assert units == (
        {"energy": "eV", "r": "nm"}
        | dict.fromkeys(("cell", "fill", "count", "spare"), "1")
        | dict.fromkeys(("cell_angle", "tilt", "theta", "phi"), "degree")
    )


def test_dependencies_and_swept_numerics(make_study):
    study = make_study(
        {"shape": "sphere", "radius": "r", "material": "bead", "position": ["x", 0, 0], "rotation": [0, "tilt", 0]},
        film={"thickness": "d"},
        sweep={"wavelength": [500, 600]} | dict.fromkeys(("r", "x", "tilt", "d", "phi", "degree"), (3, 4)),
        numerics={"lmax": "degree"},
    )
    resolved = resolve(study)
    assert resolved.depends == {
        "tmatrix": {"wavelength", "r", "degree"},
        "lattice_sum": {"wavelength", "x", "phi", "degree"},
        "azimuth": {"phi"},
    }
    lmax, g_max, tolerance = resolved.numerics_at([0, 1])
    assert lmax.tolist() == [3, 4] and lmax.dtype == np.int64 and g_max is None and tolerance.tolist() == [1e-3] * 2


def test_selection_by_value():
    resolved = resolve(CASES / "a3_lattice_shapes.toml")
    point = {"wavelength": "700", "theta": 0, "phi": 17.0, "cell": "rhombic"}
    assert resolved.index_of(point) == np.ravel_multi_index((1, 0, 1, 3), resolved.shape)
    for changes, message in [({"theta": 27}, "nearest is 28"), ({"cell": "rombic"}, "'rhombic'"), ({"ph": 0}, "'phi'")]:
        with pytest.raises(InputError, match=message):
            resolved.index_of(point | changes)
    with pytest.raises(InputError, match="theta, phi, cell"):
        resolved.index_of({"wavelength": 700})


def typed_study(index):
    particles = [
        Cylinder(radius=np.float32(50), height=np.int64(20), material="x", position=np.zeros(3)),
        Molecule(
            electric=lambda wavelength: [wavelength, 2, 3], mixed=[[0, 1j, 0], [0, 0, 0], [0, 0, "n"]], magnetic=7
        ),
    ]
    return Study(
        sweep={"wavelength": np.linspace(400, 800, 1001), "n": range(1, 3)},
        materials={"air": Material(index=1), "x": Material(index=index, kappa=0.1 + 0.01j)},
        lattice=Lattice(vectors=300 * np.eye(2)),
        layers=(
            Layer(material="air"),
            Repeat(repeat="n", layers=[Layer(material="air", thickness=90, particles=particles)]),
            Layer(material="x"),
        ),
    )


@pytest.mark.parametrize("index", [lambda w: np.where(w < 600, 2, 3), lambda w: 2 if w < 600 else 3])
def test_functions_are_evaluated_up_front(index):
    resolved = pickle.loads(pickle.dumps(resolve(typed_study(index))))
    problem = resolved.problem_at([0, 2001])
    assert problem.bottom.epsilon.tolist() == [4, 9] and problem.bottom.kappa[0] == 0.1 + 0.01j
    assert problem.inner[0].count.tolist() == [1, 2]
    molecule = problem.inner[0].layers[0].particles[1].shape
    assert_array_equal(molecule.electric[1], np.diag([800, 2, 3]))
    assert_array_equal(molecule.magnetic[1], 7 * np.eye(3))
    assert_array_equal(molecule.mixed[1], [[0, 1j, 0], [0, 0, 0], [0, 0, 2]])


def test_description_tells_functions_apart_by_their_values():
    first, same, other = (json.dumps(resolve(typed_study(lambda w, n=n: n)).describe()) for n in (2, 2, 3))
    assert first == same != other


def test_repr_is_short():
    text = repr(typed_study(np.cbrt))
    assert "<1001 values from 400.0 to 800.0>" in text and "<function cbrt>" in text and len(text) < 900


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "new.csv").write_text("nm,n,k\n400,2,0\n600,4,0\n")
    text = """# 0.5 µm
        sweep.wavelength = 500
        materials = { air = { index = 1 }, a = { file = "tables\\new.csv" }, b = { file = "tables\\\\new.csv" } }
        layers = [{ material = "air" }, { material = "a", thickness = 1 }, { material = "b" }]
    """
    (tmp_path / "study.toml").write_text(text, encoding, newline="\r\n")
    resolved = resolve(Study.from_file(tmp_path / "study.toml").replace(length_unit="nm"))
    assert_allclose([resolved.problem().inner[0].medium.epsilon, resolved.problem().bottom.epsilon], 9)
    assert list(resolved.checksums) == ["tables/new.csv"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 2.5+0.1j", "in quotes"),
        ("a = “b”", "straight"),
        ("a = 1,5", "decimal point"),
        ("a = " + "[" * 9999, "nested"),
    ],
    ids=["complex", "quotes", "comma", "depth"],
)
def test_bad_toml(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(text + "\n", "utf-8")
    with pytest.raises(InputError, match=message):
        resolve(tmp_path / "study.toml")
