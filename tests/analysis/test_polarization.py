"""Jones vectors, optical rotation and ellipticity, against closed forms and the stored polarizations."""

import numpy as np
import pytest
import xarray as xr

import metasweep

KAPPA, THICKNESS = 0.02 + 0.003j, 900


@pytest.fixture(scope="module")
def slab():
    """A chiral film whose impedance matches the air's, so that it reflects nothing at normal incidence."""
    return metasweep.solve(
        {
            "sweep": {"wavelength": [500, 700], "theta": [0, 40], "phi": 25},
            "materials": {"air": {"index": 1}, "sugar": {"epsilon": 1.4 + 0.01j, "mu": 1.4 + 0.01j, "kappa": KAPPA}},
            "layers": [{"material": "air"}, {"material": "sugar", "thickness": THICKNESS}, {"material": "air"}],
            "output": {"quantities": ["amplitudes"]},
        }
    )


@pytest.mark.parametrize(("name", "te", "tm"), [("te", 2, 0), ("tm", 0, 1j), ("plus", 1j, 1), ("minus", -1j, 1)])
def test_jones_vectors_give_the_stored_polarizations(slab, name, te, tm):
    found = slab.chunk().metasweep.jones(te, tm)
    for power in ("reflectance", "transmittance", "absorptance"):
        np.testing.assert_allclose(found[power], slab[power].sel(polarization=name), atol=1e-12)


@pytest.mark.parametrize("incident", [(1, 0), (0, 1), (1, 2)])
def test_rotation_and_ellipticity_of_a_chiral_film(slab, incident):
    normal = slab.sel(theta=0)
    phase = 2 * np.pi / normal.wavelength.values * THICKNESS * KAPPA
    np.testing.assert_allclose(normal.metasweep.optical_rotation(*incident), -np.degrees(phase.real))
    np.testing.assert_allclose(normal.metasweep.ellipticity(*incident), -np.degrees(np.arctan(np.tanh(phase.imag))))


def test_a_mirror_turns_nothing_and_swaps_helicity():
    mirror = metasweep.solve(
        {
            "sweep": {"wavelength": 600},
            "materials": {"air": {"index": 1}, "metal": {"epsilon": "-20+1j"}},
            "layers": [{"material": "air"}, {"material": "metal"}],
            "output": {"quantities": ["amplitudes"]},
        }
    )
    assert mirror.metasweep.optical_rotation(1, 2, wave="reflected").item() == pytest.approx(0, abs=1e-9)
    assert mirror.metasweep.ellipticity(1j, 1, wave="reflected").item() == pytest.approx(-45)


def test_components_may_be_swept(slab):
    angle = xr.DataArray([0, np.pi / 2], dims="polarizer")
    swept = slab.metasweep.jones(np.cos(angle), np.sin(angle)).reflectance
    np.testing.assert_allclose(swept, slab.reflectance.sel(polarization=["te", "tm"]), atol=1e-12)


def test_mistakes_are_named(slab):
    with pytest.raises(metasweep.InputError, match='quantities = \\["amplitudes"\\]'):
        slab[["reflectance"]].metasweep.jones(1, 0)
    with pytest.raises(metasweep.InputError, match="not both 0"):
        slab.metasweep.jones(0, 0)
    with pytest.raises(metasweep.InputError, match="circular"):
        slab.metasweep.optical_rotation(1j, 1)
