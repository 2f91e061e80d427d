"""Measured spectra as instruments export them, and on top of a figure."""

import numpy as np
import openpyxl
import pytest
import xarray as xr

from metasweep import InputError
from metasweep._analysis.measured import read_measurement
from metasweep._units import convert

TABLES = {
    "fractions": "wavelength (nm),R\n400,0.1\n500,0.25\n620,0.005\n",
    "percent heading": "Wavelength nm.;%R\n620;0,5\n500;25,0\n400;10,0\n",
    "percent cells": "nm,Reflectance\n400,10%\n500,25%\n620,0.5%\n",
    "evidently percent": "λ (µm)\tRs\n0.4\t10\n0.5\t25\n0.62\t0.5\n",
    "spaces": "# sample 7\n# Wavelength (nm)  R (%)\n400 10\n500 25\n620 0.5\n",
    "line of units": "Wavelength,R\nnm,%\n400,10\n500,25\n620,0.5\n",
    "remarks and repeated header": "nm,R\n400,0.1\n# lamp change at 450 nm\n500,0.25\nnm,R\n620,0.005\n",
    "wavenumbers": "cm-1,R\n25000,0.1\n20000,0.25\n16129.032258,0.005\n",
    "settings around": "Slit,2,4\n20,12,2026\nWavelength (nm),%R,\n400,10,\n500,25,\n620,0.5,\n\nScan\n600,1\nEnd\n",
    "gaps and errors": "No.,nm,R,R error\n1,400,0.1,0.01\n2,450,,\n3,500,0.25,0.01\n4,550,NaN,0\n5,620,0.005,0.01\n",
}


@pytest.fixture
def table(tmp_path):
    def write(text: str):
        (tmp_path / "sample.csv").write_text(text, encoding="utf-8")
        return tmp_path / "sample.csv"

    return write


def assert_is_the_sample(curves):
    (curve,) = curves
    nanometres = convert(curve.spectrum, curve.unit, "nm")
    assert curve.variable == "reflectance"
    np.testing.assert_allclose(
        sorted(zip(nanometres, curve.values, strict=True)), [[400, 0.1], [500, 0.25], [620, 0.005]]
    )


@pytest.mark.parametrize("kind", TABLES)
def test_one_spectrum_in_many_forms(table, kind):
    assert_is_the_sample(read_measurement(table(TABLES[kind])))


def test_a_workbook_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Wavelength (nm)", "R (%)"), (400, 10), (500, 25), (620, 0.5)]:
        book.active.append(row)
    book.save(tmp_path / "sample.xlsx")
    assert_is_the_sample(read_measurement(tmp_path / "sample.xlsx"))


def test_columns_stand_in_for_a_header(table):
    assert_is_the_sample(read_measurement(table("XYDATA\n400 7 10\n500 7 25\n620 7 0.5\n"), "nm, skip, R (%)"))


def test_each_column_has_its_own_meaning_and_axis(table):
    curves = read_measurement(table("nm,Abs,eV,Psi,Delta (rad)\n400,1,2,30,-1\n500,2,3,40,1\n"))
    found = [(curve.variable, curve.unit, curve.values[0]) for curve in curves]
    assert found == [("transmittance", "nm", 0.1), ("psi", "eV", 30), ("delta", "eV", pytest.approx(302.70422))]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("400,0.1\n500,0.2\n", "no header"),
        ("wavelength,R\n400,0.1\n500,0.2\n", "has no unit"),
        ("nm,A\n400,0.1\n500,0.2\n", "absorptance or absorbance"),
        ("nm,R\n400,0.1\n500,oops\n600,0.2\n", "line 3, column 2"),
        ("nm,R\n400,0,1\n500,0,2\n", "no header names 3 columns"),
        ("nm,R\n400,0.1\n500,0.2\n600,0.3\nnm,T\n400,0.1\n500,0.2\n600,0.3\n", "another on line 6"),
        ("nm R T\n400 0.1 0.5\n500 0.2\n600 0.3 0.4\n", "line 3 lacks a cell"),
        ("nm,R\nca. 400,0.1\n500,0.2\n600,0.3\n", "line 2, column 1"),
        ("nm,R\n400,0.1\nlamp change\n500,0.2\n600,0.3\n", "another on line 4"),
        ("", "no rows"),
    ],
)
def test_what_is_unclear_is_asked_for(table, text, words):
    with pytest.raises(InputError, match=f"sample.csv: .*{words}"):
        read_measurement(table(text))


@pytest.mark.usefixtures("quiet_figures")
def test_a_measurement_is_drawn_in_the_results_units(table, legend):
    values = xr.DataArray(np.ones((10, 12)), {"energy": np.linspace(2.2, 3.2, 10), "r": np.arange(12)})
    result = xr.Dataset({"reflectance": 0.2 * values, "transmittance": 0.8 * values})
    path = table("nm,T\n400,10\n500,25\n620,0.5\n")
    figure = result.metasweep.plot(measured=path)
    assert figure.axes[0].get_ylabel() == "Transmittance"
    assert legend(figure)[-1] == "sample: T, read as percent"
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_xydata(), [[3.099605, 0.1], [2.479684, 0.25]], rtol=1e-6)
    for options, words in [
        ({"variable": "reflectance"}, "has transmittance, but not reflectance"),
        ({"y": "r"}, "on a map"),
        ({"sel": {"energy": 3}}, "spectral axis along x"),
        ({"measured_columns": "um, T"}, "check its unit"),
    ]:
        with pytest.raises(InputError, match=words):
            result.metasweep.plot(measured=path, **options)
