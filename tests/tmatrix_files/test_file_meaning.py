"""What a file's origin, further axes and description mean, and the files that are written of it."""

import pickle

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from metasweep import AccuracyWarning, FileParticle, InputError, cross_sections, solve, tmatrix, write_tmatrix
from metasweep._study import resolve
from metasweep._tmatrix_files.reader import read_tmat

L, M, POLARIZATION = np.array([(1, m, p) for m in (-1, 0, 1) for p in (0, 1)]).T
NUMERICS = {"g_max": 0.04}


def lossless(*shape):
    """T-matrices with no symmetry, for which 1 + 2T is unitary."""
    mixed = np.random.default_rng(3).normal(size=(*shape, 6, 6, 2)) @ [0.05, 0.05j]
    hermitian = mixed + mixed.conj().mT
    return np.linalg.solve(np.eye(6) - 1j * hermitian, 1j * hermitian)


MATRICES = lossless(2)


def write(path, changes=()):
    """A name with @ is an attribute."""
    entries = {
        "tmatrix": MATRICES,
        "vacuum_wavelength": [500, 600],
        "vacuum_wavelength@unit": "nm",
        "modes/l": L,
        "modes/m": M,
        "modes/polarization": np.array([b"electric", b"magnetic"])[POLARIZATION],
        "embedding/relative_permittivity": 1.0,
    } | dict(changes)
    with h5py.File(path, "w") as file:
        for name, value in sorted(entries.items(), key=lambda entry: "@" in entry[0]):
            place, _, attribute = name.partition("@")
            if value is not None:
                (file[place or "/"].attrs if attribute else file)[attribute or place] = value
    return path


def centred(*position, unit="nm"):
    return {"modes/positions": position, "modes/positions@unit": unit}


def body(shape, name="scatterer", **lengths):
    attributes = {f"{name}/geometry@shape": shape, f"{name}/geometry@unit": "nm"}
    return attributes | {f"{name}/geometry/{key}": value for key, value in lengths.items()}


@pytest.fixture
def study_of(tmp_path, make_study):
    def study_of(changes=(), tables=(), **keys):
        particle = {"shape": "file", "file": write(tmp_path / "a.h5", changes)} | keys
        return make_study(particle, numerics=NUMERICS, **dict(tables))

    return study_of


def particle_of(study):
    return pickle.loads(pickle.dumps(resolve(study))).problem().inner[0].particles[0]


def test_origin_turns_with_the_particle_and_survives_writing(study_of, make_study, tmp_path):
    origin, rotation, position = np.array([20, -30, 45]), [25, 70, -40], np.array([5, 0, -20])
    offset = Rotation.from_euler("ZYZ", rotation, degrees=True).apply(origin)
    array = {"shape": "tmatrix", "tmatrix": MATRICES, "basis": "parity", "rotation": rotation}
    expected = solve(make_study(array | {"position": position + offset}, numerics=NUMERICS)).reflectance
    study = study_of(centred(origin / 1000, unit="um"), position=position, rotation=rotation)
    assert not resolve(study).advice
    assert_allclose(particle_of(study).position[0], position + offset)
    assert_allclose(solve(study).reflectance, expected, atol=1e-12)
    assert_allclose(tmatrix(study).attrs["origin"], offset)
    assert_allclose(cross_sections(study).extinction, cross_sections(make_study(array)).extinction)
    write_tmatrix(study, tmp_path / "b.h5")
    again = make_study({"shape": "file", "file": tmp_path / "b.h5", "position": position}, numerics=NUMERICS)
    assert_allclose(solve(again).reflectance, expected, atol=1e-12)


@pytest.mark.filterwarnings("ignore::metasweep.AccuracyWarning")
def test_interfaces_are_checked_where_the_particle_really_is(study_of):
    sweep = {"wavelength": 500, "tilt": [0, 90, 180]}
    result = solve(study_of(centred([0, 0, -200]), {"sweep": sweep}, rotation=[0, "tilt", 0]))
    assert np.isnan(result.reflectance).any("polarization").values.tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("changes", "heights"),
    [
        (centred([0, 0, 10], [0, 0, 40]) | {"modes/index": np.ones(6, int)}, [40, 40]),
        (centred([0], [0], [40]) | {"modes/pidx": np.ones(6, int)}, [40, 40]),
        (centred([[0, 0, 10]], [[0, 0, 40]]), [10, 40]),
        (body("sphere", radius=5, position=[0, 0, 30], euler_angles=[0, 1, 0]), [0, 0]),
    ],
)
def test_spellings_of_the_origin(study_of, changes, heights):
    study = study_of(changes)
    assert particle_of(study).position[:, 2].tolist() == heights
    assert not resolve(study).advice


@pytest.mark.parametrize(
    ("changes", "radius"),
    [
        (body("sphere", radius=[20, 50]), 50),
        (body("sphere", radius=50) | centred([0, 0, 30]), 50),
        (body("sphere", radius=50, position=[0, 40, 0]) | centred([0, 0, 30]), 100),
        (body("sphere", radius=50, position=[0, 0, 30], expansion_center=[0, 0, 30]), 50),
        (body("sphere", "scatterer_0", radius=9, position=[30, 0, 0]) | body("cube", "scatterer_1", length=2), 39),
        (body("sphere", "scatterer_0", radius=9) | body("helix", "scatterer_1", pitch=2), 0),
        (body("rectangular_cuboid", lengthx=20, lengthy=40, lengthz=40), 30),
        (body("torus", radius_major=40, radius_minor=10), 50),
        (body("cylinder", radius=40), 0),
    ],
)
def test_radius_is_measured_from_the_centre_of_the_waves(study_of, changes, radius):
    assert_allclose(particle_of(study_of(changes)).shape.radius, radius)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (centred([0, 0, 30], unit=None), "no unit, and is taken to be in nm"),
        (centred([0, 0, np.nan]), "not finite"),
        (centred([0, 30]), r"shape \(1, 2\)"),
        (centred([0, 0, 0], [0, 0, 30]), "2 rows and the first"),
        (centred([0, 0, 0], [0, 0, 30]) | {"modes/index_incident": 0 * L, "modes/index_scattered": L}, r"\[0, 1\]"),
        (centred([0, 0, 0], [0, 0, 30]) | {"modes/positions_index_scattered": POLARIZATION}, r"\[0, 1\]"),
        (body("sphere", radius=50, expansion_center=[0, 0, 30]), "expansion_center"),
        ({"embedding/nonreciprocity": 0.1}, "nonreciprocity"),
        ({"embedding/refractive_index": 1.5}, "contradicts"),
        ({"frequency": [100, 200], "frequency@unit": "THz"}, "contradicts"),
        ({"scatterer/material/relative_permittivity": 4 - 1j}, r"exp\(\+iωt\)"),
        ({"tmatrix": -MATRICES}, "sign or normalization"),
        ({"tmatrix": np.eye(6) + 2 * MATRICES}, "sign or normalization"),
        ({"@storage_format_version": "v2"}, "v2"),
        (
            {
                "tmatrix": MATRICES[:, 2:, 2:],
                "modes/l": L[2:],
                "modes/m": M[2:],
                "modes/polarization": [b"N", b"M"] * 2,
            },
            "no negative m",
        ),
    ],
)
def test_what_may_change_the_meaning_is_said_and_not_refused(study_of, changes, message):
    with pytest.warns(AccuracyWarning, match=rf"particles\[0\].file: .*a.h5: .*{message}") as caught:
        assert np.isfinite(tmatrix(study_of(changes))).all()
    assert len(caught) == 1


def test_doubts_that_need_the_study(study_of):
    assert not resolve(study_of({"tmatrix": -MATRICES, "@keywords": "gain"})).advice
    chiral = {"materials": {"air": {"index": 1, "kappa": 0.1}}}
    assert "helicity basis" in resolve(study_of({"embedding/chirality": 0.1}, chiral)).advice[0]
    moving = study_of(centred([[0, 0, 10]], [[0, 0, 40]]), {"sweep": {"wavelength": 550}}, interpolate=True)
    assert "mixes T-matrices" in resolve(moving).advice[0]


@pytest.mark.parametrize("name", ["jcmsuite_spheroid_570nm", "smarties_advanced", "smarties_simple"])
def test_public_files_raise_no_doubt(shared, name):
    assert not read_tmat(shared / "tmatrix-files" / f"{name}.tmat.h5", 30).doubts


@pytest.mark.parametrize(
    "options",
    [
        {"mode": "r"},
        {"mode": "r", "swmr": True},
        {"mode": "r", "locking": True},
        {"mode": "r", "driver": "core"},
        {"mode": "r+", "locking": False},
        {"mode": "a", "libver": "latest"},
        {"mode": "w"},
        {"mode": "w", "libver": "latest"},
    ],
)
def test_file_that_is_open_in_h5py(tmp_path, options):
    path, copy = write(tmp_path / "a.h5"), write(tmp_path / "b.h5")
    with h5py.File(path, **options) as file, h5py.File(copy) as source:
        for name in source if options["mode"] == "w" else ():
            source.copy(name, file)
        if options == {"mode": "w", "libver": "latest"}:
            file.swmr_mode = True
        dataset = file["tmatrix"]
        assert_array_equal(read_tmat(path, 1).matrices, read_tmat(copy, 1).matrices)
        assert_array_equal(dataset, MATRICES)


VARIANTS = lossless(3, 2)


@pytest.mark.parametrize(
    "changes",
    [
        {"tmatrix": VARIANTS},
        {"tmatrix": VARIANTS, "vacuum_wavelength": [[500, 600]] * 3},
        {"tmatrix": VARIANTS.swapaxes(0, 1)},
        {"tmatrix": VARIANTS.swapaxes(0, 1)[None], "vacuum_wavelength": [[500], [600]]},
    ],
)
def test_further_axis_is_swept(study_of, make_study, changes):
    sweep = {"sweep": {"wavelength": [600, 500], "i": [2, 0]}}
    study = study_of(changes | body("sphere", radius=[10, 20, 30]), sweep, index="i")
    result = solve(study)
    assert particle_of(study).shape.radius.tolist() == [30, 10, 30, 10]
    for i in (0, 2):
        array = {"shape": "tmatrix", "tmatrix": VARIANTS[i], "basis": "parity"}
        expected = solve(make_study(array, numerics=NUMERICS)).reflectance
        assert_allclose(result.reflectance.sel(i=i).sortby("wavelength"), expected, atol=1e-12)
        assert_allclose(tmatrix(study, i=i, basis="parity"), VARIANTS[i, ::-1], atol=1e-15)


def test_several_further_axes_and_an_embedding_along_one(study_of):
    matrices = lossless(3, 4, 2)
    changes = {"tmatrix": matrices, "embedding/relative_permittivity": np.reshape([1, 2, 3], (3, 1, 1))}
    tables = {"sweep": {"wavelength": [500, 600], "e": [1, 2, 3]}, "materials": {"air": {"epsilon": "e"}}}
    assert_allclose(tmatrix(study_of(changes, tables, index=["e - 1", 3]), e=2, basis="parity"), matrices[1, 3])
    for index, message in [
        (None, r"index: this key is missing.*3 × 4.*index = \[0, 0\]"),
        (1, "does not fit"),
        ([0, 4], r"index\[1\]: .* 0 to the limit 3, not 4"),
        ([0, 0], "epsilon = 1, but the layer has 2"),
    ]:
        with pytest.raises(InputError, match=message):
            resolve(study_of(changes, tables, index=index))
    assert "several axes" in resolve(study_of({"tmatrix": lossless(2, 2)}, index=1)).advice[0]


def test_written_file_keeps_the_description_of_its_source(study_of, tmp_path):
    changes = body("sphere", radius=40) | {"scatterer/material/relative_permittivity": [4 + 1j, 5]}
    write_tmatrix(study_of(changes, {"sweep": {"wavelength": [600]}}), tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        assert file["scatterer/geometry"].attrs["shape"] == "sphere" and file["scatterer/geometry/radius"][()] == 40
        assert_allclose(file["scatterer/material/relative_permittivity"], [5], atol=1e-12)
    for keys, radius in [({"rotation": [0, 30, 0]}, 40e-9), ({"radius": 70}, 70e-9)]:
        write_tmatrix(study_of(changes, **keys), tmp_path / "b.h5", overwrite=True)
        assert read_tmat(tmp_path / "b.h5", 1).radius == pytest.approx(radius)


@pytest.mark.parametrize(
    "particle", [{"shape": "tmatrix", "tmatrix": MATRICES, "basis": "parity"}, {"shape": "molecule", "electric": 9}, {}]
)
def test_every_written_file_has_the_groups_of_the_format(study_of, make_study, tmp_path, particle):
    write_tmatrix(make_study(particle) if particle else study_of(), tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        assert all(name in file for name in ("computation", "embedding", "scatterer/geometry", "scatterer/material"))


def test_help_lists_every_key():
    assert all(key in FileParticle.__doc__ for key in FileParticle.model_fields.keys() - {"shape"})
