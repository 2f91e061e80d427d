"""The operations of `_lanes` as LLVM instructions, through numba's low-level extension API.

LLVM splits their vectors into whatever the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import extending, types

from metasweep_solver.linalg import _lanes

_COUNT = 2 * _lanes.WIDTH
_VECTOR = ir.VectorType(ir.DoubleType(), _COUNT)
_FUSED = ("contract", "nsz")


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@extending.register_model(_Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _implements(function: Any, result: Any, *arguments: Any) -> Callable[[Any], Any]:
    """Give a function its types, and its instructions: the decorated function of a builder and the arguments.

    `types.Array` stands for any array, which is passed as its address. A `result` of None is one of its entries.
    """

    def decorate(instructions: Any) -> Any:
        def typer(*given: Any) -> Any:
            kinds = [own if kind is types.Array else kind for kind, own in zip(arguments, given, strict=True)]
            return (result or given[0].dtype)(*kinds)

        # numba matches a call against the typer's named parameters.
        typers = (lambda: typer(), lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
        extending.type_callable(function)(lambda _: typers[len(arguments)])

        @extending.lower_builtin(function, *arguments)
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            if arguments and arguments[0] is types.Array:
                values = (context.make_helper(builder, call.args[0], values[0]).data, *values[1:])
            return instructions(builder, *values)

        return instructions

    return decorate


def _arithmetic(operation: Any, instruction: str) -> None:
    allowed = ((_LANES, _LANES), (types.float64, _LANES), (_LANES, types.float64))
    extending.type_callable(operation)(lambda _: lambda a, b: _LANES if (a, b) in allowed else None)

    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        both = (value if value.type == _VECTOR else _filled(builder, value) for value in values)
        return getattr(builder, instruction)(*both, flags=_FUSED)

    for kinds in allowed:
        extending.lower_builtin(operation, *kinds)(lower)


_arithmetic(operator.add, "fadd")
_arithmetic(operator.sub, "fsub")
_arithmetic(operator.mul, "fmul")


def _shuffled(builder: Any, lanes: Any, indices: list[int], more: Any = None) -> Any:
    return builder.shuffle_vector(lanes, more or lanes, ir.VectorType(ir.IntType(32), _COUNT)(indices))


def _paired(builder: Any, lanes: Any, first: int, second: int) -> Any:
    """Each number made of its own parts `first` and `second`, where 0 is the real one."""
    return _shuffled(builder, lanes, [start + part for start in range(0, _COUNT, 2) for part in (first, second)])


def _multiply_add(builder: Any, first: Any, second: Any, third: Any) -> Any:
    return builder.fadd(builder.fmul(first, second, flags=_FUSED), third, flags=_FUSED)


@_implements(_lanes.wide_registers, types.boolean)
def _wide_registers(builder: Any) -> Any:
    """A constant. numba's cache keeps the code for different processors apart."""
    try:
        return ir.IntType(1)(binding.get_host_cpu_features().get("avx512f", False))
    except RuntimeError:  # LLVM cannot tell on this system.
        return ir.IntType(1)(False)


@_implements(_lanes.entry, None, types.Array, types.intp)
def _entry(builder: Any, array: Any, offset: Any) -> Any:
    return builder.load(builder.gep(array, [offset]))


@_implements(_lanes.load, _LANES, types.Array, types.intp)
def _load(builder: Any, array: Any, offset: Any) -> Any:
    return builder.load(builder.bitcast(builder.gep(array, [offset]), _VECTOR.as_pointer()), align=8)


@_implements(_lanes.gathered, _LANES, types.Array, types.intp, types.intp)
def _gathered(builder: Any, array: Any, offset: Any, stride: Any) -> Any:
    lanes = _VECTOR(ir.Undefined)
    for lane in range(_lanes.WIDTH):
        number, offset = _entry(builder, array, offset), builder.add(offset, stride)
        for part in range(2):
            lanes = builder.insert_element(lanes, builder.extract_value(number, part), ir.IntType(32)(2 * lane + part))
    return lanes


@_implements(_lanes.store, types.none, types.Array, types.intp, _LANES)
def _store(builder: Any, array: Any, offset: Any, lanes: Any) -> None:
    builder.store(lanes, builder.bitcast(builder.gep(array, [offset]), _VECTOR.as_pointer()), align=8)


@_implements(_lanes.filled, _LANES, types.float64)
def _filled(builder: Any, value: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0)), [0] * _COUNT)


def _times_i(builder: Any, lanes: Any) -> Any:
    return builder.fmul(_paired(builder, lanes, 1, 0), _VECTOR([-1.0, 1.0] * _lanes.WIDTH), flags=_FUSED)


@_implements(_lanes.real_parts, _LANES, _LANES)
def _real_parts(builder: Any, lanes: Any) -> Any:
    return _paired(builder, lanes, 0, 0)


@_implements(_lanes.imaginary_parts, _LANES, _LANES)
def _imaginary_parts(builder: Any, lanes: Any) -> Any:
    return _paired(builder, lanes, 1, 1)


@_implements(_lanes.magnitudes, _LANES, _LANES)
def _magnitudes(builder: Any, lanes: Any) -> Any:
    absolute = builder.module.declare_intrinsic(f"llvm.fabs.v{_COUNT}f64", fnty=ir.FunctionType(_VECTOR, [_VECTOR]))
    sizes = builder.call(absolute, [lanes])
    return builder.fadd(sizes, _paired(builder, sizes, 1, 0))


@_implements(_lanes.reciprocals, _LANES, _LANES)
def _reciprocals(builder: Any, lanes: Any) -> Any:
    squares = builder.fmul(lanes, lanes)
    conjugates = builder.fmul(lanes, _VECTOR([1.0, -1.0] * _lanes.WIDTH))
    return builder.fdiv(conjugates, builder.fadd(squares, _paired(builder, squares, 1, 0)))


@_implements(_lanes.summed, types.complex128, _LANES)
def _summed(builder: Any, lanes: Any) -> Any:
    for distance in (4, 2):
        lanes = builder.fadd(lanes, _shuffled(builder, lanes, [i ^ distance for i in range(_COUNT)]))
    number = ir.LiteralStructType([ir.DoubleType()] * 2)(ir.Undefined)
    for part in range(2):
        number = builder.insert_value(number, builder.extract_element(lanes, ir.IntType(32)(part)), part)
    return number


@_implements(_lanes.pair_sums, _LANES, _LANES, _LANES)
def _pair_sums(builder: Any, first: Any, second: Any) -> Any:
    even = [start + part for start in range(0, 2 * _COUNT, 4) for part in range(2)]
    return builder.fadd(
        _shuffled(builder, first, even, second), _shuffled(builder, first, [i + 2 for i in even], second)
    )


@_implements(_lanes.product, _LANES, _LANES, _LANES)
def _product(builder: Any, first: Any, second: Any) -> Any:
    return _add_product(builder, _VECTOR([0.0] * _COUNT), first, second)


@_implements(_lanes.add_product, _LANES, _LANES, _LANES, _LANES)
def _add_product(builder: Any, total: Any, first: Any, second: Any) -> Any:
    total = _multiply_add(builder, _imaginary_parts(builder, second), _times_i(builder, first), total)
    return _multiply_add(builder, _real_parts(builder, second), first, total)


@_implements(_lanes.add_multiple, _LANES, _LANES, types.complex128, _LANES)
def _add_multiple(builder: Any, total: Any, factor: Any, lanes: Any) -> Any:
    real, imaginary = (_filled(builder, builder.extract_value(factor, part)) for part in range(2))
    # The signs of i go with the factor, which is often the same throughout a loop.
    total = _multiply_add(builder, _times_i(builder, imaginary), _paired(builder, lanes, 1, 0), total)
    return _multiply_add(builder, real, lanes, total)


@_implements(_lanes.combined, _LANES, _LANES, _LANES)
def _combined(builder: Any, real: Any, imaginary: Any) -> Any:
    return builder.fadd(real, _times_i(builder, imaginary), flags=_FUSED)
