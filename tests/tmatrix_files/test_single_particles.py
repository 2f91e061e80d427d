"""Cross sections by multipole and in weakly absorbing hosts, the parity basis, and the shapes that have a T-matrix."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import spherical_jn, spherical_yn
from typer.testing import CliRunner

from metasweep import InputError, cross_sections, tmatrix, write_tmatrix
from metasweep._cli.inputs import app
from metasweep._materials import read_database
from metasweep._tmatrix_files.reader import read_tmat

DEGREES = np.arange(1, 6)
SILICON = 3.9 + 0.02j


def mie(relative_index, size):
    """Bohren and Huffman's a_l and b_l; (2, 5)."""

    def riccati(x, outgoing):
        z, slope = (spherical_jn(DEGREES, x, d) + 1j * outgoing * spherical_yn(DEGREES, x, d) for d in (False, True))
        return x * z, z + x * slope

    (psi, psi_), (xi, xi_), (inner, inner_) = riccati(size, 0), riccati(size, 1), riccati(relative_index * size, 0)
    return np.array(
        [
            (w * inner * psi_ - psi * inner_) / (w * inner * xi_ - xi * inner_)
            for w in (relative_index, 1 / relative_index)
        ]
    )


def test_sphere_has_the_multipoles_of_mie_theory(make_study):
    study = make_study(materials={"air": {"index": 1.33}, "bead": {"index": SILICON}})
    k = 2 * np.pi * 1.33 / 600
    coefficients, weights = mie(SILICON / 1.33, 100 * k), 2 * np.pi / k**2 * (2 * DEGREES + 1)
    areas = cross_sections(study, lmax=5, multipoles=True, wavelength=600)
    assert areas.multipole_scattering.dims == ("polarization", "multipole_type", "degree")
    assert areas.multipole_type.values.tolist() == ["electric", "magnetic"] and (areas.degree == DEGREES).all()
    assert_allclose(areas.multipole_extinction, [weights * coefficients.real] * 2, rtol=1e-8)
    assert_allclose(areas.multipole_scattering, [weights * abs(coefficients) ** 2] * 2, rtol=1e-8)
    matrix = tmatrix(study, lmax=5, basis="parity", wavelength=600)
    is_magnetic = (matrix.polarization_scattered == "magnetic").values.astype(int)
    assert_allclose(matrix, np.diag(-coefficients[is_magnetic, matrix.l_scattered - 1]), atol=1e-12)
    assert list(cross_sections(study)) == ["extinction", "scattering", "absorption"]


@pytest.mark.parametrize("kappa", [0, 0.1])
def test_multipoles_sum_to_the_totals(make_study, kappa):
    given = np.random.default_rng(0).normal(size=(16, 16, 2)) @ [1, 1j]
    particle = {"shape": "tmatrix", "tmatrix": given, "basis": "helicity"}
    areas = cross_sections(
        make_study(particle, materials={"air": {"index": 1, "kappa": kappa}}), multipoles=True, wavelength=500
    )
    area = np.tile(4 * np.pi / (2 * np.pi / 500 * np.array([1 + kappa, 1 - kappa])) ** 2, 8)
    extinction = -(area * given.diagonal().real).reshape(8, 2).sum(axis=0)
    scattering = (area @ abs(given) ** 2).reshape(8, 2).sum(axis=0)
    for name, total in [
        ("extinction", extinction),
        ("scattering", scattering),
        ("absorption", extinction - scattering),
    ]:
        assert_allclose(areas[name], total)
        assert_allclose(areas[f"multipole_{name}"].sum(("multipole_type", "degree")), total)


def test_chiral_molecule_radiates_by_the_dipoles_that_it_has(make_study):
    molecule = {"shape": "molecule", "electric": 30j, "magnetic": 10j, "mixed": 4j}
    areas = cross_sections(make_study(molecule), multipoles=True, wavelength=500).sel(degree=1)
    assert_allclose(areas.multipole_extinction, 2 * np.pi / 500 * np.array([[34, 14], [26, 6]]))


def test_axes_keep_their_names(make_study):
    sphere = {"shape": "sphere", "radius": "basis + multipoles + degree", "material": "bead"}
    study = make_study(sphere, sweep={"wavelength": 500, "basis": [10, 20], "multipoles": [0, 30], "degree": [0, 50]})
    point, plain = {"basis": 20, "multipoles": 30, "degree": 50}, make_study(sweep={"wavelength": 500})
    assert tmatrix(study, **point).identical(tmatrix(plain))
    assert cross_sections(study, **point).identical(cross_sections(plain))


def test_basis_is_checked(make_study, tmp_path):
    write_tmatrix(make_study(), tmp_path / "a.h5", basis="helicity")
    with h5py.File(tmp_path / "a.h5") as file:
        assert_allclose(file["tmatrix"], tmatrix(make_study()))
    with pytest.raises(InputError, match="did you mean 'parity'"):
        tmatrix(make_study(), basis="party")
    mislabelled = {"shape": "tmatrix", "tmatrix": tmatrix(make_study(), basis="parity"), "basis": "helicity"}
    with pytest.raises(InputError, match=r"particles\[0\].basis: 'helicity' contradicts"):
        tmatrix(make_study(mislabelled))
    with pytest.raises(InputError, match="chiral"):
        tmatrix(make_study(materials={"air": {"index": 1, "kappa": 0.1}}), basis="parity")


@pytest.mark.filterwarnings("error", "ignore:.*amplifies")
def test_water_counts_as_transparent_until_it_absorbs(make_study):
    def in_water(wavelength, water):
        return cross_sections(make_study(sweep={"wavelength": wavelength}, materials={"air": water}))

    water = {"database": "main/H2O/Hale"}
    for wavelength in (200, 500, 1900):
        areas = in_water(wavelength, water)
        index = read_database(water["database"]).index(np.array([wavelength / 1000]))[0]
        assert_allclose(areas.scattering, in_water(wavelength, {"index": index.real}).scattering, rtol=1e-6)
        assert (abs(areas.absorption) < 1e-10 * areas.scattering).all()
    for wavelength, host in [([500, 2800], water), (2800, {"epsilon": -4}), (2800, {"epsilon": 2 + 1j, "mu": 2 - 1j})]:
        with pytest.raises(InputError, match=r"wavelength = 2800 nm.*limit is 1%"):
            in_water(wavelength, host)


@pytest.mark.parametrize(
    "particle",
    [
        {"shape": "box", "size_x": 50, "size_y": 60, "height": 40},
        {"shape": "elliptic_cylinder", "radius_x": 50, "radius_y": 60, "height": 40},
        {"shape": "prism", "vertices": [[0, 0], [50, 0], [0, 50]], "height": 40},
    ],
)
def test_shapes_without_a_tmatrix_are_refused_by_name(make_study, tmp_path, particle):
    for call in (tmatrix, cross_sections, lambda study: write_tmatrix(study, tmp_path / "a.h5")):
        with pytest.raises(InputError, match=f"'{particle['shape']}' has no T-matrix"):
            call(make_study(particle | {"material": "bead"}))


@pytest.mark.parametrize(
    ("particle", "shape", "lengths"),
    [
        ({"shape": "cone", "radius_bottom": 40, "radius_top": 20, "height": 60}, "cone", {"radius_top": 20}),
        ({"shape": "ring", "radius": 40, "inner_radius": 20, "height": 60}, "ring", {"radius_minor": 20}),
        (
            {"shape": "revolution", "outline": [[0, 0], [30, 0], [30, 40], [0, 40]]},
            None,
            {"outline": [[0, 0], [30, 0], [30, 40], [0, 40]]},
        ),
    ],
)
def test_bodies_of_revolution_are_written_with_their_geometry(make_study, tmp_path, particle, shape, lengths):
    tables = {"sweep": {"wavelength": 600}}
    study, path = make_study(particle | {"material": "bead", "rotation": [0, 90, 0]}, **tables), tmp_path / "a.h5"
    write_tmatrix(study, path, lmax=2)
    with h5py.File(path) as file:
        geometry = file["scatterer/geometry"]
        assert geometry.attrs.get("shape") == shape and file["scatterer/material/relative_permittivity"][()] == 4
        assert {name: geometry[name][()].tolist() for name in lengths} == lengths
        assert_allclose(geometry["euler_angles"], [0, np.pi / 2, 0])
    assert read_tmat(path, 2).radius == pytest.approx(50e-9)
    assert_allclose(tmatrix(make_study({"shape": "file", "file": path}, **tables)), tmatrix(study, lmax=2), atol=1e-14)


def test_command_splits_by_multipole(tmp_path):
    (tmp_path / "study.toml").write_text(f"""
        sweep = {{ wavelength = 600 }}
        materials = {{ air = {{ index = 1 }}, bead = {{ index = "{SILICON}" }} }}
        layers = [
          {{ material = "air" }},
          {{ material = "air", thickness = 200, particles = [{{ shape = "sphere", radius = 80, material = "bead" }}] }},
          {{ material = "air" }},
        ]
    """)
    arguments = ["--multipoles", "--lmax", "5", "--basis", "helicity", "-o", str(tmp_path / "a.h5")]
    *_, header, row = CliRunner().invoke(app, ["tmatrix", str(tmp_path / "study.toml"), *arguments]).output.splitlines()
    k = 2 * np.pi / 600
    shares = 2 * np.pi / k**2 * (2 * DEGREES + 1) * abs(mie(SILICON, 80 * k)) ** 2
    assert header.split()[2:] == ["ED", "MD", "EQ", "MQ", "higher"]
    assert_allclose(np.array(row.split(), float), [600, *shares[:, :2].T.ravel(), shares[:, 2:].sum()], rtol=1e-5)
    with h5py.File(tmp_path / "a.h5") as file:
        assert file["modes/polarization"][0] == b"positive"
