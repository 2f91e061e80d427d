"""Four complex numbers side by side in vector registers, for compiled loops.

numba does not vectorise short complex loops well, so the few operations that the dense algebra needs are given to
LLVM directly. They are portable: LLVM splits a vector into whatever the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from metasweep_solver._compiled import inner

WIDTH = 4

# Callers leave out the first argument of an intrinsic, which its declared type does not know.
intrinsic: Any = extending.intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), 2 * WIDTH)
_INDICES = ir.VectorType(ir.IntType(32), 2 * WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, arguments[0]).data, [arguments[1]])


@intrinsic
def entry(_: Any, array: Any, offset: Any) -> Any:
    """The number at a flat offset in a contiguous array, unchecked."""
    return array.dtype(array, types.intp), lambda *call: call[1].load(_address(*call))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The four numbers from a flat offset in a contiguous complex array, unchecked."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())
        return builder.load(address, align=8)

    return _LANES(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = builder.bitcast(_address(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[2], address, align=8)

    return types.none(array, types.intp, _LANES), generate


@intrinsic
def filled(_: Any, value: Any) -> Any:
    """Every real and imaginary part set to one real number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, _INDICES([0] * 2 * WIDTH))

    return _LANES(types.float64), generate


@intrinsic
def multiply_add(_: Any, first: Any, second: Any, third: Any) -> Any:
    """first × second + third, part by part."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{2 * WIDTH}f64")
        return builder.call(function, arguments)

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def times_i(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        swapped = builder.shuffle_vector(arguments[0], arguments[0], _INDICES([i ^ 1 for i in range(2 * WIDTH)]))
        return builder.fmul(swapped, _VECTOR([-1.0, 1.0] * WIDTH))

    return _LANES(_LANES), generate


@inner
def add_multiple(total: Any, factor: complex, lanes: Any) -> Any:
    """total + factor × lanes."""
    return multiply_add(filled(factor.real), lanes, multiply_add(filled(factor.imag), times_i(lanes), total))


@inner
def combined(real: Any, imaginary: Any) -> Any:
    """real + i × imaginary: a sum of products, from the sums with the factors' real and imaginary parts."""
    return multiply_add(filled(1.0), times_i(imaginary), real)
