"""Patterns that are uniform in one direction."""

import numpy as np
import pytest

from metasweep._study import resolve
from metasweep_solver._memo import forgetful
from metasweep_solver._multilayer import multilayer_of
from patterns import assert_alike, box, pattern_study, patterned, prism
from structures import film, solve


def lamellar(ridge, substrate, pitch, width, tolerance):
    """One wavelength deep, and lit at 30°."""
    return solve(
        {
            "sweep": {"wavelength": 1000, "theta": 30},
            "materials": {"air": {"index": 1}, "ridge": {"index": ridge}, "substrate": {"index": substrate}},
            "lattice": {"pitch": pitch},
            "numerics": {"tolerance": tolerance},
            "output": {"quantities": ["orders"]},
            "layers": [film("air"), film("air", 1000, box(width, pitch, 1000, "ridge")), film("substrate")],
        }
    )


def test_a_metal_grating_has_the_published_efficiencies():
    """Granet, J. Opt. Soc. Am. A 16, 2510 (1999)."""
    result = lamellar(0.22 + 6.71j, 0.22 + 6.71j, 1000, 500, 1e-3)
    assert result.order_reflectance.sel(polarization="te", order="(-1, 0)") == pytest.approx(0.73428, abs=1e-3)
    error = abs(result.order_reflectance.sel(polarization="tm", order="(0, 0)") - 0.84848)
    assert error < min(1e-3, result.error_estimate)


def test_a_dielectric_grating_has_the_published_efficiency():
    """Lalanne and Hugonin, J. Opt. Soc. Am. A 17, 1033 (2000)."""
    result = lamellar(2.3, 1.5, 2000, 468, 1e-4)
    assert result.order_transmittance.sel(polarization="tm", order="(1, 0)") == pytest.approx(0.51062, abs=1e-4)
    assert result.status == 1


def kept(study, g_max=0.048):
    problem, radius = resolve(study).problem(), np.array([g_max])
    return multilayer_of(problem, 1, forgetful, g_max=radius).orders(radius)[0][0]


ROOT = np.sqrt(2)
# Each has bars 200 wide on a pitch of 500, and the azimuth across them.
GRATINGS = {
    "along x": ([box(500, 200)], {"pitch": 500}, 90),
    "in a short cell": ([box(200, 37)], {"vectors": [[500, 0], [0, 37]]}, 0),
    "in two pieces": ([box(200, 100), box(200, 400, position=[0, 250, 0])], {"pitch": 500}, 0),
    "diagonal": ([box(200, 1000, rotation=[45, 0, 0])], {"pitch": 500 * ROOT}, 45),
    "sheared": ([prism([[0, 0], [200, 90], [200, 390], [0, 300]])], {"vectors": [[500, 130], [0, 300]]}, 0),
}


@pytest.mark.parametrize("name", GRATINGS)
def test_a_grating_has_one_row_of_orders_however_it_is_written(name):
    bodies, lattice, across = GRATINGS[name]
    assert len(kept(pattern_study(patterned(*bodies), lattice=lattice))) == 7
    found, expected = (
        solve(pattern_study(patterned(*some), lattice=cell, sweep={"theta": [0, 30], "phi": [phi, phi + 40, phi + 90]}))
        for some, cell, phi in ((bodies, lattice, across), ([box(200, 500)], {"pitch": 500}, 0))
    )
    assert_alike(found, expected)


def test_one_row_gives_what_all_orders_give():
    bar, broken = (pattern_study(patterned(box(200, length))) for length in (500, 499.98))
    assert len(kept(broken)) == 45
    assert_alike(solve(bar), solve(broken), 1e-3)


def test_crossed_gratings_keep_all_orders():
    assert len(kept(pattern_study(patterned(box(200, 500)), patterned(box(500, 200))))) == 45


def test_a_fine_grating_is_a_birefringent_film():
    study = pattern_study(patterned(box(0.03, 0.1)), lattice={"pitch": 0.1}, numerics={})
    found = solve(study).reflectance
    for polarization, epsilon in (("te", 0.3 * 6 + 0.7), ("tm", 1 / (0.3 / 6 + 0.7))):
        expected = solve(pattern_study(film("bead", 200), materials={"bead": {"epsilon": epsilon}})).reflectance
        assert found.sel(polarization=polarization) == pytest.approx(float(expected[0]), abs=1e-4)
