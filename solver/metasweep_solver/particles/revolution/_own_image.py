"""A lone body's response as a T-matrix for a sheet whose orders are weighted by a window w.

The weighted orders return W_own = (A / 4π²) ∫ w F d²q to the particle that sent them, beside the images of its
neighbours. D has that image in it already, so T = (1 + D W_own)⁻¹ D takes it out again. Matrices are (m, 2 lmax,
2 lmax) for some m ≥ 0, with the modes by degree from l = 1, then by helicity, and 0 where l < m. The lattices of a
sweep have several windows, which are done together.
"""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from metasweep_solver.particles._window import descent
from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._spectrum import Spectrum, norms

# The window of one point: where it begins to fall, where it ends, and its sharpness.
Taper = tuple[float, float, float]

_gauss = functools.cache(np.polynomial.legendre.leggauss)


def _panels(corners: list[complex] | np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes and weights along a broken line."""
    (nodes, weights), halves = _gauss(count), np.diff(corners)[:, None] / 2
    return (np.array(corners[:-1])[:, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def _window(q: np.ndarray, taper: Taper) -> np.ndarray:
    flat, edge, sharpness = taper
    return descent((2 * q - flat - edge) / (edge - flat), sharpness)


def path_of(lone: Lone, taper: Taper, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes q and weights w q dq / 2π, on a path that passes below the branch points and the poles of guided modes.

    Each straight piece has about `count` nodes.
    """
    flat, edge, _ = taper
    depth = min((edge - flat) / 4, 0.4 * flat)
    # It sinks at the angle of the complex coordinates, so that both take the same poles for outgoing.
    corner, lowest = depth * (1 / 0.7 - 1j), np.abs(lone.k[:-1]).min()
    sinking = corner * 2.5 ** np.arange(-max(int(np.log(abs(corner) / lowest) / np.log(2.5) + 0.7), 0), 1)
    level = np.linspace(corner, flat - 1j * depth, int((flat - corner.real) / (2.5 * depth)) + 2)
    plain = _panels([0, *sinking, *level[1:]], count - 2)
    falling = _panels([level[-1], (flat + edge) / 2 - 1j * depth, edge], count + 2)
    # Where w changes from 1 to a polynomial, the path must touch the real axis. It goes up and comes down again.
    spur = _panels([flat, level[-1]], count // 2)
    q, weights = map(np.concatenate, zip(plain, falling, spur, strict=True))
    window = _window(q[len(plain[0]) :], taper)
    window[len(falling[0]) :] -= 1
    return q, weights * q * np.append(np.ones(len(plain[0])), window) / (2 * np.pi)


def _runs(parts: Sequence[np.ndarray]) -> list[slice]:
    """Where each part lies once they are joined."""
    return [slice(*pair) for pair in itertools.pairwise(np.cumsum([0, *map(len, parts)]))]


def own_images(lone: Lone, tapers: Sequence[Taper], ms: range, lmax: int) -> np.ndarray:
    """W_own for each window."""
    nodes, weights = zip(*(path_of(lone, each, 6 + int(each[2] / 3) + lmax // 4) for each in tapers), strict=True)
    spectrum, count = Spectrum(lone, np.concatenate(nodes)), len(ms)
    angular, strengths = spectrum.angular(ms, lmax), np.concatenate(weights)[:, None] * spectrum.strengths()
    returning = spectrum.returning().reshape(-1, 2, 2, 2, 2) * strengths[:, None, None, None]
    # As [arriving helicity, sent helicity, m, l, arriving direction, q].
    factors = returning.transpose(3, 2, 4, 1, 0)[:, :, :, None, None]
    arriving = factors[0] * angular[:, :, :, :1] + factors[1] * angular[:, :, :, 1:]
    images = np.array(
        [
            angular[..., run].reshape(2, 1, count, lmax, -1) @ arriving[..., run].reshape(2, 2, count, lmax, -1).mT
            for run in _runs(nodes)
        ]
    )
    images *= np.outer(norms(lmax), norms(lmax).conj())
    return images.transpose(0, 3, 4, 1, 5, 2).reshape(len(tapers), count, 2 * lmax, 2 * lmax)


def balance_of(response: np.ndarray) -> np.ndarray:
    """√|D_ii D_jj|, which the entries of all degrees are about as large as, and the entries of W as small."""
    roots = np.sqrt(np.abs(response.diagonal(0, 1, 2)))
    roots[roots == 0] = 1
    return roots[:, :, None] * roots[:, None]


def without_image(response: np.ndarray, image: np.ndarray) -> np.ndarray:
    """T for each window, from D and their W_own."""
    balance = balance_of(response)
    scaled = response / balance
    return np.linalg.solve(np.eye(scaled.shape[1]) + scaled @ (image * balance), scaled[None]) * balance


def conserving(tmatrix: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The nearest T-matrix for which 1 + 2T is unitary, as it is where nothing absorbs.

    The little that the elements and the truncation lose would otherwise damp a sharp resonance of the lattice.
    """
    k = np.tile(k.real, tmatrix.shape[-1] // 2)
    tmatrix = tmatrix * k / k[:, None]
    for _ in range(3):
        excess = tmatrix + tmatrix.conj().mT + 2 * tmatrix.conj().mT @ tmatrix
        tmatrix = tmatrix - excess / 2 - tmatrix @ excess
    return tmatrix * k[:, None] / k


def near_losses(
    lone: Lone,
    tapers: Sequence[Taper],
    ms: range,
    planes: list[tuple[float, bool]],
    response: np.ndarray,
    absorption: np.ndarray,
    images: np.ndarray,
) -> np.ndarray:
    """The power that the near field takes through `planes` (height, is above), beyond what the weighted orders carry.

    It is a form (windows, planes, m, 2 lmax, 2 lmax) over the multipoles p. `response` is D with more rows than
    columns, so that it gives the higher multipoles that come with p, and these the plane waves up to q r = rows / 3.
    What the body gives off beyond that follows from the balance of energy, and is shared out as the last such waves.
    """
    count, rows, size = response.shape
    lmax, balance = size // 2, balance_of(response[:, :size])
    inverse = np.linalg.pinv(response[:, :size] / balance, 1e-9) / balance
    extended = response @ inverse
    extended[:, :size] = np.eye(size) * (response[:, :size].diagonal(0, 1, 2) != 0)[:, None]
    nodes, of_whole, of_cut = [], [], []
    for taper in tapers:
        flat, edge, known = *taper[:2], max(rows / (6 * lone.radius), taper[0])
        q, weights = _panels(np.unique([min(lone.k[lone.host].real.max(), flat), flat, known, edge]), 10 + lmax // 2)
        # The last node only shares out the rest.
        q, weights = np.append(q, 1.3 * known), np.append(weights * q / (2 * np.pi), 0)
        nodes.append(q)
        of_whole.append(weights * (q < known))
        of_cut.append(-weights * _window(np.clip(q, flat, edge), taper) * (q < edge))
    spectrum, runs = Spectrum(lone, np.concatenate(nodes) + 0j), _runs(nodes)
    low, high = lone.extent
    outside = [(max(height, high) if is_above else min(height, low), is_above) for height, is_above in planes]
    fluxes = np.array([*(spectrum.flux(*x) for x in outside), spectrum.flux(high, True) + spectrum.flux(low, False)])

    # As [m, q, direction, helicity, mode], for the whole source and for its multipoles up to lmax.
    emitted = spectrum.angular(ms, rows // 2) * norms(rows // 2).conj()[:, None, None]
    emitted *= spectrum.strengths().T[:, None, None, None]
    whole = emitted.reshape(2, count, rows // 2, -1).mT @ np.moveaxis(extended.reshape(count, -1, 2, size), 2, 0)
    whole = whole.reshape(2, count, 2, -1, size).transpose(1, 3, 2, 0, 4)
    cut = emitted[:, :, :lmax].transpose(1, 4, 3, 0, 2)[..., None] * np.eye(2)[:, None]
    forms = np.zeros((len(tapers), len(fluxes), count, size, size), complex)
    for source, parts in ((whole, of_whole), (cut, of_cut)):
        sent = source.reshape(count, -1, 4, size)
        for form, run, weights in zip(forms, runs, parts, strict=True):
            used = run.start + np.flatnonzero(weights)
            passing = (fluxes[:, None, used] * weights[weights != 0, None, None]) @ sent[:, used]
            form += sent[:, used].reshape(count, -1, size).conj().mT @ passing.reshape(len(fluxes), count, -1, size)
    k, impedance = lone.k[lone.host], lone.impedance[lone.host]
    if (np.abs(k.imag) > 1e-5 * np.abs(k)).any():
        return forms[:, :-1]
    shares = fluxes[:, [run.stop - 1 for run in runs]].trace(0, 2, 3).real.T
    shares = np.where(shares[:, -1:] > 0, np.clip(shares[:, :-1] / shares[:, -1:], 0, 1), 0)
    taken = -(inverse + images + np.eye(size)) / (impedance.real * np.tile(k.real, lmax)[:, None] ** 2)
    rest = (taken + taken.conj().mT) / 2 - inverse.conj().mT @ absorption @ inverse - forms[:, -1]
    return forms[:, :-1] + shares[:, :, None, None, None] * rest[:, None]
