"""Q-matrices and their algebra: coupling two layers, and the amplitudes between layers.

A matrix is (P, 2G, 2G) over orders and helicities; or (P, G, 2, 2) if it keeps the orders apart, as films do; or
None if it is zero. Amplitudes are (P, 2G, r). Between the parts of a repeated block there may be fewer waves than 2G.
"""

import functools
from dataclasses import dataclass

import numpy as np

from metasweep_solver._compiled import compiled
from metasweep_solver.layers._dense_layers import FEW_WAVES, Blocks, coupled_densely
from metasweep_solver.linalg._linear import solve

Matrix = np.ndarray | None


@dataclass(frozen=True, eq=False)
class QMatrices:
    """Outgoing from incoming waves: `up_down` gives those that go up from those that come down, and so on."""

    up_up: np.ndarray
    up_down: Matrix
    down_up: Matrix
    down_down: np.ndarray

    @property
    def blocks(self) -> Blocks:
        return self.up_up, self.up_down, self.down_up, self.down_down

    @property
    def keeps_orders_apart(self) -> bool:
        return self.up_up.ndim == 4

    def flipped(self) -> "QMatrices":
        """With the names of up and down exchanged."""
        return QMatrices(self.down_down, self.down_up, self.up_down, self.up_up)


class Factored(QMatrices):
    """Q = D + U M, which is multiplied out only when a block of it is used.

    The waves arriving up and down excite the `multipoles` M (P, n, 4G), which send out the waves `emitted`, U.
    `passed` (P, 4G) is the diagonal of D.
    """

    def __init__(self, emitted: np.ndarray, multipoles: np.ndarray, passed: np.ndarray) -> None:
        self.emitted, self.multipoles, self.passed = emitted, multipoles, passed

    @property
    def keeps_orders_apart(self) -> bool:
        return False

    def between(self, above: QMatrices, below: QMatrices) -> "Factored":
        """Coupled to two films that reflect nothing. They mix no helicities either, and only scale the factors."""
        leaving, entering = (
            np.concatenate([first.up_up, second.down_down], axis=1).diagonal(0, 2, 3).reshape(self.passed.shape)
            for first, second in ((above, below), (below, above))
        )
        emitted, multipoles = self.emitted * leaving[:, :, None], self.multipoles * entering[:, None]
        return Factored(emitted, multipoles, leaving * self.passed * entering)

    @functools.cached_property
    def _dense(self) -> QMatrices:
        (rising, sinking), (from_below, from_above) = np.split(self.emitted, 2, 1), np.split(self.multipoles, 2, 2)
        up_up, down_down = rising @ from_below, sinking @ from_above
        for total, passed in zip((up_up, down_down), np.split(self.passed, 2, 1), strict=True):
            np.einsum("pii->pi", total)[...] += passed
        return QMatrices(up_up, rising @ from_above, sinking @ from_below, down_down)

    def __getattr__(self, name: str) -> np.ndarray:
        if name not in ("up_up", "up_down", "down_up", "down_down"):
            raise AttributeError(name)
        return getattr(self._dense, name)


def transparent(phases: np.ndarray) -> QMatrices:
    """A layer that multiplies the orders by `phases` (P, G) going down, and divides them going up."""
    factors = phases[:, :, None, None]
    return QMatrices(np.eye(2) / factors, None, None, np.eye(2) * factors)


def dense(matrix: np.ndarray) -> np.ndarray:
    if matrix.ndim == 3:
        return matrix
    points, orders = matrix.shape[:2]
    full = np.zeros((points, orders, 2, orders, 2), complex)
    full[:, np.arange(orders), :, np.arange(orders)] = matrix.swapaxes(0, 1)
    return full.reshape(points, 2 * orders, 2 * orders)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    if left.ndim == right.ndim == 3:
        return left @ right
    if len(left) != len(right):
        left, right = (np.broadcast_to(each, (max(len(left), len(right)), *each.shape[1:])) for each in (left, right))
    blocks, matrix = (left, right) if left.ndim == 4 else (right, left)
    result = np.empty(matrix.shape, complex)
    shape = (len(matrix), 2 * blocks.shape[1], matrix.shape[-1]) if left.ndim == 4 else matrix.shape
    _block_product(blocks, matrix.reshape(shape), left.ndim == 4, result.reshape(shape))
    return result


@compiled("c16[:, :, :, ::1], c16[:, :, ::1], b1", fills="c16[:, :, ::1]")
def _block_product(blocks: np.ndarray, matrix: np.ndarray, from_the_left: bool, result: np.ndarray) -> None:
    for p in range(len(matrix)):
        for g in range(blocks.shape[1] if from_the_left else 0):
            a, b, c, d = blocks[p, g, 0, 0], blocks[p, g, 0, 1], blocks[p, g, 1, 0], blocks[p, g, 1, 1]
            for j in range(matrix.shape[2]):
                plus, minus = matrix[p, 2 * g, j], matrix[p, 2 * g + 1, j]
                result[p, 2 * g, j], result[p, 2 * g + 1, j] = a * plus + b * minus, c * plus + d * minus
        for i in range(0 if from_the_left else matrix.shape[1]):
            for g in range(blocks.shape[1]):
                plus, minus = matrix[p, i, 2 * g], matrix[p, i, 2 * g + 1]
                for s in range(2):
                    result[p, i, 2 * g + s] = plus * blocks[p, g, 0, s] + minus * blocks[p, g, 1, s]


def _through(left: Matrix, right: Matrix) -> Matrix:
    return None if left is None or right is None else product(left, right)


def _plus(first: np.ndarray, second: Matrix) -> np.ndarray:
    if second is None:
        return first
    return first + second if first.ndim == second.ndim else dense(first) + dense(second)


def _either(first: Matrix, second: Matrix) -> Matrix:
    return second if first is None else _plus(first, second)


def _summed_bounces(round_trip: Matrix, *sources: np.ndarray) -> list[np.ndarray]:
    """(1 - round_trip)⁻¹ times each source."""
    if round_trip is None:
        return list(sources)
    system = np.eye(round_trip.shape[-1]) - round_trip
    if system.ndim == 4:
        inverse = np.linalg.inv(system)
        return [product(inverse, source) for source in sources]
    return solve(system, *map(dense, sources))


def bounced(ceiling: Matrix, floor: Matrix, sent: np.ndarray) -> np.ndarray:
    """All that comes back to a plane between two mirrors, of the waves (P, 4G, r) sent up and then down from it."""
    up, down = np.split(sent, 2, axis=1)
    (sinking,) = _summed_bounces(_through(ceiling, floor), _plus(down, _through(ceiling, up)))
    rising = _plus(0 * up, _through(floor, sinking))
    return np.concatenate([rising, _plus(0 * down, _through(ceiling, up + rising))], axis=1)


def coupled(above: QMatrices, below: QMatrices, glide: np.ndarray | None = None) -> QMatrices:
    """Two layers as one, with all reflections between them. A `glide` that the whole has halves the work."""
    reflect = above.down_up is not None and below.up_down is not None
    shapes = [block.shape for block in above.blocks + below.blocks if block is not None]
    if (
        reflect
        and glide is None
        and all(len(shape) == 3 and shape[0] == shapes[0][0] and shape[2] <= FEW_WAVES for shape in shapes)
    ):
        return QMatrices(*coupled_densely(above.blocks, below.blocks))
    turned = _through(above.down_up, below.up_up) if glide is None else None
    sources = [above.down_down] if turned is None else [above.down_down, turned]
    from_top, *rest = _summed_bounces(_through(above.down_up, below.up_down), *sources)
    up_down = _either(above.up_down, _through(above.up_up, _through(below.up_down, from_top)))
    down_down = product(below.down_down, from_top)
    if glide is not None and up_down is not None:
        return QMatrices(upside_down(down_down, glide), up_down, upside_down(up_down, glide), down_down)
    from_bottom = rest[0] if rest else None
    up_up = product(above.up_up, _plus(below.up_up, _through(below.up_down, from_bottom)))
    return QMatrices(up_up, up_down, _either(below.down_up, _through(below.down_down, from_bottom)), down_down)


def upside_down(matrix: np.ndarray, glide: np.ndarray) -> np.ndarray:
    """A dense matrix after a mirror in z, which exchanges the helicities, and a shift with phases `glide` (P, G)."""
    points, orders = glide.shape
    factors = (glide[:, :, None] * glide[:, None, :])[:, :, None, :, None]
    return (matrix.reshape(points, orders, 2, orders, 2)[:, :, ::-1, :, ::-1] * factors).reshape(matrix.shape)


def amplitudes_between(layers: list[QMatrices], incident: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """The waves that go up and down above each layer and below the last, for `incident` waves from the top."""
    # Down to the first layer that sends light back down, only the incident columns need solving for.
    head = next((i for i, layer in enumerate(layers) if layer.down_up is not None), len(layers) - 1)
    reflection: Matrix = None
    passages = []
    for layer in layers[:head:-1]:
        passages.append(_summed_bounces(_through(layer.down_up, reflection), layer.down_down)[0])
        reflection = _either(layer.up_down, _through(layer.up_up, _through(reflection, passages[-1])))
    down = [incident]
    for layer in layers[: head + 1]:
        down.append(product(layer.down_down, down[-1]))
    down[-1] = _summed_bounces(_through(layers[head].down_up, reflection), down[-1])[0]
    for passage in reversed(passages):
        down.append(product(passage, down[-1]))
    up = [np.zeros_like(incident)]
    for layer, arriving in zip(layers[::-1], down[-2::-1], strict=True):
        up.append(_plus(product(layer.up_up, up[-1]), _through(layer.up_down, arriving)))
    return up[::-1], down
