"""Marking the loops that numba compiles, and calling their machine code.

A loop allocates nothing and returns nothing: its caller gives it the arrays to fill. Its machine code then needs no
part of numba, which would take a second to load in every process.
"""

import ctypes
import functools
import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# numba's calling convention, for a function of one pointer: places for a result and an exception come first.
_Entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)


@dataclass(frozen=True)
class Argument:
    """A number, or a C-contiguous array of `ndim` dimensions."""

    dtype: np.dtype
    ndim: int
    is_filled: bool


@dataclass(frozen=True)
class Loop:
    """Its machine code takes a frame of 8-byte words: each number, and each array's address followed by its shape."""

    function: Callable[..., None]
    arguments: tuple[Argument, ...]

    @property
    def symbol(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}"

    def __call__(self, *values: Any) -> None:
        fitted = [_fitted(value, argument) for value, argument in zip(values, self.arguments, strict=True)]
        words: list[Any] = []
        for value in fitted:
            words += (value.ctypes.data, *value.shape) if isinstance(value, np.ndarray) else (value,)
        places = (ctypes.c_int64 * 2)()
        if self._entry(places, ctypes.byref(places, 8), self._frame.pack(*words)):
            raise ArithmeticError(f"the compiled loop {self.symbol} failed")

    @functools.cached_property
    def _frame(self) -> struct.Struct:
        codes = ("d" if (each.dtype.kind, each.ndim) == ("f", 0) else "q" * (1 + each.ndim) for each in self.arguments)
        return struct.Struct("".join(codes))

    @functools.cached_property
    def _entry(self) -> Any:
        from metasweep_solver._machine_code import address_of

        return _Entry(address_of(self.symbol))


LOOPS: list[Loop] = []
INNER: list[Callable[..., Any]] = []


def inner(function: Function) -> Function:
    """Mark a function that only compiled loops call."""
    INNER.append(function)
    return function


def compiled(reads: str, fills: str) -> Callable[[Function], Function]:
    """Compile a loop for one signature, in numba's notation, such as "c16[:, ::1], i8".

    The arguments that it `reads` come first, and are converted to fit. Those that it `fills` must fit as they are.
    """

    def decorate(function: Function) -> Function:
        LOOPS.append(Loop(function, (*_arguments(reads, False), *_arguments(fills, True))))
        return cast(Function, LOOPS[-1])

    return decorate


def _arguments(signature: str, is_filled: bool) -> list[Argument]:
    found = re.findall(r"(\w+)(\[.*?\])?", signature)
    return [Argument(np.dtype(code), len(axes.split(",")) if axes else 0, is_filled) for code, axes in found]


def _fitted(value: Any, argument: Argument) -> Any:
    if not argument.ndim:
        return float(value) if argument.dtype.kind == "f" else int(value)
    fits = value.dtype == argument.dtype and value.flags.c_contiguous and value.flags.aligned
    if value.ndim != argument.ndim or (argument.is_filled and not (fits and value.flags.writeable)):
        raise TypeError(f"a loop needs {argument}, not an array of {value.dtype} with the strides {value.strides}")
    return value if fits else np.array(value, argument.dtype, order="C")
