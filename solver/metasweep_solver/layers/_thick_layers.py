"""Stacks with incoherent films, in which different passes and different orders add in power.

The thick films cut the stack into coherent parts, to each of which they are half spaces. Within one order the two
helicities stay coherent, so what travels is a coherency matrix C_ij = ⟨a_i a_j*⟩, which a Jones matrix J turns into
J C J†. Summing all passes is then one linear system in the C of every order that crosses a thick film.
"""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np

from metasweep_solver.layers._stack import Stack, Waves

# An order that keeps less of its amplitude across a film does not cross it.
_LEAST = 1e-9

# A loss that makes the system regular where an order is trapped for good, and so is never lit.
_LEAK = 1e-15


@dataclass(frozen=True)
class Beam:
    """One order that lights a coherent `part` from one side.

    Each of its helicities raises the `waves` (P, G, 2, 2) in the part's planes, and the `multipoles` (P, n, 2) of its
    sheets. For the Jones vector v that lights the stack, it has C_ij = Σ `coherency`[p, i, j, a, b] v_a* v_b.
    """

    part: int
    waves: list[Waves]
    multipoles: dict[int, np.ndarray]
    coherency: np.ndarray


@dataclass(frozen=True)
class _Port:
    """The `orders` that come to a `part` from one side, having crossed a film with the factors `travel` (P, n, 2)."""

    part: int
    from_below: bool
    orders: np.ndarray
    travel: np.ndarray


def coherent_parts(stack: Stack) -> list[Stack]:
    """The stacks between the half spaces and the thick films, from the top."""
    whole = stack.batch.multilayer
    cuts = [-1, *(whole.layers.index((slab,)) for slab in whole.incoherent), len(whole.layers)]
    faces, parts = [0, *whole.incoherent, whole.bottom], []
    for (start, stop), (above, below) in zip(itertools.pairwise(cuts), itertools.pairwise(faces), strict=True):
        slabs = [above, *range(1, whole.bottom), below]
        part = dataclasses.replace(
            whole, k=whole.k[:, slabs], impedance=whole.impedance[:, slabs], layers=whole.layers[start + 1 : stop]
        )
        parts.append(dataclasses.replace(stack, batch=dataclasses.replace(stack.batch, multilayer=part)))
    return parts


def beams(stack: Stack, parts: list[Stack], inside: bool) -> list[Beam]:
    """All that lights the `parts` of a stack that no symmetry splits. `inside` is as for `Stack.waves`."""
    ports, size, count = _ports(stack), stack.batch.multilayer.size, len(stack.splitting.labels)
    cuts, raised = [part.cut(inside) for part in parts], []
    for port in ports:
        incident = np.eye(2 * count, dtype=complex).reshape(2 * count, count, 2)[:, port.orders].reshape(2 * count, -1)
        raised.append(cuts[port.part].lit_fully(np.tile(incident, (size, 1, 1)), port.from_below))
    edges = np.cumsum([0, *(4 * len(port.orders) for port in ports)])
    passes = np.zeros((size, edges[-1], edges[-1]), complex)
    for (i, target), (j, source) in itertools.product(list(enumerate(ports))[1:], enumerate(ports)):
        if source.part == target.part + (1 if target.from_below else -1):
            leaving = raised[j][0][0].up if target.from_below else raised[j][0][-1].down
            jones = (leaving[:, target.orders] * target.travel[..., None]).reshape(size, len(target.orders), 2, -1, 2)
            block = np.einsum("pgihk,pgjhl->pgijhkl", jones, jones.conj())
            passes[:, edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block.reshape(
                size, 4 * len(target.orders), -1
            )
    # The incident wave has C_ij = v_i v_j*.
    lit = np.eye(edges[-1], 4)[:, [0, 2, 1, 3]]
    coherency = np.linalg.solve((1 + _LEAK) * np.eye(edges[-1]) - passes, lit).reshape(size, -1, 2, 2, 2, 2)
    return [
        Beam(port.part, *_columns(*found, slice(2 * n, 2 * n + 2)), coherency[:, edge // 4 + n])
        for port, found, edge in zip(ports, raised, edges, strict=False)
        for n in range(len(port.orders))
    ]


def _ports(stack: Stack) -> list[_Port]:
    """That of the incident wave, and one at each face of each thick film that lets any order through."""
    whole = stack.batch.multilayer
    ports = [_Port(len(whole.incoherent) * whole.from_below, whole.from_below, np.arange(1), np.ones(0))]
    for number, slab in enumerate(whole.incoherent):
        kz = whole.k[:, None, slab] * stack.batch.orders.cosines(whole, slab)
        # An evanescent order has no phase to lose, and carries no power on its own.
        travel = np.exp(1j * kz * whole.thickness[:, slab, None, None]) * (np.abs(kz.real) > np.abs(kz.imag))
        travel[np.abs(travel) < _LEAST] = 0
        if (orders := np.flatnonzero(travel.any(axis=(0, 2)))).size:
            ports += [
                _Port(number, True, orders, travel[:, orders]),
                _Port(number + 1, False, orders, travel[:, orders]),
            ]
    return ports


def _columns(
    waves: list[Waves], multipoles: dict[int, np.ndarray], columns: slice
) -> tuple[list[Waves], dict[int, np.ndarray]]:
    planes = [Waves(plane.slab, plane.up[..., columns], plane.down[..., columns]) for plane in waves]
    return planes, {number: amplitudes[..., columns] for number, amplitudes in multipoles.items()}
