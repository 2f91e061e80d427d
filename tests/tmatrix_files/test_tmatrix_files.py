"""T-matrices from files and arrays, and those of single particles."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from metasweep._cli.inputs import app
from metasweep._compute.particle import cross_sections, tmatrix, write_tmatrix
from metasweep._errors import InputError
from metasweep._study import resolve
from metasweep._tmatrix_files.reader import read_tmat

MODES = [(l, m, p) for l in (1, 2) for m in range(-l, l + 1) for p in (0, 1)]
PARITY = np.random.default_rng(1).normal(size=(2, 16, 16, 2)) @ [1, 1j]
# Row (helicity, l, m) of the kernel is (N ± M)/√2.
TO_KERNEL = np.array(
    [[(mode[:2] == other[:2]) * sign ** other[2] for other in MODES] for sign in (1, -1) for mode in MODES[::2]]
) / np.sqrt(2)
KERNEL = TO_KERNEL @ PARITY @ TO_KERNEL.T
METRES = np.array([500e-9, 600e-9])
C = 299_792_458


def write(path, changes=(), unit="nm", labels=("electric", "magnetic")):
    l, m, p = np.array(MODES).T
    datasets = {
        "tmatrix": PARITY,
        "vacuum_wavelength": [500, 600],
        "modes/l": l,
        "modes/m": m,
        "modes/polarization": np.array(labels, "S")[p],
        "embedding/relative_permittivity": 1.0,
    } | dict(changes)
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            if values is not None:
                file[name] = values
                if unit is not None and ("vacuum" in name or "frequency" in name):
                    file[name].attrs["unit"] = unit
    return path


@pytest.fixture
def load(make_study):
    def load(file, wavelength=(500, 600), tables=(), **keys):
        study = make_study({"shape": "file", "file": file} | keys, sweep={"wavelength": wavelength}, **dict(tables))
        shape = resolve(study).problem().inner[0].particles[0].shape
        return shape.matrices[shape.index]

    return load


@pytest.mark.parametrize(
    ("name", "values", "unit"),
    [
        ("vacuum_wavelength", [0.49999999999999994, 0.6], "µm"),
        ("vacuum_wavelength", METRES.astype(np.float32), np.array([b"m"])),
        ("frequency", C / METRES / 1e12, np.bytes_(b"THz")),
        ("frequency", C / METRES / 1e15, "fs^{-1}"),
        ("angular_frequency", 2 * np.pi * C / METRES, "rad/s"),
        ("vacuum_wavenumber", 0.01 / METRES, "cm^{-1}"),
        ("angular_vacuum_wavenumber", 2e-9 * np.pi / METRES, "1/nm"),
    ],
)
def test_spectral_spellings(tmp_path, load, name, values, unit):
    path = write(tmp_path / "a.h5", {"vacuum_wavelength": None} | {name: values}, unit)
    assert_allclose(load(path, [600, 500]), KERNEL[::-1], atol=1e-14)


def test_modes_go_by_their_labels(tmp_path, load):
    random = np.random.default_rng(2)
    rows, columns = random.permutation(16), random.permutation(16)
    changes = {"tmatrix": PARITY[:, rows[:, None], columns]} | dict.fromkeys(
        ["modes/l", "modes/m", "modes/polarization"]
    )
    for side, order in (("scattered", rows), ("incident", columns)):
        l, m, p = np.array(MODES)[order].T
        changes |= {f"modes/l_{side}": 1.0 * l, f"modes/m_{side}": m}
        changes[f"modes/polarization_{side}"] = np.array([b"tm", b"TE"])[p]
    assert_allclose(load(write(tmp_path / "a.h5", changes)), KERNEL, atol=1e-14)


def test_helicity_basis_and_embedding_by_index(tmp_path, load):
    embedding = {"relative_permittivity": None, "refractive_index": [2, 2], "relative_impedance": 1, "chirality": 0.1}
    changes = {f"embedding/{name}": value for name, value in embedding.items()}
    path = write(tmp_path / "a.h5", changes, labels=("negative", "positive"))
    order = np.r_[1:16:2, 0:16:2]
    host = {"materials": {"air": {"epsilon": 2, "mu": 2, "kappa": 0.1}}}
    assert_allclose(load(path, tables=host), PARITY[:, order[:, None], order])


def test_set_of_files_and_interpolation(tmp_path, load):
    paths = [
        write(tmp_path / f"{w}.h5", {"tmatrix": PARITY[i], "vacuum_wavelength": w}) for i, w in enumerate((500, 600))
    ]
    assert_allclose(load(paths[::-1]), KERNEL, atol=1e-14)
    assert_allclose(load(tmp_path / "*.h5", 6000 / 11, interpolate=True)[0], KERNEL.mean(axis=0), atol=1e-13)
    for file, wavelength, keys, message in [
        (paths, 550, {}, r"550 nm.*interpolate"),
        (paths, 650, {"interpolate": True}, r"650 nm.*500 to 600 nm"),
        (paths[:1] * 2 + [write(tmp_path / "both.h5")], 500, {}, "two T-matrices"),
        (tmp_path / "*.hdf", 500, {}, "no file matches"),
    ]:
        with pytest.raises(InputError, match=message):
            load(file, wavelength, **keys)


@pytest.mark.parametrize(
    ("changes", "unit", "message"),
    [
        ({}, None, "no `unit`"),
        ({}, "m", "absurd"),
        ({}, "THz", "does not fit"),
        ({"vacuum_wavelength": None}, "nm", "frequency is missing"),
        ({"embedding/relative_permittivity": 1.77}, "nm", "embedding has epsilon = 1.77, but the layer has 1"),
        ({"embedding/chirality_parameter": 0.01}, "nm", "kappa"),
        ({"embedding/relative_permittivity": None}, "nm", "embedding is missing"),
        ({"tmatrix": PARITY[:, :6]}, "nm", "shape"),
        ({"tmatrix": PARITY * np.nan}, "nm", "finite"),
        ({"modes/m": np.zeros(16)}, "nm", "twice"),
        ({"modes/l": np.full(16, 10**6)}, "nm", "limit"),
        ({"modes/position_index": np.arange(16) // 8}, "nm", "several positions"),
    ],
)
def test_bad_files(tmp_path, load, changes, unit, message):
    with pytest.raises(InputError, match=message):
        load(write(tmp_path / "a.h5", changes, unit))


def test_damaged_and_huge_files(tmp_path, load):
    path = write(tmp_path / "a.h5", {"tmatrix": None})
    with h5py.File(path, "a") as file:
        file.create_dataset("tmatrix", (10**4,) * 3, complex, chunks=(1, 10, 10))
    with pytest.raises(InputError, match="too large"):
        load(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(InputError, match="damaged"):
        load(path)


@pytest.mark.parametrize("language", ["julia", "matlab", "python", "r"])
def test_public_files_keep_the_order_of_axes(shared, language):
    series = read_tmat(shared / "tmatrix-files" / f"dummy_written_by_{language}.tmat.h5", 30)
    # The entries count along rows of 30, so these are means over 2 × 2 blocks of polarizations, times two.
    assert_allclose(series.matrices[0, :2, :2], np.array([[33, 37], [153, 157]]) * (1 + 1j))
    assert series.radius == pytest.approx(40e-9)


def test_public_files_agree_with_the_null_field_method(shared, make_study):
    gold = {"epsilon": -7.25867571 + 1.84971075j}
    spheroid = {"shape": "spheroid", "radius_xy": 20, "radius_z": 40, "material": "gold"}
    tables = {"sweep": {"wavelength": 570}, "materials": {"air": {"index": 1.33}, "gold": gold}}
    file = {"shape": "file", "file": shared / "tmatrix-files" / "jcmsuite_spheroid_570nm.tmat.h5"}
    assert_allclose(tmatrix(make_study(file, **tables)), tmatrix(make_study(spheroid, **tables), lmax=3), atol=2e-4)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"tmatrix": PARITY}, KERNEL),
        ({"tmatrix": PARITY[0].tolist()}, KERNEL[[0, 0]]),
        ({"tmatrix": PARITY, "wavelengths": np.array([600, 500])}, KERNEL[::-1]),
    ],
)
def test_arrays(make_study, keys, expected):
    resolved = resolve(make_study({"shape": "tmatrix", "basis": "parity", "radius": 70} | keys))
    shape = resolved.problem().inner[0].particles[0].shape
    assert_allclose(shape.matrices[shape.index], expected, atol=1e-14)
    assert shape.radius.tolist() == [70, 70]


@pytest.mark.parametrize(("matrices", "message"), [(np.eye(7), "7 modes"), (np.zeros((3, 6, 6)), "3 matrices")])
def test_bad_arrays(make_study, matrices, message):
    with pytest.raises(InputError, match=message):
        resolve(make_study({"shape": "tmatrix", "basis": "parity", "tmatrix": matrices}))


@pytest.mark.parametrize("kappa", [0, 0.05])
def test_written_file_reads_back(tmp_path, make_study, kappa):
    materials = {"air": {"index": 1.2, "kappa": kappa}, "bead": {"epsilon": 4 + 1j, "kappa": 0.2}}
    shells = {"shape": "sphere", "radii": [40, 90], "materials": ["glass", "bead"]}
    tables = {"materials": materials, "sweep": {"energy": [2, 3]}}
    study, path = make_study(shells, **tables), tmp_path / "a.tmat.h5"
    write_tmatrix(study, path, lmax=3)
    original = tmatrix(study, lmax=3)
    for particle in ({"shape": "tmatrix", "tmatrix": original, "basis": "helicity"}, {"shape": "file", "file": path}):
        assert_allclose(tmatrix(make_study(particle, **tables)), original, atol=1e-15)
    assert read_tmat(path, 3).radius == pytest.approx(90e-9)
    with h5py.File(path) as file:
        assert file["modes/polarization"][0] == (b"positive" if kappa else b"electric")
    with pytest.raises(InputError, match="overwrite"):
        write_tmatrix(study, path)
    assert list(tmp_path.iterdir()) == [path]


def test_small_sphere_has_rayleighs_cross_sections(make_study):
    sphere = {"shape": "sphere", "radius": "r", "material": "bead"}
    sweep = {"wavelength": [500, 600], "r": [0.5, 9], "theta": [0, 10]}
    study = make_study(sphere, sweep=sweep, materials={"bead": {"epsilon": 4 + 1j}}, lattice=None)
    areas = cross_sections(study, r=0.5).sel(polarization="plus")
    k, volume = 2 * np.pi / areas.wavelength, 4 * np.pi * 0.5**3 * (3 + 1j) / (6 + 1j)
    assert_allclose(areas.absorption, k * volume.imag, rtol=1e-3)
    assert_allclose(areas.scattering, k**4 * abs(volume) ** 2 / (6 * np.pi), rtol=1e-3)
    assert cross_sections(study, r=9, wavelength=600).extinction.dims == ("polarization",)
    for keys, message in [({}, "select one value of r"), ({"layer": 2}, "top: 1"), ({"r": 9, "lmax": 99}, "limit")]:
        with pytest.raises(InputError, match=message):
            cross_sections(study, **keys)


def test_particle_is_chosen_by_layer_and_place(make_study):
    def film(*radii):
        spheres = [{"shape": "sphere", "radius": radius, "material": "bead"} for radius in radii]
        return {"material": "air", "thickness": 200, "particles": spheres}

    block = {"repeat": 3, "layers": [film(20, 30), film(), film(40)]}
    study = make_study(layers=[{"material": "air"}, block, film(50), {"material": "air"}])
    for layer, particle, radius in [(1, 1, 30), (1, 2, 40), (2, 0, 50)]:
        assert_allclose(tmatrix(study, layer, particle), tmatrix(make_study(film=film(radius))))
    with pytest.raises(InputError, match="top: 1, 2"):
        tmatrix(study)


def test_command_writes_and_prints(tmp_path):
    (tmp_path / "study.toml").write_text("""
        sweep = { wavelength = [500, 600], r = [50, 80] }
        materials = { air = { index = 1 }, bead = { index = 2 } }
        layers = [
          { material = "air" },
          { material = "air", thickness = 200, particles = [{ shape = "sphere", radius = "r", material = "bead" }] },
          { material = "air" },
        ]
    """)
    arguments = ["tmatrix", str(tmp_path / "study.toml"), "-o", str(tmp_path / "a.h5"), "--sel", "r=80", "--lmax", "2"]
    result = CliRunner().invoke(app, arguments)
    assert "2 T-matrices at lmax 2" in result.output and "extinction" in result.output
    assert read_tmat(tmp_path / "a.h5", 2).radius == pytest.approx(80e-9)
    assert isinstance(CliRunner().invoke(app, arguments).exception, InputError)
    assert CliRunner().invoke(app, [*arguments, "--overwrite"]).exit_code == 0
