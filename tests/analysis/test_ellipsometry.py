"""Ψ and Δ, Mueller matrices and phases, against closed forms and the solver's own powers."""

import json

import numpy as np
import pytest
import xarray as xr

import metasweep
from metasweep._analysis.quantities import reduced

AMPLITUDES = {"quantities": ["amplitudes"]}


def film(sweep, index=1.46, thickness=100, substrate=3.88 + 0.02j) -> xr.Dataset:
    materials = {"air": {"index": 1}, "film": {"index": index}, "substrate": {"index": substrate}}
    layers = [{"material": "air"}, {"material": "film", "thickness": thickness}, {"material": "substrate"}]
    return metasweep.solve({"sweep": sweep, "materials": materials, "layers": layers, "output": AMPLITUDES})


def ratio_as_in_textbooks(wavelength, theta, indices, thickness):
    """r_p / r_s of a film for exp(+iωt), in which an index is n - ik."""
    n = np.conj(indices)
    cos = [np.sqrt(1 - (np.sin(np.radians(theta)) / each) ** 2 + 0j) for each in n]
    trip = np.exp(-4j * np.pi * thickness * n[1] * cos[1] / wavelength)
    p = [(n[i + 1] * cos[i] - n[i] * cos[i + 1]) / (n[i + 1] * cos[i] + n[i] * cos[i + 1]) for i in (0, 1)]
    s = [(n[i] * cos[i] - n[i + 1] * cos[i + 1]) / (n[i] * cos[i] + n[i + 1] * cos[i + 1]) for i in (0, 1)]
    r_p, r_s = ((upper + lower * trip) / (1 + upper * lower * trip) for upper, lower in (p, s))
    return r_p / r_s


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("index", "thickness"), [(1.46, 100), (2.1 + 0.3j, 35), (2, 700)])
def test_angles_and_mueller_matrix_of_a_film(index, thickness):
    result = film({"wavelength": np.linspace(400, 900, 9), "theta": [20, 55, 70], "phi": 30}, index, thickness).chunk()
    ratio = ratio_as_in_textbooks(result.wavelength, result.theta, [1, index, 3.88 + 0.02j], thickness).values.T
    psi, delta = np.arctan(abs(ratio)), np.angle(ratio) % (2 * np.pi)
    found = result.metasweep.ellipsometry()
    np.testing.assert_allclose([found.psi, found.delta], np.degrees([psi, delta]), atol=1e-9)
    n, c, s = np.cos(2 * psi), np.sin(2 * psi) * np.cos(delta), np.sin(2 * psi) * np.sin(delta)
    one, o = 1 + 0 * n, 0 * n
    expected = np.array([[one, -n, o, o], [-n, one, o, o], [o, o, c, s], [o, o, -s, c]])
    matrix = result.metasweep.mueller(normalize=True)
    assert matrix.chunks
    np.testing.assert_allclose(matrix.transpose("stokes_out", "stokes_in", ...), expected, atol=1e-11)


def test_bare_glass_and_metal_read_as_on_an_ellipsometer():
    sweep = {"wavelength": [500, 633], "theta": [40, 70], "phi": [0, 17, 200]}
    glass = film(sweep, thickness=0, substrate=1.5).metasweep.ellipsometry().delta
    np.testing.assert_allclose(glass - xr.DataArray([180, 0], dims="theta"), 0, atol=1e-8)
    gold = film(sweep, thickness=0, substrate=0.18 + 3.4j).metasweep.ellipsometry().delta
    assert ((gold > 90) & (gold < 180)).all()


@pytest.mark.parametrize(
    ("top", "bottom", "light"),
    [
        ({"index": 1}, {"index": 1.5}, {}),
        ({"index": 1.2}, {"index": "1.4+0.8j"}, {"k_parallel": ["angle / 7000", 0.002]}),
        ({"index": 1}, {"index": 1.6}, {"side": "bottom"}),
        ({"index": 1.3, "kappa": 0.1}, {"epsilon": "2+0.5j", "mu": "1.2+0.1j", "kappa": "0.2+0.02j"}, {}),
        ({"index": 1}, {"epsilon": "-2+0.1j", "mu": "-1+0.1j"}, {}),
    ],
)
def test_the_mueller_matrix_carries_the_zeroth_orders_power(array_study, solve, top, bottom, light):
    angles = {"angle": [0, 50]} if "k_parallel" in light else {"theta": [0, -25, 50], "phi": 20}
    output = {"quantities": ["amplitudes", "orders"]}
    study = array_study({"wavelength": [450, 800], **angles}, illumination=light, output=output)
    study["materials"] |= {"top": top, "bottom": bottom}
    study["layers"] = [{"material": "top"}, study["layers"][1], {"material": "bottom"}]
    result = solve(study)
    assert (result.reflectance - result.order_reflectance.sel(order="(0, 0)")).max() > 1e-4
    states = {"plus": [1, 0, 0, -1], "minus": [1, 0, 0, 1]}
    states |= {} if "kappa" in top else {"te": [1, -1, 0, 0], "tm": [1, 1, 0, 0]}
    for wave, name in [("reflected", "order_reflectance"), ("transmitted", "order_transmittance")]:
        row = result.metasweep.mueller(wave).sel(stokes_out="I").values
        for polarization, stokes in states.items():
            expected = result[name].sel(order="(0, 0)", polarization=polarization)
            np.testing.assert_allclose(row @ stokes, expected, atol=1e-7)


def test_a_lost_substrate_is_replaced_by_its_index():
    result = film({"wavelength": 600, "theta": 50})
    expected = result.metasweep.mueller("transmitted")
    result.attrs["study"] = result.study.replace('"substrate": {', '"substrate": {"file": "gone.csv", ')
    with pytest.raises(metasweep.InputError, match="index="):
        result.metasweep.mueller("transmitted")
    xr.testing.assert_allclose(result.metasweep.mueller("transmitted", index=3.88 + 0.02j), expected)


@pytest.mark.parametrize("name", ["wavelength", "energy"])
def test_phase_is_unwrapped_from_the_longest_wavelength_and_past_gaps(name):
    wavelength = np.random.default_rng(0).permutation(np.geomspace(400, 9000, 200))
    result = film({name: wavelength if name == "wavelength" else 1239.841984 / wavelength}, 1, 2000, 1)
    result.transmission_amplitude[5] = np.nan
    phase = result.chunk({name: 30}).metasweep.phase()
    expected = np.where(np.arange(200) == 5, np.nan, 360 * 2000 / wavelength)
    np.testing.assert_allclose(phase.sel(polarization_in="te", polarization_out="te"), expected, rtol=1e-8)
    assert phase.sel(polarization_in="te", polarization_out="tm").isnull().all()
    xr.testing.assert_allclose(result.transmission_amplitude.metasweep.phase(), phase)


@pytest.mark.usefixtures("quiet_figures")
def test_phase_is_plotted_unwrapped_along_a_size():
    result = film({"wavelength": [500, 600], "d": np.linspace(0, 2000, 30)}, 1, "d", 1)
    entry = {"polarization_in": "tm", "polarization_out": "tm"}
    line = result.metasweep.plot("transmission_phase", sel=entry).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), 360 * result.d / 500, atol=1e-9)
    np.testing.assert_allclose(result.metasweep.phase().sel(entry)[0], line.get_ydata())


def test_an_axis_called_delta_is_not_displaced():
    result = film({"wavelength": 600, "theta": 70, "delta": [10, 20]}, thickness="delta")
    found = reduced(result, ["delta"])
    assert found.delta.values.tolist() == [10, 20]
    xr.testing.assert_equal(found.ellipsometric_delta, result.metasweep.ellipsometry().ellipsometric_delta)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"layers": [{}, {"coherent": True}, {"coherent": False}, {}]}, r"layers\[2\].coherent = false"),
        ({"illumination": {"numerical_aperture": 0.2}}, "illumination.numerical_aperture"),
        ({}, r'quantities = \["amplitudes"\]'),
    ],
)
@pytest.mark.parametrize("method", ["ellipsometry", "mueller", "phase", "optical_rotation"])
def test_a_result_without_amplitudes_says_why(keys, words, method):
    result = xr.Dataset({"reflectance": 0.5}, attrs={"study": json.dumps(keys)})
    with pytest.raises(metasweep.InputError, match=words):
        getattr(result.metasweep, method)()
