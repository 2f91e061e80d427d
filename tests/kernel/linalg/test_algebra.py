"""The kernel's own linear algebra and grouping, against NumPy's."""

import numpy as np
import pytest

from metasweep._study import resolve
from metasweep_solver import _batches
from metasweep_solver._memo import forgetful
from metasweep_solver._multilayer import multilayer_of
from metasweep_solver.layers._multiple_scattering import Scatterers
from metasweep_solver.layers.repeats._doubling import _DECAYED
from metasweep_solver.linalg import _products
from metasweep_solver.linalg._low_rank import thin_factors
from metasweep_solver.symmetry._sectors import _multipoles
from structures import array_study, film, over_seeds, sphere


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


@pytest.mark.parametrize("wide", [False, True])
def test_products_with_either_kind_of_registers(wide, monkeypatch):
    monkeypatch.setattr(_products, "wide_registers", lambda: wide)
    rng = np.random.default_rng(0)
    a, b, vectors = normal(rng, 1, 8, 12), normal(rng, 1, 12, 16), normal(rng, 2, 16)
    product, sums = np.empty((1, 8, 16), complex), np.ones((2, 8), complex)
    _products.multiply(a, b, 0, 16, -1.0, product, 0)
    np.testing.assert_allclose(product, -a @ b, rtol=0, atol=1e-13)
    _products.add_dots(a, 0, np.array([[0, 8], [4, 12]]), vectors, 4, sums)
    a[0, :4, 8:] = a[0, 4:, :4] = 0
    np.testing.assert_allclose(sums, 1 + vectors[:, 4:] @ a[0].T, rtol=0, atol=1e-13)


@pytest.mark.parametrize("pivot", [1, 1e-3, 1e-9, 0])
def test_tiny_systems_are_right_where_they_need_pivoting(pivot):
    study = array_study(film("air", 300, sphere("radius")), sweep={"radius": np.linspace(60, 140, 7)})
    sheet = multilayer_of(resolve(study).problem(), 1, forgetful).sheets[0]
    t, returns = sheet.tmatrices[0].dense(), np.zeros((7, 8, 12), complex)
    w, incident = normal(np.random.default_rng(1), 7, 6, 6), normal(np.random.default_rng(2), 7, 6, 2)
    w[::2, 0, 0] += ((1 - pivot - (t @ w)[:, 0, 0]) / t[:, 0, 0])[::2]
    returns[:, :6, :6], returns[:, :6, 8:10] = w, incident
    found = Scatterers(sheet, _multipoles((1,), (), (), ())).scatter(returns, np.arange(7), slice(None), 2)
    np.testing.assert_allclose(found[:, :6, :2], np.linalg.solve(np.eye(6) - t @ w, t @ incident), rtol=0, atol=1e-12)


@pytest.mark.parametrize("dropped", [1e-15, _DECAYED])
@over_seeds(20)
def test_thin_factors_give_the_matrix_back_or_nothing(dropped, rng):
    size, rank, scale = rng.integers(16, 40), rng.integers(1, 8), 10 ** rng.uniform(-60, 0)
    matrices = normal(rng, 3, size, size) * scale * (dropped ** (np.arange(size) / rank)).clip(1e-200)
    matrices[1] = 0
    left, right, found = thin_factors(matrices, size // 2 + 2, dropped)
    assert found <= rank + 2
    assert not left[:, :, found:].any()
    assert np.abs(left @ right - matrices).max() < 10 * dropped * scale
    for spoiled in (normal(rng, size, size), np.nan, np.inf):
        matrices[2] = spoiled
        assert thin_factors(matrices, size // 2, dropped) is None


@pytest.mark.parametrize("mixer", [_batches._MIXER, np.uint64(0)], ids=["digests differ", "digests collide"])
def test_distinct_points(mixer, monkeypatch):
    monkeypatch.setattr(_batches, "_MIXER", mixer)
    rng = np.random.default_rng(0)
    for size, choices in [(1, 2), (2, 1), (50, 2), (300, 5), (40, 1000), (600, 1), (700, 5), (600, 10**9)]:
        numbers, vectors = rng.integers(choices, size=size), rng.integers(2, size=(size, 2)) * 0.5j
        keys = list(zip(numbers, *vectors.T, strict=True))
        first, member = _batches.distinct([numbers, vectors, np.broadcast_to(1.0, size)])
        assert first.tolist() == sorted({keys.index(key) for key in keys})
        assert first[member].tolist() == [keys.index(key) for key in keys]
