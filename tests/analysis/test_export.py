"""CSV and NetCDF files hold the result's numbers, whatever its chunks, and destroy nothing."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from metasweep import InputError
from metasweep._analysis import export


def test_table_has_a_row_per_point_and_polarization(spheres, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_CELLS_AT_ONCE", 100_000)
    spheres.chunk(wavelength=3).metasweep.export(tmp_path / "all.csv")
    table = pd.read_csv(tmp_path / "all.csv")
    np.testing.assert_allclose(table["reflectance"], spheres.reflectance.values.ravel(), atol=1e-15)
    assert list(table.columns[:5]) == list(spheres.reflectance.dims)
    row = table.query("wavelength == 442 and pitch == 500 and theta == 30 and cell == 'square'").iloc[2]
    point = spheres.sel(wavelength=442, pitch=500, theta=30, cell="square", polarization=row["polarization"])
    amplitude = point.reflection_amplitude.sel(polarization_out="tm", polarization_in="tm").item()
    assert row["reflection_amplitude_imag[tm tm]"] == pytest.approx(amplitude.imag)
    diffracted = point.order_reflectance[(point.h == -1) & (point.k == 0)].item()
    assert 0 < row["order_reflectance[-1 0]"] == pytest.approx(diffracted)


def test_labels_stay_text_and_numbers_stay_numbers(tmp_path):
    risky = ["=1+1", "+x", "-x", "@x", "1-2", "007", "1e5", "MAR1", "true", "\tx"]
    safe = ["square", "marble", "a,b", "Würfel"]
    result = xr.Dataset({"cd": ("cell", np.full(14, -0.5))}, {"cell": risky + safe})
    result.metasweep.export(tmp_path / "labels.csv")
    table = pd.read_csv(tmp_path / "labels.csv")
    assert table["cell"].tolist() == [f"'{label}" for label in risky] + safe
    assert (table["cd"] == -0.5).all()


def test_a_single_point_is_a_single_row(tmp_path):
    xr.Dataset({"cd": 0.25}, {"wavelength": 500}).metasweep.export(tmp_path / "one.csv")
    assert (tmp_path / "one.csv").read_text().split() == ["wavelength,cd", "500,0.25"]


def test_netcdf_keeps_values_labels_and_the_study(spheres, tmp_path):
    spheres.chunk(pitch=4).metasweep.export(tmp_path / "all.nc")
    with xr.open_dataset(tmp_path / "all.nc") as read:
        xr.testing.assert_equal(read.reflectance, spheres.reflectance)
        np.testing.assert_array_equal(read.flux_matrix_imag, spheres.flux_matrix.imag)
        assert read.study == spheres.study


@pytest.mark.parametrize("name", ["store.csv", "store.csv/inside.csv", "missing/out.csv", "out.xlsx"])
def test_only_plain_files_are_written(spheres, tmp_path, name):
    (tmp_path / "store.csv").mkdir()
    (tmp_path / "store.csv/zarr.json").write_text("{}")
    with pytest.raises(InputError):
        spheres.metasweep.export(tmp_path / name)
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["store.csv", "zarr.json"]


def test_multipoles_are_columns_but_an_axis_of_their_name_is_not(tmp_path):
    coords = {"particle": ["layers[1].particles[0]"], "multipole_type": ["electric", "magnetic"], "degree": [1, 2]}
    values = xr.DataArray(np.arange(8.0).reshape(2, 1, 2, 2), {"wavelength": [500, 600], **coords})
    values.to_dataset(name="multipoles").metasweep.export(tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv")["multipoles[layers[1].particles[0] magnetic 1]"].tolist() == [2, 6]
    xr.Dataset({"cd": ("degree", [0.5, 0.25])}, {"degree": [1, 2]}).metasweep.export(tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text().split() == ["degree,cd", "1,0.5", "2,0.25"]


def test_the_history_of_an_optimum_adds_no_rows(tmp_path):
    variables = {"cd": ("wavelength", [0.5, 0.25]), "objective": 2, "history": ("evaluation", [4, 3, 2])}
    optimum = xr.Dataset(variables, {"wavelength": [500, 600], "history_r": ("evaluation", [7, 8, 9])})
    optimum.metasweep.export(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["wavelength,cd,objective", "500,0.5,2", "600,0.25,2"]
    optimum[["history"]].metasweep.export(tmp_path / "b.csv")
    assert pd.read_csv(tmp_path / "b.csv")["history_r"].tolist() == [7, 8, 9]
