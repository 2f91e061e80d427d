"""A study at listed points poses the same problems as a grid through those points."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from metasweep import InputError
from metasweep._study import resolve, resolve_point
from metasweep_solver import arrays_of

SWEEP = {
    "energy": [1.5, 2, 2.5],
    "r": [40, 50.5],
    "fill": ["air", "silica", "glass"],
    "cell": {"a": {"angle": 60, "core": "glass"}, "b": {"angle": 90, "core": "bead"}},
    "eps": ["2+0.1j", "3"],
    "theta": [0, 10],
}


@pytest.fixture(scope="module")
def tangled(make_study):
    return make_study(
        {"shape": "sphere", "radii": ["r", "r + wavelength / 50"], "materials": ["cell.core", "own"]},
        film={"material": "fill"},
        sweep=SWEEP,
        materials={
            "silica": {"database": "main/SiO2/Malitson"},
            "bead": {"epsilon": "eps"},
            "own": {"index": lambda wavelength: 2 + 100 / wavelength},
        },
        lattice={"pitch": 400, "angle": "cell.angle"},
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=25)
@given(data=st.data())
def test_listed_points_equal_those_of_the_grid(tangled, data):
    names = data.draw(st.lists(st.sampled_from(list(SWEEP)), min_size=1, unique=True))
    count = data.draw(st.integers(1, 5))
    rows = {n: data.draw(st.lists(st.integers(0, len(SWEEP[n]) - 1), min_size=count, max_size=count)) for n in names}
    whole = resolve(tangled)
    listed = resolve(tangled, at={name: [list(SWEEP[name])[row] for row in rows[name]] for name in names})
    assert listed.axes == {"point": count} | {name: len(SWEEP[name]) for name in SWEEP if name not in names}
    index = dict(zip(listed.axes, np.unravel_index(np.arange(listed.points), listed.shape), strict=True))
    index |= {name: np.array(rows[name])[index["point"]] for name in names}
    flat = np.ravel_multi_index([index[name] for name in SWEEP], whole.shape)
    for actual, expected in zip(arrays_of(listed.problem()), arrays_of(whole.problem_at(flat)), strict=True):
        assert actual.tobytes() == expected.tobytes()
    assert listed.unused == () and listed.coords["cell_angle"].dims == ("point" if "cell" in names else "cell",)


def test_values_off_the_grid_and_of_scalars(tangled):
    at = {"energy": [1.7, 1.6], "r": 45, "fill": ["bead", "own"], "eps": [5 + 1j, 6], "phi": [0, 90], "cell.angle": 70}
    resolved = resolve(tangled, at=at)
    problem = resolved.problem((slice(None), slice(1), slice(1)))
    np.testing.assert_allclose(resolved.wavelengths, 1239.841984 / np.array([1.7, 1.6]))
    np.testing.assert_allclose(problem.inner[0].medium.epsilon, [5 + 1j, (2 + 100 / resolved.wavelengths[1]) ** 2])
    np.testing.assert_allclose(problem.phi, [0, np.pi / 2])
    np.testing.assert_allclose(problem.lattice[:, 1, 0], 400 * np.cos(np.radians(70)))
    assert resolved.coords["r"].values.tolist() == [45, 45] and resolved.coords["r"].attrs["units"] == "nm"


def test_a_stack_of_tmatrices_stays_with_the_studys_wavelengths(make_study):
    matrices = np.eye(6) * np.array([-0.1, -0.2])[:, None, None]
    study = make_study({"shape": "tmatrix", "tmatrix": matrices, "basis": "helicity"})
    shape = resolve(study, at={"wavelength": [600, 500, 600]}).problem().inner[0].particles[0].shape
    assert shape.matrices[shape.index, 0, 0].tolist() == [-0.2, -0.1, -0.2] and len(shape.matrices) == 2
    with pytest.raises(InputError, match=r"no T-matrix at .* 550, 560 nm.*interpolate"):
        resolve(study, at={"wavelength": [550, 560]})


def test_one_point_at_any_value(make_study):
    study = make_study(sweep={"wavelength": [500, 600], "point": [1, 2], "single": [3]}, film={"thickness": "point"})
    resolved = resolve_point(study, {"wavelength": "550", "point": 7})
    assert resolved.points == 1 and resolved.problem().inner[0].thickness == 7 and resolved.wavelengths == 550
    assert resolve_point(make_study(sweep={"wavelength": 500}), {}).points == 1
    with pytest.raises(InputError, match="select one value of point, such as point=1"):
        resolve_point(study, {"wavelength": 550})
    with pytest.raises(InputError, match=r"sweep.point: .* rename"):
        resolve(study, at={"wavelength": [550]})


@pytest.mark.parametrize(
    ("at", "message"),
    [
        ({}, "at: expected names"),
        ([500], "at: expected names"),
        ({"rr": [1]}, "'rr' is not a name in .sweep.; did you mean 'r'"),
        ({"wavelength": [500]}, "given by its energy"),
        ({"r": [1, 2], "energy": [1, 2, 3]}, "equally long, not 2 of r, 3 of energy"),
        ({"r": []}, "at.r: the list is empty"),
        ({"r": np.array([1, np.nan])}, r"at.r\[1\]: expected a finite number"),
        ({"r": np.ones((2, 2))}, "at.r: expected a flat list"),
        ({"energy": [-1]}, "at.energy: must be positive"),
        ({"cell": ["c"]}, "cell has no label 'c'"),
        ({"fill": ["gold"]}, "'gold' is not in .materials."),
    ],
)
def test_mistakes(tangled, at, message):
    with pytest.raises(InputError, match=message):
        resolve(tangled, at=at)
