"""Scalar lattice sums by Ewald's method, for any two-dimensional lattice, offset and complex wavenumber.

    D_lm(ρ) = i^l Σ'_R h_l(k|ρ - R|) Y_lm(ρ - R) exp(i k∥·R)

With the solid harmonic 𝒴, h_l Y_lm = 𝒴_lm(-∇/k) h_0, and h_0(kr) = 2/(ik√π) ∫ exp(-r²t² + k²/4t²) dt. The integral
is split at t = η. Below, lengths are in units of 1/η, wavenumbers in units of 2η, and H = k/2η.

The part t > η is summed over R, as 𝒴_lm(x) J_l(x) with J_l = ∫_1^∞ t^2l exp(-x²t² + H²/t²) dt.

The part t < η is summed over g. With q = k∥ + g and γ² = q² - H², each order gives the Fourier integral
∫ 𝒴_lm(q, w) exp(2iwz - w² - γ²) / (w² + γ²) dw. The trapezoidal rule gives this integral plus its periodic images
in z, which are plane waves and are taken off in closed form. That is stable at high degree, continuous in z, and
leaves the pole at γ = 0 in one explicit term.
"""

import cmath
import functools
import math

import numpy as np

from metasweep_solver._compiled import compiled, inner
from metasweep_solver.linalg._lanes import WIDTH, add_product, combined, entry, filled, load, product, store, summed
from metasweep_solver.linalg._products import aligned, padded
from metasweep_solver.linalg._scalars import abs2, exp, modulus, reciprocal
from metasweep_solver.structure._lattice import reduced
from metasweep_solver.waves._grazing import is_grazing, polar_cosine

_ROOT_PI = math.sqrt(math.pi)

# Beyond this decay per cell the plain sum converges quickly, and is far smaller than the round-off of a split one.
_STRONG_DECAY = 2.5

# The pole of an order that g_max drops stays in the sum. Kept at this cos θ, it costs as little as round-off.
_NEAREST_TO_A_POLE = 1e-7

# Scratch for the points of a sum and the nodes of its quadrature, which grows on demand up to a limit.
_USUAL_ROOM = (2048, 48)
_MOST_ROOM = 1e8

# A shell is the points at one distance. Each has a column in a table, whose parts have a row for each degree: the
# sums of its points' phases times exp(±imφ), the powers of its radius (in both parts of a number), its moments of z,
# a weight for each degree, and scratch. So many shells are added to the sums together, in vector lanes.
_FORWARD, _BACKWARD, _POWERS, _MOMENTS, _WEIGHTS, _SCRATCH = range(6)
_SHELLS = 28


def ewald_sums(
    k: np.ndarray,
    parallel: np.ndarray,
    lattice: np.ndarray,
    offset: np.ndarray,
    regular_up_to: np.ndarray,
    degree: int,
    split: float = 1.0,
) -> np.ndarray:
    """D_lm for l ≤ `degree`; (n, (degree + 1)²), indexed by l² + l + m.

    `k` is (n,), `parallel` (n, 2), `lattice` (n, 2, 2) and `offset` (n, 3). Grazing orders with |g| ≤
    `regular_up_to` (n,) come without their pole, that is without the mean of their two plane waves. `split`
    scales η, on which the result does not depend.
    """
    given = k, parallel, reduced(lattice), offset, regular_up_to, _solid_harmonics(degree), split
    result, progress = np.zeros((len(k), (degree + 1) ** 2), complex), np.array([0, *_USUAL_ROOM])
    while progress[0] < len(k):
        points, nodes = np.empty(progress[1], complex), aligned((4, progress[2], padded(degree + 1)))
        _sums(*given, result, progress, points, nodes)
    return result


@functools.cache
def _solid_harmonics(degree: int) -> np.ndarray:
    """c[l, m, n] in 𝒴_lm = exp(imφ) Σ_n c ρ^(l-n) z^n, for m ≥ 0."""
    table = np.zeros((degree + 1,) * 3)
    factorial = math.factorial
    for l in range(degree + 1):
        for m in range(l + 1):
            norm = math.sqrt((2 * l + 1) / (4 * math.pi) * factorial(l + m) * factorial(l - m))
            for j, n in enumerate(range(l - m, -1, -2)):
                divisor = 2 ** (m + 2 * j) * factorial(m + j) * factorial(j) * factorial(n)
                table[l, m, n] = (-1) ** (m + j) * norm / divisor
    return table


@inner
def _disc_room(first: complex, second: complex, radius: float) -> float:
    """More than the number of points that `_disc` finds."""
    return (2 * radius * abs(first) / abs((first.conjugate() * second).imag) + 2) * (2 * radius / abs(first) + 2)


@inner
def _disc(first: complex, second: complex, centre: complex, radius: float, halve: bool, points: np.ndarray) -> int:
    """Find and count the `points` centre + i first + j second within `radius` of the origin, nearest first.

    With `halve`, only one of each pair ±(i, j).
    """
    area = abs((first.conjugate() * second).imag)
    length = abs(first)
    rows = radius * length / area
    middle = -(first.conjugate() * centre).imag / (first.conjugate() * second).imag
    count = 0
    for j in range(0 if halve else math.ceil(middle - rows), math.floor(middle + rows) + 1):
        start = centre + j * second
        along = (first.conjugate() * start).real / length**2
        width = math.sqrt(max(along**2 + (radius**2 - start.real**2 - start.imag**2) / length**2, 0.0))
        for i in range(0 if halve and j == 0 else math.ceil(-along - width), math.floor(width - along) + 1):
            points[count] = start + i * first
            count += 1
    gap = 1
    while gap < count // 4:
        gap = 3 * gap + 1
    while gap:
        for i in range(gap, count):
            moved, j = points[i], i
            while j >= gap and abs2(points[j - gap]) > abs2(moved):
                points[j] = points[j - gap]
                j -= gap
            points[j] = moved
        gap //= 3
    return count


@inner
def _ends_shell(points: np.ndarray, i: int) -> bool:
    return i + 1 == len(points) or abs2(points[i + 1]) > abs2(points[i]) * (1 + 4e-15)


@inner
def _add_direction(shells: np.ndarray, column: int, point: complex, phase: complex, step: int) -> None:
    """Add a point to its shell, for every `step`-th m."""
    length = modulus(point)
    turn = point * (1 / length) if length > 0 else 0j
    if step == 2:
        turn *= turn
    forward, backward, back_turn = phase, phase, -turn.conjugate() if step == 1 else turn.conjugate()
    for m in range(0, shells.shape[1], step):
        shells[_FORWARD, np.uint64(m), np.uint64(column)] += forward
        shells[_BACKWARD, np.uint64(m), np.uint64(column)] += backward
        forward, backward = forward * turn, backward * back_turn


@inner
def _close_shell(shells: np.ndarray, column: int, radius: float, work: np.ndarray) -> None:
    """The rows of `work` are the shell's moments and weights."""
    power, place = 1.0, np.uint64(column)
    for n in range(shells.shape[1]):
        shells[_POWERS, n, place], power = complex(power, power), power * radius
        shells[_MOMENTS, n, place], shells[_WEIGHTS, n, place] = work[0, n], work[1, n]


@inner
def _add_shells(
    sums: np.ndarray, harmonics: np.ndarray, shells: np.ndarray, count: int, highest: int, in_plane: bool, step: int
) -> None:
    """Add `count` shells to the sums, with their moments up to the power `highest`, and clear them."""
    side = len(harmonics)
    part = side * _SHELLS
    for l in range(0, side, 2 if in_plane and step == 2 else 1):
        for n in range(0, min(l, highest) + 1, 2 if in_plane else 1):
            for i in range(n * _SHELLS, n * _SHELLS + count, WIDTH):
                weight = load(shells, _WEIGHTS * part + (l - n) * _SHELLS + i)
                power = load(shells, _POWERS * part + (l - 2 * n) * _SHELLS + i)
                store(shells, _SCRATCH * part + i, power * product(load(shells, _MOMENTS * part + i), weight))
        for m in range(l % 2 if in_plane else 0, l + 1, 2 if in_plane else step):
            forward = backward = filled(0.0)
            for i in range(0, count, WIDTH):
                radial, n = filled(0.0), (l - m) & 1
                while n <= min(l - m, highest):
                    factor = entry(harmonics, (l * side + m) * side + n)
                    radial, n = radial + factor * load(shells, _SCRATCH * part + n * _SHELLS + i), n + 2
                forward = add_product(forward, radial, load(shells, _FORWARD * part + m * _SHELLS + i))
                backward = add_product(backward, radial, load(shells, _BACKWARD * part + m * _SHELLS + i))
            sums[np.uint64(l * l + l + m)] += summed(forward)
            if m:
                sums[np.uint64(l * l + l - m)] += summed(backward)
    for i in range(0, count, WIDTH):
        for offset in range(i, _SCRATCH * part, _SHELLS):
            store(shells, offset, filled(0.0))


@inner
def _radial_integrals(x: float, h: complex, direct: bool, weights: np.ndarray) -> None:
    """i^l J_l(x), from the series in H² for J_0 and J_-1. With `direct`, the integrals start at t = 0."""
    if direct:
        wave = _ROOT_PI / 2 * exp(2j * h * x)
        value, below, edge = wave * (1 / x), 1j * wave * reciprocal(h), 0j
    else:
        gaussian = math.exp(-x * x)
        moment = _ROOT_PI * math.erfc(x) / (2 * x)
        value = below = edge = 0j
        term, n = 1 + 0j, 0
        while abs(term.real) + abs(term.imag) > 1e-16:
            n += 1
            value += term * moment
            moment = (gaussian - 2 * x * x * moment) * (1 / (2 * n - 1))
            below += term * moment
            edge += term
            term *= h * h * (1 / n)
        edge *= gaussian
    turn = 1 + 0j
    for l in range(len(weights)):
        weights[l] = turn * value
        below, value = value, ((2 * l + 1) * value - 2 * h * h * below + edge) * (0.5 / (x * x))
        turn *= 1j


@inner
def _own_term(h: complex) -> complex:
    """∫_0^1 exp(H²/t²) dt, continued from imaginary H: what the sum over g holds of the omitted term."""
    total, term, n = 1j * _ROOT_PI * h, 1 + 0j, 0
    while abs(term.real) + abs(term.imag) > 1e-17:
        total += term * (1 / (1 - 2 * n))
        n += 1
        term *= h * h * (1 / n)
    return total


@inner
def _fill_nodes(count: int, period: float, z: float, degree: int, nodes: np.ndarray) -> None:
    """The trapezoidal rule's terms w^n exp(2iwz - w²) for ±w together, as [grid, j, n], or n / 2 if z = 0.

    The grids are w = (j + 1/2) π / period and w = j π / period. Two more are left as scratch.
    """
    stride = 1 if z else 2
    for grid in range(2):
        for j in range(count):
            w = (j + 0.5 * (1 - grid)) * math.pi / period
            term = (1 if w == 0 else 2) * math.pi / period * exp(complex(-w * w, 2 * w * z))
            for n in range(0, degree + 1, stride):
                nodes[grid, j, n // stride] = 1j * term.imag if n % 2 else term.real
                term *= w if z else w * w


@inner
def _fourier_moments(
    gamma: complex, z: float, period: float, regular: bool, nodes: np.ndarray, count: int, moments: np.ndarray
) -> None:
    """∫ w^n exp(2iwz - w² - γ²) / (w² + γ²) dw, less π ((iγ)^n exp(-2γz) + (-iγ)^n exp(2γz)) / 2γ if `regular`.

    `count` of the `nodes` come from `_fill_nodes`. At z = 0, the odd moments vanish and are not filled in.
    """
    step, in_plane = math.pi / period, z == 0
    # Of the two grids, take the one whose nodes are farther from the poles at w = ±iγ.
    shifted = not 0.25 < abs(gamma.imag) / step % 1 < 0.75
    square = gamma * gamma
    damping = exp(-square)
    _, room, width = nodes.shape
    scratch, origin, stride = 2 * room * width, 0 if shifted else room * width, 2 if in_plane else 1
    for j in range(count):
        w = (j + 0.5) * step if shifted else j * step
        nodes[2, j, 0] = damping * reciprocal(w * w + square)
    for start in range(0, (len(moments) - 1) // stride + 1, WIDTH):
        real = imaginary = filled(0.0)
        for j in range(count):
            factor, lanes = entry(nodes, scratch + j * width), load(nodes, origin + j * width + start)
            real = real + factor.real * lanes
            imaginary = imaginary + factor.imag * lanes
        store(nodes, 3 * room * width + start, combined(real, imaginary))
    sign = -1.0 if shifted else 1.0
    if regular:
        share = cmath.tanh(gamma * period)
        share = 0.5 * (share if shifted else reciprocal(share))
        up, down = share * exp(-2 * gamma * z), share * exp(2 * gamma * z)
    else:
        image = exp(-2 * gamma * period)
        share = sign * reciprocal(1 - sign * image)
        up = share * (image if in_plane else exp(-2 * gamma * (period + z)))
        down = up if in_plane else share * exp(-2 * gamma * (period - z))
    power = math.pi * reciprocal(gamma)
    turn = -square if in_plane else 1j * gamma
    for n in range(0, len(moments), stride):
        moments[n] = nodes[3, 0, n // stride] - power * (up - down if n % 2 else up + down)
        power *= turn


@compiled(
    "c16[::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, :, ::1], f8",
    fills="c16[:, ::1], i8[::1], c16[::1], c16[:, :, ::1]",
)
def _sums(
    wavenumbers: np.ndarray,
    parallel: np.ndarray,
    lattices: np.ndarray,
    offsets: np.ndarray,
    regular_up_to: np.ndarray,
    harmonics: np.ndarray,
    split: float,
    result: np.ndarray,
    progress: np.ndarray,
    room: np.ndarray,
    nodes: np.ndarray,
) -> None:
    """Go on from row `progress[0]`. At one that needs more `room` or `nodes`, stop and note the row and the sizes."""
    degree = len(harmonics) - 1
    shells, work = aligned((_SCRATCH + 1, degree + 1, _SHELLS)), aligned((2, degree + 1))
    for row in range(progress[0], len(wavenumbers)):
        sums, k = result[row], wavenumbers[row]
        a1, a2 = complex(lattices[row, 0, 0], lattices[row, 0, 1]), complex(lattices[row, 1, 0], lattices[row, 1, 1])
        area = (a1.conjugate() * a2).imag
        # Both halves exceed their sum by exp(H²), so η grows with k. High degrees gain from a larger H.
        eta = split * max(math.sqrt(math.pi / abs(area)), abs(k) / (2 * min(2.0 + degree / 24, 3.2)))
        h = k * (0.5 / eta)
        a1, a2, area = a1 * eta, a2 * eta, area * eta**2
        bloch = complex(parallel[row, 0], parallel[row, 1]) * (0.5 / eta)
        offset, z = complex(offsets[row, 0], offsets[row, 1]) * eta, offsets[row, 2] * eta
        in_plane = z == 0
        step = 2 if bloch == 0 and offset == 0 else 1
        direct = 2 * h.imag * math.sqrt(abs(area)) > _STRONG_DECAY
        reach = math.sqrt(35 + abs(h) ** 2 + degree * (0.55 + 0.1 * abs(h)))

        radius = abs(a2) + abs(z) + 19 / h.imag if direct else math.sqrt(max(reach**2 - z * z, 0.0))
        b1, b2, period = 1j * a1 * (math.pi / area), 1j * a2 * (math.pi / area), reach + abs(z)
        most = max(_disc_room(a1, a2, radius), 0.0 if direct else _disc_room(b1, b2, reach))
        steps = 0.0 if direct else reach * period / math.pi + 1
        if not most + steps + abs(offset) + abs(bloch) < _MOST_ROOM:
            sums[:] = np.nan
            continue
        if most > len(room) or steps > nodes.shape[1]:
            progress[0], progress[1], progress[2] = row, max(2 * most, len(room)), max(2 * steps, nodes.shape[1])
            return

        points, column = room[: _disc(a1, a2, offset, radius, step == 2, room)], 0
        for n in range(degree + 1):
            work[0, n] = work[0, n - 1] * z if n else 1
        for i in range(len(points)):
            point = points[i]
            x = math.sqrt(abs2(point) + z * z)
            if x == 0:
                sums[0] -= 0 if direct else harmonics[0, 0, 0] * _own_term(h)
                continue
            if step == 2:
                _add_direction(shells, column, point, 1 + 0j if point == 0 else 2 + 0j, step)
            else:
                _add_direction(shells, column, point, exp(2j * (bloch.conjugate() * (offset - point)).real), step)
            if _ends_shell(points, i):
                _radial_integrals(x, h, direct, work[1])
                _close_shell(shells, column, modulus(point), work)
                column += 1
            if column == _SHELLS or i + 1 == len(points):
                _add_shells(sums, harmonics, shells, column, 0 if in_plane else degree, in_plane, step)
                column = 0

        if not direct:
            _fill_nodes(int(steps), period, z, degree, nodes)
            for l in range(degree + 1):
                work[1, l] = _ROOT_PI / (2 * abs(area))
            points = room[: _disc(b1, b2, bloch, reach, step == 2, room)]
            for i in range(len(points)):
                point = points[i]
                if step == 2:
                    _add_direction(shells, column, point, 1 + 0j if point == 0 else 2 + 0j, step)
                else:
                    _add_direction(shells, column, point, exp(2j * (point.conjugate() * offset).real), step)
                cos = polar_cosine(h, abs2(point))
                if is_grazing(cos) or _ends_shell(points, i):
                    regular = is_grazing(cos) and 2 * eta * abs(point - bloch) <= regular_up_to[row]
                    if not regular and modulus(cos) < _NEAREST_TO_A_POLE:
                        cos = 1j * _NEAREST_TO_A_POLE
                    _fourier_moments(-1j * h * cos, z, period, regular, nodes, int(steps), work[0])
                    _close_shell(shells, column, modulus(point), work)
                    column += 1
                if column == _SHELLS or i + 1 == len(points):
                    _add_shells(sums, harmonics, shells, column, degree, in_plane, step)
                    column = 0

        scale = reciprocal(1j * _ROOT_PI * h)
        for l in range(degree + 1):
            for index in range(l * l, (l + 1) ** 2):
                sums[index] *= scale
            scale *= reciprocal(h)
    progress[0] = len(wavenumbers)
