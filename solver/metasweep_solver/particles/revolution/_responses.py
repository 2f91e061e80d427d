"""The responses D of lone bodies, each computed once: the costly piece that the memo keeps."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from metasweep_solver._batches import slices
from metasweep_solver._memo import Memo
from metasweep_solver.particles.revolution._lone import Lone
from metasweep_solver.particles.revolution._mesh import MeshError
from metasweep_solver.particles.revolution._outline import SHARP, cleaned, turns_of
from metasweep_solver.particles.revolution._scattering import Scattering, discretization_of

LOWEST_ORDER, HIGHEST_ORDER = 3, 8

_REMEMBERED = 2**22

_Prepared = dict[tuple[Lone, int], Scattering]


def remembering(memo: Memo) -> Memo:
    """A memo that also keeps the responses itself, so that the levels of a truncation share them with any `memo`."""
    known: dict[tuple[str, bytes], np.ndarray] = {}

    def recall(kind: str, keys: np.ndarray, compute: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        if not kind.startswith("tmatrix/revolution"):
            return memo(kind, keys, compute)
        names = [(kind, key.tobytes()) for key in keys]
        found = {name: known[name] for name in names if name in known}
        missing = np.flatnonzero([name not in found for name in names])
        if len(missing):
            fresh = memo(kind, keys[missing], lambda rows: compute(missing[rows]))
            found |= {names[row]: values for row, values in zip(missing, fresh, strict=True)}
            if sum(map(len, known.values())) < _REMEMBERED:
                known.update(found)
        return np.stack([found[name] for name in names])

    return recall


def _sizes(lone: Lone, lmax: int) -> tuple[int, int]:
    """Up to which degree a body is lit, in few steps so that several `lmax` share a solve, and its multipoles kept.

    Where the films absorb, those of higher degrees give the near field that they take.
    """
    degree = next((step for step in (12, 16, 22) if lmax <= step), max(lmax, 30))
    return degree, min(degree + 22, 60) if lone.media[:-1].imag.any() and len(lone.heights) else degree


def _block(lones: list[Lone], order: int, lmax: int, m: int, memo: Memo, prepared: _Prepared) -> np.ndarray:
    """For bodies with one mesh, D above the form of the absorption; (bodies, 2 (rows + degree), 2 degree)."""
    first, (degree, rows) = lones[0], _sizes(lones[0], lmax)
    l = np.repeat(np.concatenate([np.arange(1, rows + 1), np.arange(1, degree + 1)]), 2)
    present = np.minimum(l[:, None], l[: 2 * degree]) >= m

    def solved(lone: Lone) -> np.ndarray:
        if (lone, order) not in prepared:
            prepared[lone, order] = Scattering(lone, discretization_of(lone.layout(order), order), degree, rows)
        return np.vstack(prepared[lone, order].solve(m))[present]

    def compute(missing: np.ndarray) -> np.ndarray:
        try:
            return np.stack([solved(lones[row]) for row in missing])
        except MeshError:
            if order == LOWEST_ORDER:
                raise
            return np.full((len(missing), present.sum()), np.nan + 0j)

    kind = f"tmatrix/revolution-{len(first.outline)}-{len(first.heights)}-p{order}-l{degree}-{rows}-m{m}"
    found = np.zeros((len(lones), *present.shape), complex)
    found[:, present] = memo(kind, np.stack([lone.key for lone in lones]), compute)
    return found


def _faint_from(lone: Lone) -> int:
    """The m from which on waves neither reach into the body nor resonate in it, so that a lower order will do."""
    return max(int(np.abs(lone.k[[lone.host, -1]].real).max() * lone.outline[:, 0].max()) + 1, 3)


def responses(
    lones: Sequence[Lone], orders: Sequence[int], lmax: int, ms: range, memo: Memo
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each body, with elements of its order, D (len(ms), ≥ 2 lmax, 2 lmax) and the form (len(ms), 2 lmax, 2 lmax)
    of its absorption. They are NaN if the elements would take too much memory."""
    nothing = np.zeros((len(ms), 2 * lmax, 2 * lmax), complex)
    found, alike = [(nothing, nothing)] * len(lones), defaultdict[tuple, dict[bytes, list[int]]](dict)
    for i, (lone, order) in enumerate(zip(lones, orders, strict=True)):
        if not lone.is_void:
            mesh = alike[order, _sizes(lone, lmax), _faint_from(lone), lone.layout(order), len(lone.outline)]
            mesh.setdefault(lone.key.tobytes(), []).append(i)
    for (order, (_, rows), faint, *_), bodies in alike.items():
        for part in slices(len(bodies), 8 if order < 6 else 1):
            chosen, prepared = list(bodies.values())[part], _Prepared()
            some = [lones[places[0]] for places in chosen]
            blocks = [
                _block(some, max(order - (m >= faint) - (m >= faint + 3), LOWEST_ORDER), lmax, m, memo, prepared)
                for m in ms
            ]
            for places, each in zip(chosen, np.stack(blocks, axis=1)[..., : 2 * lmax], strict=True):
                for i in places:
                    found[i] = each[:, : 2 * rows], each[:, 2 * rows :][:, : 2 * lmax]
    return found


def sufficient_orders(lones: Sequence[Lone], lmax: int, memo: Memo) -> tuple[list[int], list[float]]:
    """For each body the order at which D for m ≤ 2 has settled, and its error over its largest entry.

    A smooth body soon gains many digits, and one with edges is given no more than a result needs.
    """
    aims = [
        2e-3 if lone.is_void or turns_of(cleaned(lone.outline / lone.size)).max() > SHARP else 4e-6 for lone in lones
    ]
    orders, errors = [LOWEST_ORDER + 1] * len(lones), [np.inf] * len(lones)
    going, ms = list(range(len(lones))), range(min(lmax, 2) + 1)
    previous = [response for response, _ in responses(lones, [LOWEST_ORDER] * len(lones), lmax, ms, memo)]
    for order in range(LOWEST_ORDER + 1, HIGHEST_ORDER + 1):
        found = responses([lones[i] for i in going], [order] * len(going), lmax, ms, memo)
        for i, (response, _) in zip(going.copy(), found, strict=True):
            change = np.abs(response - previous[i]).max() / max(np.abs(response).max(), 1e-300)
            if np.isfinite(change):
                orders[i], errors[i], previous[i] = order, float(change) / 3, response
            if not change > aims[i]:
                going.remove(i)
    return orders, errors
