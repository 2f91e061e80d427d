"""Optical constants from tables, YAML files, the database and oscillator models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from typer.testing import CliRunner

from metasweep._cli.inputs import app
from metasweep._errors import InputError
from metasweep._materials import read_database, read_file
from metasweep._study import resolve

NANOMETRES = np.array([400.0, 550.5, 800.0, 1200.0])
INDEX = np.array([1.52 + 0.125j, 0.475 + 2.06j, 1.45, 1.441 + 0.002j])
PROBES = np.array([0.4, 0.47, 0.7, 1.2])
EXPECTED = np.interp(PROBES * 1000, NANOMETRES, INDEX)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table.txt"

    def read(text, encoding="utf-8", newline="\n", **keys):
        path.write_text(text, encoding, newline=newline)
        return read_file(path, **keys)

    return read


def rows(first=NANOMETRES, values=INDEX, separator=","):
    return [separator.join(repr(float(x)) for x in row) for row in zip(first, values.real, values.imag, strict=True)]


SPECTRAL = {
    "wavelength (nm)": NANOMETRES,
    "Wavelength [µm]": NANOMETRES / 1000,
    "lambda_um": NANOMETRES / 1000,
    "wl/m": NANOMETRES * 1e-9,
    "Wavelength in microns": NANOMETRES / 1000,
    "Photon energy (eV)": 1239.8419843320025 / NANOMETRES,
    "E_eV": 1239.8419843320025 / NANOMETRES,
    "f (THz)": 299792.458 / NANOMETRES,
    "wavenumber (cm-1)": 1e7 / NANOMETRES,
}
OPTICAL = {
    ("n", "k"): INDEX,
    ("Refractive index", "Extinction coefficient"): INDEX,
    ("Re(n)", "Im(n)"): INDEX,
    ("n_real", "n_imag"): INDEX,
    ("eps1", "eps2"): INDEX**2,
    ("e'", "e''"): INDEX**2,
    ("Re(epsilon)", "Im(epsilon)"): INDEX**2,
    ("eps_r", "eps_i"): INDEX**2,
}


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    spectral=st.sampled_from(list(SPECTRAL)),
    optical=st.sampled_from(list(OPTICAL)),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "Gold, 100 nm thick\n\n", "# n and k against wavelength\n", "Run\n2024 12 05\nLab 3\n"]),
    comment=st.sampled_from(["", "# ", "%"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    step=st.sampled_from([1, -1]),
    blank=st.booleans(),
)
def test_every_spelling_gives_the_clean_result(
    read, spectral, optical, marks, title, comment, encoding, newline, step, blank
):
    separator, decimal = marks
    body = [row.replace(".", decimal) for row in rows(SPECTRAL[spectral], OPTICAL[optical], separator)][::step]
    body[2:2] = [separator * 2] * blank
    text = title + comment + "\n".join([separator.join([spectral, *optical]), *body]) + "\n"
    table = read(text, encoding, newline)
    assert table.covers(PROBES)
    assert_allclose(table.index(PROBES), EXPECTED, rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "values", "keys"),
    [
        ("λ (nm),ε₁,ε₂", INDEX**2, {}),
        ("Wavelength,n,k\nnm,,", INDEX, {}),
        ("# wavelength in nm\nwl,n,k", INDEX, {}),
        ("wavelength,n,k", INDEX, {"unit": "nm"}),
        ("nm,k,n", 1j * INDEX.conj(), {}),
        ("", INDEX, {"unit": "nm", "columns": ["wavelength", "n", "k"]}),
        ("x,y,z", INDEX**2, {"columns": ["nm", "eps1", "eps2"]}),
        ("nm,n,k", INDEX.conj(), {"loss_sign": "negative"}),
        ("nm,eps1,eps2", INDEX.conj() ** 2, {"loss_sign": "negative"}),
    ],
)
def test_headers_and_keys(read, header, values, keys):
    assert_allclose(read("\n".join([header, *rows(values=values)]), **keys).index(PROBES), EXPECTED, rtol=1e-12)


@pytest.mark.parametrize("text", ["wl,n\n0.4,1\n0.8,2\n\nwl,k\n0.5,0\n1.0,1\n", "um,n,um,k\n0.4,1,0.5,0\n0.8,2,1,1\n"])
def test_n_and_k_on_their_own_wavelengths(read, text):
    table = read(text)
    assert_allclose(table.limits("nm"), [500, 800])
    assert_allclose(table.index(np.array([0.6])), 1.5 + 0.2j)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength,n,k\n400,1,0", "no unit"),
        ("wl,n,k\n400,1,0", "no unit"),
        ("Film of 100 nm\nwavelength,n,k\n400,1,0", "no unit"),
        ("wavelength (?m),n,k\n0.4,1,0", "no unit"),
        ("400,1,0\n500,1,0", "no header"),
        ("nm,n,k\n400,1,-0.1", "sign of loss"),
        ("eV,eps1,eps2\n2,-9,-1", "sign of loss"),
        ("nm,n,k\n400,-9,1", "permittivity"),
        ("nm,n,alpha\n400,1,1000", "column 3"),
        ("nm,n,k\n400,1,5,0,1", "semicolons"),
        ("nm\tn\tk\n900\t2\t0\n1,200\t2\t0", "thousands"),
        ("nm;n;k\n900;1,5;0\n1.200;1,4;0", "thousands"),
        ("nm,n,k\n400,1,0\n500,NaN,0", "line 3, column 2"),
        ("nm,n,k\n400,1,0\n#DIV/0!,2,0\n600,1,0", "line 3, column 1"),
        ("nm,n,k\n400,1,0\n500,1", "line 3, column 3"),
        ("nm,n,k\n400,1,0\n400,2,0", "duplicate"),
        ("nm,n\n400,1\n500,1\n600,1\n\n450,0\n550,0", "line 6"),
        ("nm,loss\n400,1\n500,1\n600,1\nnm,n\n400,1", "no header"),
        ("nm,k\n400,1", "needs n"),
        ("", "no rows"),
        ("DATA:\n- type: formula 12", "formula 12"),
        ("DATA:\n- type: formula 1\n  coefficients: 1", "wavelength_range"),
        ("DATA:\n- type: tabulated nk\n  data: 0.4 1", "n and k"),
        ("DATA:\n- type: tabulated nk\n  data: 0.4 1 -1", "sign of loss"),
        ("a: &a [1, 1]\nb: [*a, *a]\nDATA:\n- type: *a", "aliases"),
        ("type: 1\nDATA: " + "[" * 50, "nested"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("number", "coefficients", "expected"),
    [
        (1, "0.5 3 1 0 2", np.sqrt(1.5 + 3 * 4 / 3)),
        (2, "0.5 3 2 1", np.sqrt(1.5 + 3 * 4 / 2 + 1)),
        (3, "1 3 2 8 -2", np.sqrt(1 + 12 + 2)),
        (4, "1 3 1 3 1 1 3 0.5 -1 2 3", np.sqrt(1 + 6 / 1 + 8 / 2 + 16)),
        (5, "1 4 -2 16 -4", 3),
        (6, "0.5 3 1.25", 4.5),
        (7, "1 3.972 15.776784 0.25 0.0625 0.015625", 6),
        (8, "0.1 0.1 2 0.05", 2),
        (9, "1 3 1 10 -1 1", np.sqrt(1 + 1 + 3)),
    ],
)
def test_formulas_at_two_micrometres(read, number, coefficients, expected):
    text = f"""DATA:
      - type: formula {number}
        wavelength_range: 1 3
        coefficients: {coefficients}
      - type: tabulated k
        data: |
          1.5 0
          3.5 0.4
    """
    table = read(text)
    assert_allclose(table.index(np.array([2.0])), expected + 0.1j)
    assert_allclose(table.limits("um"), [1.5, 3])


@pytest.mark.parametrize(
    ("entry", "micrometres", "index", "tolerance"),
    [
        ("main/SiO2/Malitson", 0.5875618, 1.45846, 1e-5),
        ("popular_glass/BK7/SCHOTT", 0.5875618, 1.5168, 1e-5),
        ("main/TiO2/Devore-o", 0.6328, 2.5837, 1e-3),
        ("main/Si/Edwards", 10, 3.4215, 1e-3),
        ("main/Au/Johnson", 0.6168, 0.21 + 3.272j, 1e-14),
    ],
)
def test_database_gives_published_values(entry, micrometres, index, tolerance):
    assert_allclose(read_database(entry).index(np.array([micrometres])), index, atol=tolerance, rtol=0)


@pytest.mark.parametrize("entry", ["Au/Johnson", "Si/Franta", "Si/Schinke", "SiO2/Malitson", "TiO2/Siefke"])
def test_database_equals_the_published_files(shared, entry):
    wavelengths = np.linspace(0.3, 1.1, 401)
    published = read_file(shared / "material-files" / f"{entry.replace('/', '-')}.yml")
    assert_allclose(read_database(f"main/{entry}").index(wavelengths), published.index(wavelengths), atol=1e-6)


def test_permeability_changes_epsilon_only_where_the_index_is_given(make_study, tmp_path):
    (tmp_path / "eps.csv").write_text("nm,eps1\n400,4\n700,4")
    (tmp_path / "n.csv").write_text("nm,n\n400,2\n700,2")
    for source, epsilon in [({"index": 2}, 2), ({"file": tmp_path / "n.csv"}, 2), ({"file": tmp_path / "eps.csv"}, 4)]:
        assert_allclose(resolve(make_study(materials={"glass": source | {"mu": 2}})).problem().bottom.epsilon, epsilon)


def test_unused_material_need_not_cover_the_sweep(make_study):
    resolved = resolve(make_study(materials={"spare": {"database": "main/Si/Edwards"}}))
    assert resolved.points == 2


def test_drude_lorentz(make_study):
    metal = {
        "epsilon": 3,
        "drude": {"plasma": 9, "damping": "loss"},
        "lorentz": [{"strength": 1.5, "resonance": 2, "damping": 0.5}],
    }
    resolved = resolve(make_study(sweep={"energy": 2, "loss": [0, 0.1]}, materials={"glass": metal}))
    assert_allclose(resolved.problem().bottom.epsilon, 3 - 81 / np.array([4, 4 + 0.2j]) + 6j)
    assert resolved.coords["loss"].attrs["units"] == "eV"
    in_terahertz = {"drude": {"plasma": 600, "damping": 0}, "unit": "THz"}
    assert_allclose(
        resolve(make_study(sweep={"frequency": 300}, materials={"glass": in_terahertz})).problem().bottom.epsilon, -3
    )


def test_search_command():
    output = CliRunner().invoke(app, ["materials", "gold", "john", "--wavelength", "616.8"]).output
    assert "main/Au/Johnson  187.9 to 1937 nm" in output and "0.21+3.272j" in output
    assert "did you mean 'silicon'" in str(CliRunner().invoke(app, ["materials", "silcon"]).exception)
