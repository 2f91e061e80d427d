"""Bases of Fourier series for the fields of one sector, which make the equations of a lossless pattern real.

A tangential field is split along two constant directions that each operation only multiplies by a number: circular
ones for a rotation of order 3 or more, and else along and across the mirror. Each component, and each field along z,
is then a scalar series whose coefficients on an orbit follow from one of them.

Maxwell's equations without loss hold for the complex conjugate field too. If an operation O of the pattern takes
that back to the same k∥ and sector, the fields with O F* = F are a basis in which every matrix is real.
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from metasweep_solver.symmetry._detection import images_of
from metasweep_solver.symmetry._sectors import Operation, Sector, Splitting


@dataclass(frozen=True, eq=False)
class Series:
    """m orthonormal scalar series: `vectors` (N, m) over all orders, and its `adjoint`; all are sparse.

    `on_leaders` (G, m) keeps only the orbits' leaders, each times the root of its orbit's size.
    """

    vectors: Any
    adjoint: Any
    on_leaders: Any

    @property
    def size(self) -> int:
        return self.vectors.shape[1]


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The series of a polar tangential field's two `components` along the rows of `directions` (2, 2), and those of
    its `polar` and `axial` companions along z: E_z and H_z. Equal series are one object.

    `labels` (N, 2) are all orders, and `leaders` (G,) counts into them. `elements` (E, 2, 2) multiply labels as rows.
    """

    labels: np.ndarray
    leaders: np.ndarray
    sizes: np.ndarray
    elements: np.ndarray
    directions: np.ndarray
    components: tuple[Series, Series]
    polar: Series
    axial: Series
    real: bool

    @property
    def size(self) -> int:
        """n, the number of tangential fields."""
        return self.components[0].size + self.components[1].size

    @property
    def parts(self) -> tuple[slice, slice]:
        """Where each component lies among the n."""
        return slice(self.components[0].size), slice(self.components[0].size, self.size)


@functools.lru_cache(maxsize=128)
def harmonics(splitting: Splitting, sector: Sector, reversal: str | None) -> Harmonics:
    """`reversal` names O: "identity", "half turn", "mirror" for the group's `reflection`, or None for none."""
    group, labels = splitting.group, splitting.every_label
    operations, line = group.operations, group.reflection[0] if group.reflection else 0.0
    elements, turns, characters = [np.eye(2, dtype=np.int64)], [np.eye(2)], [1 + 0j]
    for operation, matrix, character in zip(operations, group.matrices, sector.characters, strict=True):
        for i in range(len(elements) * (operation.times - 1)):
            elements.append(elements[i] @ _on_labels(matrix))
            turns.append(_in_the_plane(operation) @ turns[i])
            characters.append(characters[i] * character)
    directions = np.array([[np.cos(line), np.sin(line)], [-np.sin(line), np.cos(line)]], complex)
    if operations and operations[0].times > 2:
        directions = np.array([[1, 1j], [1, -1j]]) @ directions / np.sqrt(2)

    flip, mirrored = np.eye(2) * (-1 if reversal == "half turn" else 1), labels * (1 if reversal == "half turn" else -1)
    if reversal == "mirror" and group.reflection:
        flip, mirrored = _in_the_plane(Operation(line, True, 2)), -labels @ _on_labels(group.reflection[1])
    leaders = np.unique(splitting.orbit, return_index=True)[1]
    images = np.array([_places(labels, labels[leaders] @ element) for element in elements])
    partners = _places(labels, mirrored)
    real = reversal is not None and bool((partners >= 0).all())
    known: dict[bytes, Series] = {}

    def series(factors: np.ndarray, sign: float) -> Series:
        """Of a quantity that the elements multiply by `factors`, and O by `sign`."""
        phases = factors * np.conj(characters)
        key = (np.round(np.append(phases, round(sign) * real), 9) + 0.0).tobytes()
        if key not in known:
            known[key] = _series(images, phases, splitting.sizes, partners if real else None, round(sign))
        return known[key]

    first, second = (series(p.conj() @ turns @ p, (p.conj() @ flip @ p.conj()).real) for p in directions)
    polar, axial = series(np.ones(len(turns)), 1), series(np.rint(np.linalg.det(turns)), np.linalg.det(flip))
    return Harmonics(
        labels, leaders, splitting.sizes, np.array(elements), directions, (first, second), polar, axial, real
    )


def _on_labels(matrix: tuple[int, ...]) -> np.ndarray:
    """What multiplies labels, if `matrix` multiplies lattice coordinates."""
    return np.rint(np.linalg.inv(np.reshape(matrix, (2, 2)))).astype(np.int64).T


def _in_the_plane(operation: Operation) -> np.ndarray:
    return images_of(np.array([operation.angle]), operation.mirror)[0].T


def _places(labels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    place = {label: i for i, label in enumerate(map(tuple, labels.tolist()))}
    return np.array([place.get(label, -1) for label in map(tuple, wanted.tolist())])


def _series(
    images: np.ndarray, phases: np.ndarray, sizes: np.ndarray, partners: np.ndarray | None, sign: int
) -> Series:
    """The series with `phases[e]` times a leader's coefficient on its `images[e]` (E, G), where that is possible.

    With `partners` (N,), each is left alone by moving `sign` times its conjugate coefficients to those orders.
    """
    from scipy import sparse  # Slow to import, and most studies have no patterned layer.

    weights = phases[:, None] * np.sqrt(sizes) / len(phases)
    orbits = np.broadcast_to(np.arange(len(sizes)), images.shape)
    vectors = sparse.csr_array((weights.ravel(), (images.ravel(), orbits.ravel())), (sizes.sum(), len(sizes)))
    vectors = vectors[:, np.flatnonzero(np.abs(vectors[images[0]].diagonal()) > 1e-9)]
    if partners is not None and vectors.shape[1]:
        # The reversal takes vector j to `factor` times vector i.
        reversal = (vectors.conj().T @ (sign * vectors.conj()[partners])).tocoo()
        (i, j), factor = reversal.coords, reversal.data
        root = np.sqrt(factor) * np.where(i == j, 1, np.sqrt(0.5))
        own, pair = i == j, i < j
        rows = np.concatenate([i[own], i[pair], j[pair], i[pair], j[pair]])
        columns = np.concatenate([i[own], i[pair], i[pair], j[pair], j[pair]])
        entries = np.concatenate([root[own], root[pair], root[pair], 1j * root[pair], -1j * root[pair]])
        vectors = vectors @ sparse.csr_array((entries, (rows, columns)), reversal.shape)
    on_leaders = sparse.diags_array(np.sqrt(sizes)) @ vectors[images[0]]
    return Series(vectors, vectors.conj().T.tocsr(), on_leaders.tocsr())
