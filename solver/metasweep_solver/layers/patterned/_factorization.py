"""From a cross section to the matrices that give the Fourier coefficients of D and B from those of E and H.

Along a boundary E is continuous, and the coefficients of ε E are [ε] E, with the Toeplitz matrix [ε]. Across it D is,
and they are [1/ε]⁻¹ E (Li, J. Opt. Soc. Am. A 13, 1870 (1996)). With a projector N on the boundaries' normals,

    ε_t = [ε] - (Δ N + N† Δ) / 2,    Δ = [ε] - [1/ε]⁻¹.

Δ is what the orders beyond g_max contribute. These are quasi-static, so their field lies along their own direction ĝ.
That gives the projector without a field of normals, from the block H of ε that leads from them to the kept orders:

    N = (H w H†)⁻¹ H w ĝ ĝᵀ H†,

with a weight w(|g|) that ends the sum. It has the pattern's symmetry, is smooth in its sizes, ignores edges between
equal media, and is Li's rule for a grating. ε_t is Hermitian where ε is real, and reciprocal.
"""

from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver.structure._extrusions import Extrusion
from metasweep_solver.structure._lattice import cell_area, reciprocal_vectors, reduced
from metasweep_solver.structure._probes import kept_orders, row_spacing
from metasweep_solver.symmetry._harmonics import Harmonics, Series

# Where the weight ends, in units of g_max. With 2 the errors scatter twice as much, and more than 3 gains little.
_REACH = 3

# Fields that vanish at every boundary have no normal. This much of the isotropic N = 1/2 is given to all.
_ISOTROPIC = 1e-8

# The most Fourier coefficients to gather at a time.
_GATHERED = 2**20


@dataclass(frozen=True, eq=False)
class Geometry:
    """A cross section of one point in a `basis`: for each series the Toeplitz matrices (R, m, m) of its regions, and
    the `projector` N (n, n)."""

    basis: Harmonics
    fillings: dict[Series, np.ndarray]
    projector: np.ndarray

    def laurent(self, series: Series, materials: np.ndarray) -> np.ndarray:
        """[C] for `materials` (..., 1 + R, f, f), the host's first, that act on f fields; (..., f m, f m)."""
        host, size = materials[..., 0, :, None, :, None], materials.shape[-1] * series.size
        total = np.asarray(host * np.eye(series.size)[:, None], np.result_type(materials, self.projector))
        for region, filling in enumerate(self.fillings[series], 1):
            total += (materials[..., region, :, None, :, None] - host) * filling[:, None]
        return total.reshape(*materials.shape[:-3], size, size)

    def tangential(self, materials: np.ndarray, turned: bool = False) -> np.ndarray:
        """C_t (..., f n, f n) for the fields, or if `turned` for the fields × ẑ, whose projector is 1 - N."""
        batch, count, size = materials.shape[:-3], materials.shape[-1], self.basis.size
        projector, inverses = np.eye(size) - self.projector if turned else self.projector, np.linalg.inv(materials)
        total = np.zeros((*batch, count, size, count, size), np.result_type(materials, projector))
        plain = {series: self.laurent(series, materials) for series in dict.fromkeys(self.basis.components)}
        halves = {series: (plain[series] - np.linalg.inv(self.laurent(series, inverses))) / 2 for series in plain}
        for series, part in zip(self.basis.components, self.basis.parts, strict=True):
            half, own = halves[series], series.size
            rows, shape = (*batch, count**2 * own, own), (*batch, count, own, count, size)
            total[..., part, :, part] += plain[series].reshape(*batch, count, own, count, own)
            left = right = (half.reshape(rows) @ projector[part]).reshape(shape)
            if np.iscomplexobj(materials):
                right = (half.conj().mT.reshape(rows) @ projector[part]).reshape(shape)
            total[..., part, :, :] -= left
            total[..., part] -= right.conj().swapaxes(-4, -2).swapaxes(-3, -1)
        return total.reshape(*batch, count * size, count * size)

    def achiral(self, epsilon: np.ndarray, mu: np.ndarray) -> tuple[np.ndarray, ...]:
        """ε_t, μ_t and the inverses of [ε] and [μ], for constants (..., 1 + R)."""
        found = []
        for values, series, turned in ((epsilon, self.basis.polar, False), (mu, self.basis.axial, True)):
            values, host = values[..., None, None], values[..., :1, None]
            if (values[..., 0] == host).all():
                found.append((host * np.eye(self.basis.size), np.eye(series.size) / host))
            else:
                found.append((self.tangential(values, turned), np.linalg.inv(self.laurent(series, values))))
        return found[0][0], found[1][0], found[0][1], found[1][1]


def contrasts(extrusion: Extrusion) -> np.ndarray:
    """How much each region's boundary counts in each real part of ε, μ and κ, the most being 1; (P, 6, R)."""
    if len(extrusion.regions) == 1:
        return np.ones((len(extrusion.thickness), 1, 1))
    values = np.array([[medium.epsilon, medium.mu, medium.kappa] for medium in extrusion.media]).T
    steps = values[:, :, 1:] - values[:, :, :1]
    steps = np.concatenate([steps.real, steps.imag], axis=1)
    return steps / np.maximum(np.abs(steps).max(axis=(1, 2), keepdims=True), 1e-300)


def geometry(
    extrusion: Extrusion, lattice: np.ndarray, row: np.ndarray, centre: np.ndarray, basis: Harmonics
) -> Geometry:
    """For one point, with positions from `centre` (1, 2). `row` (1, 2) is that of a grating, or 0."""
    radius = weight_radius(extrusion, lattice, row)
    labels = kept_orders(lattice, radius + extrusion.g_max, row)[0][0]
    g = reciprocal_vectors(lattice, labels)
    # The difference of two labels is found by the difference of their codes.
    steps = np.array([4 * np.abs(labels[:, 1]).max() + 1, 1])
    codes, kept = labels @ steps, basis.labels @ steps
    table = np.zeros((len(extrusion.regions), 2 * np.abs(codes).max() + 1), complex)
    table[:, codes] = [region.coefficients(g, centre, cell_area(lattice))[0] for region in extrusion.regions]

    def as_needed(matrix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrix.real) if basis.real else matrix

    blocks = table[:, kept[:, None] - kept[basis.leaders]] * np.sqrt(basis.sizes)
    fillings = {
        series: as_needed(np.array([series.adjoint @ block @ series.on_leaders for block in blocks]))
        for series in dict.fromkeys((*basis.components, basis.polar, basis.axial))
    }

    # Each orbit of the outer orders is summed as its size times one of them.
    lengths, images = np.linalg.norm(g[0], axis=1), labels @ basis.elements @ steps
    outer = np.flatnonzero((lengths < radius) & (codes == images.max(axis=0)) & ~np.isin(codes, kept))
    x = lengths[outer] / radius
    roots = np.sqrt(x * (1 - x**4) * len(images) / (images[:, outer] == codes[outer]).sum(axis=0))
    along = basis.directions.conj() @ g[0, outer].T / lengths[outer]
    tensor = _ISOTROPIC / 2 * np.eye(basis.size, dtype=complex)
    traces = {series: _ISOTROPIC * np.eye(series.size, dtype=complex) for series in basis.components}
    for channel in contrasts(extrusion)[0]:
        for part in slices(len(outer), _GATHERED // len(kept)) if channel.any() else ():
            block = (channel @ table)[kept[:, None] - codes[outer[part]]] * roots[part]
            leaks = {series: series.adjoint @ block for series in traces}
            for series, leak in leaks.items():
                traces[series] += leak @ leak.conj().T
            longitudinal = np.vstack([leaks[each] * along[c, part] for c, each in enumerate(basis.components)])
            tensor += longitudinal @ longitudinal.conj().T
    pairs = zip(basis.components, basis.parts, strict=True)
    rows = [np.linalg.solve(as_needed(traces[series]), as_needed(tensor[part])) for series, part in pairs]
    return Geometry(basis, fillings, np.vstack(rows))


def weight_radius(extrusion: Extrusion, lattice: np.ndarray, row: np.ndarray) -> float:
    """Where the weight ends. However small g_max is, there are orders in every direction before that."""
    least = row_spacing(lattice, row) if row.any() else 2 * np.pi / np.linalg.norm(reduced(lattice)[:, 0], axis=1)
    return _REACH * max(float(extrusion.g_max[0]), float(least[0]))
