"""Solving a system of finite elements by condensation, as in the multifrontal method.

Elements are joined in pairs into ever larger patches. The unknowns that lie wholly within a patch are eliminated from
its small dense matrix, the front, which leaves one for its rim. That takes under half the time of a general sparse LU.
"""

import heapq

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, entry, load, store
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import aligned, block_product, clear, padded

# The columns of the table of fronts. A front of one element has that as its first part, and -1 as its second.
_START, _INNER, _RIM, _FIRST, _SECOND, _STACK, _PARENT = range(7)


class Fronts:
    """The order of elimination. Each element has `functions`, and the first ones of element e are the `shared[e]`."""

    def __init__(self, shared: np.ndarray, functions: int) -> None:
        count, own = len(shared), functions - shared.shape[1]
        self._numbers = np.hstack([shared, shared.max() + 1 + np.arange(count * own).reshape(count, own)])
        self._size = int(self._numbers.max()) + 1
        patches = _patches(self._numbers)
        # A front follows its parts directly, and their rims wait for it on the other of two stacks.
        order, pending = list[tuple[int, int]](), [(len(patches) - 1, 0)]
        while pending:
            patch, stack = pending.pop()
            order.insert(0, (patch, stack))
            pending += [(part, 1 - stack) for part in patches[patch][2] if patch >= count]
        self._row_of = row_of = np.argsort([patch for patch, _ in order])
        self._table, unknowns = np.full((len(order), 7), -1), list[int]()
        for row, (patch, stack) in enumerate(order):
            within, rim, parts = patches[patch]
            if patch >= count:
                parts = tuple(row_of[list(parts)])
                self._table[parts, _PARENT] = row
            self._table[row, :_PARENT] = len(unknowns), padded(len(within)), padded(len(rim)), *parts, stack
            for each in (within, rim):
                unknowns += each + [self._size] * (-len(each) % WIDTH)
        self._unknowns = np.array(unknowns)

    def _holding(self, elements: np.ndarray) -> np.ndarray:
        """Which fronts hold any of the elements."""
        found, rows = np.zeros(len(self._table), bool), self._row_of[elements]
        while len(rows := rows[(rows >= 0) & ~found[rows]]):
            found[rows], rows = True, self._table[rows, _PARENT]
        return found

    def solve(
        self, parts: np.ndarray, factors: np.ndarray, loaded: np.ndarray, loads: np.ndarray, wanted: np.ndarray
    ) -> np.ndarray:
        """The coefficients (len(wanted), N, r) in the elements `wanted`. The elements' matrices are the sums of their
        `parts` (E, C, N, N) times `factors` (E, C), and those that are `loaded` have the right-hand sides `loads`."""
        columns, which = padded(loads.shape[2]), np.full(len(parts), -1)
        which[loaded] = np.arange(len(loaded))
        sides = columns * self._holding(loaded)
        within, rim = self._table[:, _INNER], self._table[:, _RIM]
        widths, needed = within + rim + sides, self._holding(wanted)
        # Only the fronts that are needed keep their rows; the others take turns in one place.
        sizes = within * widths
        places = np.where(needed, sizes.max() + np.cumsum(sizes * needed) - sizes, 0)
        rows, stacks = aligned((sizes.max() + sizes @ needed,), False), aligned((2, rim @ widths), False)
        x = aligned((self._size + 1, columns))
        _condense(
            parts, factors, self._numbers, loads, which, self._unknowns, self._table, widths, places, rows, stacks, x
        )
        return x[self._numbers[wanted], : loads.shape[2]]


def _patches(numbers: np.ndarray) -> list[tuple[list[int], list[int], tuple[int, ...]]]:
    """For the elements and then for each union, the unknowns to eliminate, those of its rim, and its two parts.

    The two patches whose union has the shortest rim are joined first. A set of elements is the bits of an integer.
    """
    owners: dict[int, int] = {}
    for element, own in enumerate(numbers.tolist()):
        for number in own:
            owners[number] = owners.get(number, 0) | 1 << element
    unknowns: dict[int, list[int]] = {}
    for number, elements in owners.items():
        unknowns.setdefault(elements, []).append(number)
    patches, heap = list[tuple[list[int], list[int], tuple[int, ...]]](), list[tuple[int, int, int]]()
    alive, touching = dict[int, tuple[int, set[int]]](), {group: set[int]() for group in unknowns}

    def add(elements: int, groups: set[int], parts: tuple[int, ...]) -> None:
        rim, patch = {group for group in groups if group & ~elements}, len(patches)
        within, outer = ([n for group in sorted(each) for n in unknowns[group]] for each in (groups - rim, rim))
        patches.append((within, outer, parts))
        for other in {other for group in rim if len(unknowns[group]) > 1 for other in touching[group]} & alive.keys():
            theirs, their_rim = alive[other]
            length = sum(len(unknowns[group]) for group in rim | their_rim if group & ~(elements | theirs))
            heapq.heappush(heap, (length, other, patch))
        alive[patch] = elements, rim
        for group in rim:
            touching[group].add(patch)

    for element, own in enumerate(numbers.tolist()):
        add(1 << element, {owners[number] for number in own}, (element, -1))
    while len(alive) > 1:
        pair = heapq.heappop(heap)[1:]
        if alive.keys() >= set(pair):
            (first, first_rim), (second, second_rim) = map(alive.pop, pair)
            add(first | second, first_rim | second_rim, pair)
    return patches


@inner
def _row(top: np.ndarray, low: np.ndarray, i: np.int64) -> np.ndarray:
    return top[0, i] if i < top.shape[1] else low[0, i - top.shape[1]]


@inner
def _subtract_product(
    target: np.ndarray, first: int, left: np.ndarray, start: int, right: np.ndarray, origin: int, depth: int
) -> None:
    """`target[:, first:]` -= `left[:, start:start + depth]` `right[:depth, origin:]`. All are (1, rows, columns)."""
    width = target.shape[2]
    for row in range(0, target.shape[1], WIDTH):
        for column in range(0, width - first, WIDTH):
            found = block_product(left, row * left.shape[2] + start, right, origin + column, depth)
            for i in range(WIDTH):
                here = (row + i) * width + first + column
                store(target, here, load(target, here) - found[i])


@compiled(
    "c16[:, :, :, ::1], c16[:, ::1], i8[:, ::1], c16[:, :, ::1], i8[::1], i8[::1], i8[:, ::1], i8[::1], i8[::1]",
    fills="c16[::1], c16[:, ::1], c16[:, ::1]",
)
def _condense(
    parts: np.ndarray,
    factors: np.ndarray,
    numbers: np.ndarray,
    loads: np.ndarray,
    which: np.ndarray,
    unknowns: np.ndarray,
    table: np.ndarray,
    widths: np.ndarray,
    places: np.ndarray,
    rows: np.ndarray,
    stacks: np.ndarray,
    x: np.ndarray,
) -> None:
    """A front is [A B a; C D c], and becomes [· A⁻¹B A⁻¹a; · D - C A⁻¹B  c - C A⁻¹a]. The last unknown is padding."""
    padding, count, functions = len(x) - 1, parts.shape[1], parts.shape[2]
    place, targets = np.zeros(len(x), np.uint64), np.empty(widths.max(), np.uint64)
    heights, waiting, scratch = (
        np.zeros(2, np.int64),
        np.empty(len(table), np.int64),
        np.empty((2, WIDTH), np.complex128),
    )
    for f in range(len(table)):
        start, within, rim, stack, width = (
            table[f, _START],
            table[f, _INNER],
            table[f, _RIM],
            table[f, _STACK],
            widths[f],
        )
        waiting[f] = heights[stack]
        heights[stack] += rim * width
        top = rows[places[f] : places[f] + within * width].reshape(1, within, width)
        low = stacks[stack][waiting[f] : heights[stack]].reshape(1, rim, width)
        clear(top)
        clear(low)
        for i in range(within + rim):
            place[unknowns[start + i]] = i
        if table[f, _SECOND] < 0:
            e = table[f, _FIRST]
            for j in range(functions):
                targets[j] = place[numbers[e, j]]
            for i in range(functions):
                row, origin = _row(top, low, np.int64(targets[i])), (e * count * functions + i) * functions
                for j in range(functions):
                    total = 0j
                    for c in range(count):
                        total += entry(factors, e * count + c) * entry(parts, origin + c * functions**2 + j)
                    row[entry(targets, j)] = total
                for j in range(loads.shape[2] if which[e] >= 0 else 0):
                    row[within + rim + j] = loads[which[e], i, j]
        for side in range(0 if table[f, _SECOND] < 0 else 2):
            part = table[f, _FIRST + side]
            skipped, length, across = table[part, _INNER], table[part, _RIM], widths[part]
            own = table[part, _START] + skipped
            for j in range(across - skipped):
                targets[j] = place[unknowns[own + j]] if j < length else np.uint64(within + rim + j - length)
            for i in range(length):
                row = _row(top, low, np.int64(targets[i]))
                origin = (1 - stack) * stacks.shape[1] + waiting[part] + i * across + skipped
                for j in range(across - skipped if unknowns[own + i] != padding else 0):
                    row[entry(targets, j)] += entry(stacks, origin + j)
            heights[1 - stack] -= length * across
        for i in range(within):
            top[0, i, i] += unknowns[start + i] == padding
            # Pivoting needs rows of one size, and in a tiny element those with a curl are far the larger.
            scale = 1 / np.sqrt(abs(top[0, i, i].real) + abs(top[0, i, i].imag))
            for here in range(i * width, (i + 1) * width, WIDTH):
                store(top, here, scale * load(top, here))
        eliminate(top, 0, scratch)
        _subtract_product(low, within, low, 0, top, within, within)
    for f in range(len(table) - 1, -1, -1):
        if places[f]:
            start, within, rim, width = table[f, _START], table[f, _INNER], table[f, _RIM], widths[f]
            top = rows[places[f] : places[f] + within * width].reshape(1, within, width)
            known, found = aligned((1, rim, x.shape[1])), aligned((1, within, x.shape[1]))
            for j in range(x.shape[1]):
                for i in range(rim):
                    known[0, i, j] = x[unknowns[start + within + i], j]
                for i in range(within if width > within + rim else 0):
                    found[0, i, j] = top[0, i, within + rim + j]
            _subtract_product(found, 0, top, within, known, 0, rim)
            for i in range(within):
                for j in range(x.shape[1]):
                    x[unknowns[start + i], j] = found[0, i, j]
