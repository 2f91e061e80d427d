"""T-matrices of cylinders and spheroids, chiral or not, by the null-field method (EBCM).

The form <1, 2> = ∮ n · (E1 × H2 - E2 × H1) is continuous at the particle's surface. Taken with an outgoing test
wave it picks the incident coefficient out of the outer field, and with a regular one the scattered coefficient.
Expanding the inner field in regular waves gives the matrices Q and RgQ, and T = -K RgQ Q⁻¹ K⁻¹ with K = diag(k_s²).
Each m is a system of its own.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._compiled import compiled
from metasweep_solver.linalg._lanes import WIDTH
from metasweep_solver.linalg._linear import eliminate
from metasweep_solver.linalg._products import aligned, padded
from metasweep_solver.waves._angular import MAX_DEGREE, legendre, pi_tau
from metasweep_solver.waves._bessel import radial_functions

_SIGNS = np.array([1, -1])


@dataclass(frozen=True)
class Body:
    """A cylinder, or else a spheroid, with half-widths `across` and `along` its axis."""

    is_cylinder: bool
    across: float
    along: float

    @property
    def radius(self) -> float:
        """Of the circumscribing sphere."""
        return float(np.hypot(self.across, self.along) if self.is_cylinder else max(self.across, self.along))


@dataclass(frozen=True)
class _Surface:
    """Quadrature nodes on the upper half of a body: r, r'/r, weights with r² sin θ, and d, π, τ as [l, m, node]."""

    radius: np.ndarray
    slope: np.ndarray
    weight: np.ndarray
    angular: np.ndarray


_gauss = functools.cache(np.polynomial.legendre.leggauss)


@functools.lru_cache(maxsize=8)
def _surface(body: Body, degree: int) -> _Surface:
    aspect = max(body.across / body.along, body.along / body.across)
    edges = [0, np.arctan2(body.across, body.along), np.pi / 2] if body.is_cylinder else [0, np.pi / 2]
    nodes, weights = _gauss(int(degree * (0.9 if body.is_cylinder else 1.3) + 8 + 5 * min(aspect, 40)))
    halves = np.diff(edges)[:, None] / 2
    theta = (np.array(edges[:-1])[:, None] + halves * (nodes + 1)).ravel()
    cos, sin = np.cos(theta), np.sin(theta)
    if body.is_cylinder:
        on_lid = theta < edges[1]
        radius = np.where(on_lid, body.along / cos, body.across / sin)
        slope = np.where(on_lid, sin / cos, -cos / sin)
    else:
        radius = 1 / np.hypot(sin / body.across, cos / body.along)
        slope = radius**2 * sin * cos * (body.along**-2 - body.across**-2)
    l = np.arange(1, degree + 1)
    vector = pi_tau(cos, sin, degree, degree).real.transpose(1, 2, 3, 0)
    angular = np.concatenate([legendre(cos, degree)[None], vector])
    angular = angular[:, 1:] * np.sqrt((2 * l + 1) / (l * (l + 1)))[:, None, None]
    return _Surface(radius, slope, (halves * weights).ravel() * sin * (radius / body.radius) ** 2, angular)


class _Integrals:
    """Q and RgQ of one particle at one frequency, with rows and columns ordered by degree, then helicity."""

    def __init__(self, body: Body, inside: np.ndarray, outside: np.ndarray, contrast: complex, degree: int) -> None:
        self.surface = _surface(body, degree)
        self.outside = outside
        self._known: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.achiral = inside[0] == inside[1] and outside[0] == outside[1]
        gains = (inside.imag < 0).any() or (inside * contrast).imag.min() < 0 or (inside / contrast).imag.min() < 0
        self.passive = not gains and not outside.imag.any()
        self.admittances = _SIGNS[:, None] + contrast * _SIGNS
        self.inner = self._radial(inside, degree, False)
        self.outgoing = self._radial(outside, degree, True)
        self.regular = self._radial(outside, degree, False)

    def _radial(self, k: np.ndarray, degree: int, outgoing: bool) -> np.ndarray:
        """z, (xz)'/x and l(l+1) (r'/r) z/x; (3, degree, wavenumbers, nodes)."""
        x = k[: 1 if self.achiral else 2, None] * self.surface.radius
        value, derivative = radial_functions(x.ravel(), degree, outgoing).reshape(2, degree, *x.shape)
        l = np.arange(1, degree + 1)[:, None, None]
        return np.stack([value, derivative, l * (l + 1) * value * (self.surface.slope / x)])

    def _waves(self, radial: np.ndarray, m: int, degree: int, test: bool) -> np.ndarray:
        """As `_fill_waves` gives them. Test waves have order -m and carry the weights."""
        weight = self.surface.weight if test else np.ones_like(self.surface.weight)
        waves = np.empty((2, degree - max(abs(m), 1) + 1, radial.shape[2], 2, len(weight)), complex)
        _fill_waves(radial, self.surface.angular, weight, -m if test else m, test, waves)
        return waves.reshape(2, -1, 2 * len(weight))

    def matrices(self, m: int, degree: int, lmax: int) -> tuple[np.ndarray, np.ndarray]:
        """Q up to `degree`, and the rows of RgQ up to `lmax`. An m is asked for at its highest degree first."""
        if m not in self._known:
            inner = self._waves(self.inner, m, degree, False)
            self._known[m] = self._form(self.outgoing, m, degree, inner), self._form(self.regular, m, lmax, inner)
        return self._known[m]

    def _form(self, radial: np.ndarray, m: int, degree: int, inner: np.ndarray) -> np.ndarray:
        """The lower half of the body cancels the products of waves of the same parity, and doubles the others."""
        products = self._waves(radial, m, degree, True) @ inner[::-1].mT
        form = np.empty([count * 2 // radial.shape[2] for count in products.shape[1:]], complex)
        _in_helicities(products, self.admittances, form)
        return form

    def blocks(self, m: int, degrees: list[int], lmax: int) -> np.ndarray:
        """K⁻¹ T for the orders m and -m, solved at each degree; (2, len(degrees), n, n)."""
        found = []
        for order in (m,) if self.achiral or m == 0 else (m, -m):
            q, regular = self.matrices(order, max(degrees), lmax)
            solved = np.empty((len(degrees), len(regular), len(regular)), complex)
            _divide(regular, q, 2 * (np.array(degrees) - max(m, 1) + 1), solved)
            found.append(-solved * self.outside[np.arange(len(regular)) % 2] ** -2)
        if self.achiral:
            other = np.arange(found[0].shape[-1]) ^ 1
            mirrored = found[0][:, other[:, None], other]
            return np.stack([found[0], mirrored] if m else [(found[0] + mirrored) / 2] * 2)
        return np.stack([found[0], found[-1]])


@compiled("c16[:, :, :, ::1], f8[:, :, :, ::1], f8[::1], i8, b1", fills="c16[:, :, :, :, ::1]")
def _fill_waves(
    radial: np.ndarray, angular: np.ndarray, weight: np.ndarray, m: int, test: bool, waves: np.ndarray
) -> None:
    """N and M along the meridian and along φ, paired so that a dot product is n · (A × B).

    The shape is (parity, degrees, wavenumbers, 2, nodes). Parity 0 has N at the first degree, M at the next, and so on.
    """
    first, sign = max(abs(m), 1) - 1, -1 if m < 0 else 1
    meridian, around, turn = (1, 0, -1) if test else (0, 1, 1)
    for i in range(waves.shape[1]):
        row, of_n, of_m = first + i, waves[i % 2, i], waves[1 - i % 2, i]
        for k in range(waves.shape[2]):
            for node in range(len(weight)):
                value, derivative = radial[0, row, k, node] * weight[node], radial[1, row, k, node] * weight[node]
                normal = radial[2, row, k, node] * (weight[node] * angular[0, row, abs(m), node])
                pi, tau = sign * angular[1, row, abs(m), node], angular[2, row, abs(m), node]
                of_n[k, meridian, node], of_n[k, around, node] = (
                    turn * 1j * (tau * derivative + normal),
                    -pi * derivative,
                )
                of_m[k, meridian, node], of_m[k, around, node] = -turn * pi * value, -1j * tau * value


@compiled("c16[:, :, ::1], c16[:, ::1]", fills="c16[:, ::1]")
def _in_helicities(products: np.ndarray, admittances: np.ndarray, form: np.ndarray) -> None:
    """The form of the waves N ± M, from the `products` of each parity's test waves with the other's inner waves."""
    shared = 1 if products.shape[1] < len(form) else 0  # Both helicities have one wavenumber.
    for i in range(len(form)):
        for j in range(form.shape[1]):
            s, t, parity = 1 - 2 * (i % 2), 1 - 2 * (j % 2), i // 2 % 2
            with_n, with_m = products[parity, i >> shared, j >> shared], products[1 - parity, i >> shared, j >> shared]
            total = with_n + s * t * with_m if (i // 2 + j // 2) % 2 else t * with_n + s * with_m
            form[i, j] = total * admittances[i % 2, j % 2]


@compiled("c16[:, ::1], c16[:, ::1], i8[::1]", fills="c16[:, :, ::1]")
def _divide(regular: np.ndarray, q: np.ndarray, sizes: np.ndarray, result: np.ndarray) -> None:
    """The leading square of RgQ Q⁻¹, with Q cut to each of the `sizes`."""
    kept, scratch = len(regular), aligned((2, WIDTH))
    for n, size in enumerate(sizes):
        room = padded(size)
        system = aligned((1, room, room + padded(kept)))
        for i in range(size, room):
            system[0, i, i] = 1
        for i in range(size):
            scale = 1 / abs(q[i, i])
            for j in range(size):
                system[0, i, j] = q[j, i] * scale
            for j in range(kept):
                system[0, i, room + j] = regular[j, i] * scale
        eliminate(system, 0, scratch)
        for i in range(kept):
            for j in range(kept):
                result[n, j, i] = system[0, i, room + j]


def null_field_blocks(
    body: Body, inside: np.ndarray, outside: np.ndarray, contrast: complex, lmax: int
) -> tuple[list[np.ndarray], float]:
    """The T-matrix at its best degree, a runner_up from another degree, and its error over its largest entry.

    `inside` and `outside` are k± (2,), and `contrast` is the host's impedance over the particle's. There is one
    block (2, n, n) for each m = -lmax..lmax: the best and the runner_up, with modes ordered by l, then helicity.
    """
    size = float(np.abs(np.concatenate([inside, outside])).max()) * body.radius
    top = min(max(34, lmax + 10, int(size + 4 * np.cbrt(size)) + 12), MAX_DEGREE) // 2 * 2
    with np.errstate(all="ignore"):
        integrals = _Integrals(body, inside, outside, contrast, top)
        best, runner_up, error = _best_degree(integrals, lmax, top)
        weight = np.tile(outside**2, lmax)[:, None]
        blocks = {}
        for m in range(lmax + 1):
            forward, backward = integrals.blocks(m, [best, runner_up], lmax)
            # Reciprocity makes K⁻¹ T at -m the transpose of that at m. The mean has it exactly.
            mean = (forward + backward.mT) / 2
            blocks[m], blocks[-m] = weight[: mean.shape[1]] * mean, weight[: mean.shape[1]] * mean.mT
    return [blocks[m] for m in range(-lmax, lmax + 1)], error


def _best_degree(integrals: _Integrals, lmax: int, top: int) -> tuple[int, int, float]:
    """The degree at which T for |m| ≤ 1 changes least and best obeys reciprocity and the balance of energy.

    Too low a degree truncates the inner field, and too high a one is destroyed by round-off.
    """
    degrees = list(range(max(lmax + lmax % 2, 4), top + 1, 2))
    change = np.zeros(len(degrees) - 1)
    defect, largest = np.zeros((2, len(degrees)))
    k = np.tile(integrals.outside, lmax)
    for m in (0, 1):
        forward, backward = k[:, None] * integrals.blocks(m, degrees, lmax) * k
        change = np.maximum(change, np.abs(np.diff(forward, axis=0)).max(axis=(1, 2)))
        defect = np.maximum(defect, np.abs(forward - backward.mT).max(axis=(1, 2)))
        largest = np.maximum(largest, np.abs(forward).max(axis=(1, 2)))
        if integrals.passive:
            # 1 + 2T of a passive particle amplifies no wave.
            gain = (forward + forward.conj().mT + 2 * forward.conj().mT @ forward).diagonal(0, 1, 2).real
            defect = np.maximum(defect, gain.max(axis=1) / 2)
    errors = np.maximum(np.maximum(change[:-1], change[1:]), defect[1:-1]) / np.maximum(largest[1:-1], 1e-300)
    errors[~np.isfinite(errors)] = np.inf
    i = int(np.argmin(errors))
    runner_up = degrees[i] if change[i] >= change[i + 1] else degrees[i + 2]
    return degrees[i + 1], runner_up, float(errors[i])
