"""The operations of `_lanes` as LLVM instructions. LLVM splits their vectors into whatever the processor has."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from metasweep_solver.linalg import _lanes

_COUNT = 2 * _lanes.WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), _COUNT)
_INDICES = ir.VectorType(ir.IntType(32), _COUNT)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@extending.register_model(_Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _implements(function: Any, signature: Callable[..., Any]) -> Callable[[Any], None]:
    """`signature` gives the types of a call. The decorated function gets a builder, and each array as its address."""

    def decorate(instructions: Any) -> None:
        extending.type_callable(function)(lambda _: signature)

        @extending.lower_builtin(function, types.VarArg(types.Any))
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            arguments = (
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(call.args, values, strict=True)
            )
            result = instructions(builder, *arguments)
            return context.get_dummy_value() if result is None else result

    return decorate


def _unary(lanes: Any) -> Any:
    return _LANES(_LANES)


def _call(builder: Any, name: str, *lanes: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(lanes))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{_COUNT}f64"), lanes)


def _paired(builder: Any, lanes: Any, first: int, second: int) -> Any:
    """Each number made of its own parts `first` and `second`, where 0 is the real one."""
    indices = [start + part for start in range(0, _COUNT, 2) for part in (first, second)]
    return builder.shuffle_vector(lanes, lanes, _INDICES(indices))


@_implements(_lanes.entry, lambda array, offset: array.dtype(array, types.intp))
def _entry(builder: Any, array: Any, offset: Any) -> Any:
    return builder.load(builder.gep(array, [offset]))


@_implements(_lanes.load, lambda array, offset: _LANES(array, types.intp))
def _load(builder: Any, array: Any, offset: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(array, [offset]), _VECTOR.as_pointer()), align=8)


@_implements(_lanes.store, lambda array, offset, lanes: types.none(array, types.intp, _LANES))
def _store(builder: Any, array: Any, offset: Any, lanes: Any) -> None:
    builder.store(lanes, builder.bitcast(builder.gep(array, [offset]), _VECTOR.as_pointer()), align=8)


@_implements(_lanes.filled, lambda value: _LANES(types.float64))
def _filled(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _INDICES([0] * _COUNT))


@_implements(_lanes.multiply_add, lambda first, second, third: _LANES(_LANES, _LANES, _LANES))
def _multiply_add(builder: Any, *lanes: Any) -> Any:
    return _call(builder, "fmuladd", *lanes)


@_implements(_lanes.times_i, _unary)
def _times_i(builder: Any, lanes: Any) -> Any:
    return builder.fmul(_paired(builder, lanes, 1, 0), _VECTOR([-1.0, 1.0] * _lanes.WIDTH))


@_implements(_lanes.real_parts, _unary)
def _real_parts(builder: Any, lanes: Any) -> Any:
    return _paired(builder, lanes, 0, 0)


@_implements(_lanes.imaginary_parts, _unary)
def _imaginary_parts(builder: Any, lanes: Any) -> Any:
    return _paired(builder, lanes, 1, 1)


@_implements(_lanes.magnitudes, _unary)
def _magnitudes(builder: Any, lanes: Any) -> Any:
    sizes = _call(builder, "fabs", lanes)
    return builder.fadd(sizes, _paired(builder, sizes, 1, 0))


@_implements(_lanes.reciprocals, _unary)
def _reciprocals(builder: Any, lanes: Any) -> Any:
    squares = builder.fmul(lanes, lanes)
    conjugates = builder.fmul(lanes, _VECTOR([1.0, -1.0] * _lanes.WIDTH))
    return builder.fdiv(conjugates, builder.fadd(squares, _paired(builder, squares, 1, 0)))
