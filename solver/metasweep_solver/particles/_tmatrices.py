"""The T-matrices of a particle over a batch: each computed once, and stored without its structural zeros."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._batches import distinct
from metasweep_solver._memo import Memo, forgetful
from metasweep_solver.particles._dipoles import dipole_tmatrices
from metasweep_solver.particles._mie import mie_coefficients
from metasweep_solver.particles._null_field import Body, null_field_blocks
from metasweep_solver.particles.revolution._bodies import finished, free_tmatrix, in_free_space
from metasweep_solver.particles.revolution._responses import remembering, sufficient_orders
from metasweep_solver.structure._media import impedance, wavenumbers
from metasweep_solver.structure._problem import (
    Axial,
    Cylinder,
    Medium,
    Molecule,
    Particle,
    Sphere,
    Spheroid,
    Tabulated,
    arrays_of,
    take,
)
from metasweep_solver.structure._shapes import far_field_lmax, half_widths, own_lmax
from metasweep_solver.waves._angular import wigner_matrix
from metasweep_solver.waves._modes import lmax_of, mode_count, mode_index, mode_labels


@dataclass(frozen=True, eq=False)
class Pattern:
    """The entries that a kind of T-matrix can have: `slots` (N, N) is each one's place among the values, or -1."""

    lmax: int
    slots: np.ndarray

    @functools.cached_property
    def width(self) -> int:
        return int(self.slots.max()) + 1


@dataclass(frozen=True, eq=False)
class TMatrices:
    """Point p has the entries `values[index[p]]`.

    `errors` (U,) are relative to the largest entry. Where they are not zero, `runner_ups` are other, about equally
    good values, whose effect on a result shows that of the error.
    """

    pattern: Pattern = dataclasses.field(metadata={"shared": True})
    values: np.ndarray = dataclasses.field(metadata={"shared": True})
    errors: np.ndarray = dataclasses.field(metadata={"shared": True})
    runner_ups: np.ndarray | None = dataclasses.field(metadata={"shared": True})
    index: np.ndarray

    def dense(self) -> np.ndarray:
        """(P, N, N)."""
        return _expand(self.pattern, self.values[self.index])

    def runner_up(self) -> "TMatrices":
        return self if self.runner_ups is None else dataclasses.replace(self, values=self.runner_ups)


def _expand(pattern: Pattern, values: np.ndarray) -> np.ndarray:
    return np.where(pattern.slots >= 0, values[:, pattern.slots], 0)


@functools.cache
def _spherical_pattern(lmax: int) -> Pattern:
    s, l, m = mode_labels(lmax)
    return Pattern(lmax, np.where((l[:, None] == l) & (m[:, None] == m), (4 * (l - 1) + 2 * s)[:, None] + s, -1))


@functools.cache
def axial_pattern(lmax: int) -> Pattern:
    s, l, m = mode_labels(lmax)
    sizes = 2 * (lmax + 1 - np.maximum(abs(np.arange(-lmax, lmax + 1)), 1))
    start = np.cumsum(sizes**2) - sizes**2
    place = 2 * (l - np.maximum(abs(m), 1)) + s
    return Pattern(lmax, np.where(m[:, None] == m, (start[m + lmax] + place * sizes[m + lmax])[:, None] + place, -1))


@functools.cache
def _dense_pattern(lmax: int) -> Pattern:
    return Pattern(lmax, np.arange(mode_count(lmax) ** 2).reshape(mode_count(lmax), -1))


def pattern_of(particle: Particle, lmax: int) -> Pattern:
    """The pattern that `tmatrices` gives the particle."""
    if isinstance(particle.shape, Sphere):
        return _spherical_pattern(lmax)
    if isinstance(particle.shape, Axial) and not particle.rotation[:, 1].any():
        return axial_pattern(lmax)
    return _dense_pattern(min(lmax, own_lmax(particle.shape) or lmax))


def tmatrices(
    particle: Particle,
    host: Medium,
    k0: np.ndarray,
    lmax: int,
    memo: Memo = forgetful,
    order: np.ndarray | None = None,
    only_odd: bool = False,
) -> TMatrices:
    """The particle's T-matrices in the frame of the stack, up to `lmax` or the shape's own order if that is lower.

    With an `order` (P,), a body of revolution is solved by finite elements of that order, whose error the caller finds.
    These may leave out the even m, if `only_odd` ones are excited.
    """
    first, index = distinct(arrays_of((particle.shape, host, k0, order)))
    shape, host, k0, order = take((particle.shape, host, k0, order), first)
    errors, runner_ups = np.zeros(len(first)), None
    match shape:
        case _ if isinstance(shape, Axial) and (order is not None or not isinstance(shape, Cylinder | Spheroid)):
            pattern, (values, errors) = (
                axial_pattern(lmax),
                _element_values(shape, host, k0, lmax, memo, order, only_odd),
            )
        case Sphere():
            pattern, values = _spherical_pattern(lmax), mie_coefficients(shape, host, k0, lmax)
        case Cylinder() | Spheroid():
            pattern = axial_pattern(lmax)
            packed = _null_field_values(shape, host, k0, lmax, memo)
            errors, values, runner_ups = packed[:, 0].real, *map(np.copy, np.split(packed[:, 1:], 2, axis=1))
        case Molecule():
            pattern, values = _dense_pattern(1), dipole_tmatrices(shape, host, k0)
        case Tabulated():
            given = lmax_of(shape.matrices.shape[-1])
            pattern = _dense_pattern(min(lmax, given))
            kept = mode_index(given, *mode_labels(pattern.lmax))
            values = shape.matrices[shape.index[:, None, None], kept[:, None], kept]
    upright = TMatrices(pattern, values.reshape(len(first), -1), errors, runner_ups, index)
    if isinstance(shape, Sphere) or not particle.rotation[:, 1 if isinstance(shape, Axial) else slice(None)].any():
        return upright
    return _rotated(upright, particle.rotation)


def _element_values(
    shape: Axial, host: Medium, k0: np.ndarray, lmax: int, memo: Memo, order: np.ndarray | None, only_odd: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each point the values, and their error if no `order` is given."""
    lones, memo = in_free_space(shape, host, k0), remembering(memo)
    orders, errors = sufficient_orders(lones, lmax, memo) if order is None else (order.tolist(), [0.0] * len(k0))
    return finished(lones, orders, [free_tmatrix] * len(k0), lmax, memo, only_odd), np.array(errors)


def _null_field_values(shape: Cylinder | Spheroid, host: Medium, k0: np.ndarray, lmax: int, memo: Memo) -> np.ndarray:
    """For each point the error, the values and their runner_ups."""
    is_cylinder = isinstance(shape, Cylinder)
    optics = np.column_stack(
        [wavenumbers(host, k0), wavenumbers(shape.medium, k0), impedance(host) / impedance(shape.medium)]
    )
    keys = np.column_stack([optics.view(float), *half_widths(shape)])
    first, index = distinct([keys])

    def compute(rows: np.ndarray) -> np.ndarray:
        packed = np.zeros((len(rows), 1 + 2 * axial_pattern(lmax).width), complex)
        for row, point in zip(packed, first[rows], strict=True):
            body = Body(is_cylinder, *keys[point, -2:].tolist())
            if body.across == 0 or body.along == 0 or (*optics[point, 2:],) == (*optics[point, :2], 1):
                continue
            blocks, row[0] = null_field_blocks(body, optics[point, 2:4], optics[point, :2], optics[point, 4], lmax)
            row[1:] = np.concatenate([block.reshape(2, -1) for block in blocks], axis=1).ravel()
        return packed

    return memo(f"tmatrix/{'cylinder' if is_cylinder else 'spheroid'}-{lmax}", keys[first], compute)[index]


def _rotated(upright: TMatrices, rotation: np.ndarray) -> TMatrices:
    """T' = D T D†, one degree at a time."""
    first, index = distinct([upright.index, rotation])
    source, lmax = upright.index[first], upright.pattern.lmax
    turns = [wigner_matrix(l, rotation[first]) for l in range(1, lmax + 1)]

    def turn(values: np.ndarray) -> np.ndarray:
        matrices = _expand(upright.pattern, values[source])
        for offset in (0, mode_count(lmax) // 2):
            for l, wigner in enumerate(turns, 1):
                modes = slice(offset + l * l - 1, offset + l * (l + 2))
                matrices[:, modes] = wigner @ matrices[:, modes]
                matrices[:, :, modes] = matrices[:, :, modes] @ wigner.conj().mT
        return matrices.reshape(len(first), -1)

    runner_ups = None if upright.runner_ups is None else turn(upright.runner_ups)
    return TMatrices(_dense_pattern(lmax), turn(upright.values), upright.errors[source], runner_ups, index)


def isolated_tmatrices(
    particle: Particle, host: Medium, k0: np.ndarray, lmax: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Dense T-matrices (P, N, N), by default up to `far_field_lmax`, and their errors (P,)."""
    found = tmatrices(particle, host, k0, lmax or far_field_lmax(particle.shape, host, k0))
    return found.dense(), found.errors[found.index]
