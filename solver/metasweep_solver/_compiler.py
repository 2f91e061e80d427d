"""Compiling all loops with numba into one object file. Only a process that finds no machine code imports this."""

import importlib
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba import extending, types

from metasweep_solver._compiled import INNER, LOOPS, Argument, Loop
from metasweep_solver._fingerprint import loop_sources

# NaN and infinity must survive, so that a failed point shows: no "nnan" and no "ninf".
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "nsz", "arcp"},
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}

_WORD = ir.IntType(64)
# What follows the object header in NumPy's binary interface: the data's address, ndim and the shape's address.
_FIELDS = ir.LiteralStructType([_WORD, ir.IntType(32), _WORD.as_pointer()])


def build(target: llvm.TargetMachine) -> tuple[list[str], bytes]:
    """The names of the functions that the loops call, and the object file."""
    for source in loop_sources():
        importlib.import_module(".".join(source.with_suffix("").relative_to(Path(__file__).parents[1]).parts))
    for function in [*INNER, *(loop.function for loop in LOOPS)]:
        extending.register_jitable(**_OPTIONS)(function)
    whole, *others = map(_module, LOOPS)
    for module in others:
        whole.link_in(module)
    declared = [function.name for function in whole.functions if function.is_declaration]
    return [name for name in declared if not name.startswith("llvm.")], target.emit_object(whole)


def provide_symbols() -> None:
    """Give LLVM numba's own mathematical functions, which it uses where a system has none, or has faster ones."""
    numba.njit("void()")(lambda: None)


def _module(loop: Loop) -> llvm.ModuleRef:
    function, unpacked = loop.function, _unpacker(loop.arguments)

    @numba.njit("intp(CPointer(int64))", **_OPTIONS)
    def entry(frame: Any) -> int:
        function(*unpacked(frame))
        return 0

    (signature,) = entry.signatures
    result: Any = entry.overloads[signature]
    module = llvm.parse_assembly(entry.inspect_llvm(signature))
    module.get_function(result.fndesc.mangled_name).name = loop.symbol
    return module


def _unpacker(arguments: tuple[Argument, ...]) -> Any:
    """A compiled function from a loop's frame to the tuple of its arguments."""
    elements = [numba.from_dtype(argument.dtype) for argument in arguments]
    kinds = types.Tuple(
        [
            types.Array(kind, each.ndim, "C") if each.ndim else kind
            for kind, each in zip(elements, arguments, strict=True)
        ]
    )

    def generate(context: Any, builder: Any, signature: Any, frame: Any) -> Any:
        values = []
        for i, (kind, argument) in enumerate(zip(kinds, arguments, strict=True)):
            word = builder.load(builder.gep(frame[0], [_WORD(i)]), align=1)
            if argument.ndim:
                values.append(_array(context, builder, kind, word, argument.dtype.itemsize))
            elif kind == types.float64:
                values.append(builder.bitcast(word, ir.DoubleType()))
            else:
                values.append(context.cast(builder, word, types.int64, kind))
        return context.make_tuple(builder, kinds, values)

    return extending.intrinsic(lambda _, frame: (kinds(frame), generate))


def _array(context: Any, builder: Any, kind: Any, address: Any, itemsize: int) -> Any:
    """A view of the NumPy array object at `address`."""
    fields = builder.load(builder.inttoptr(builder.add(address, _WORD(object.__basicsize__)), _FIELDS.as_pointer()))
    shape = [builder.load(builder.gep(builder.extract_value(fields, 2), [_WORD(i)])) for i in range(kind.ndim)]
    strides = [_WORD(itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(builder.extract_value(fields, 0), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()
