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

# numba's calling convention for a function of one pointer: places for a result and an exception, unread, come first.
_Entry = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_Outcome = ctypes.c_int64 * 1


@dataclass(frozen=True)
class Argument:
    """A number, or a C-contiguous array of `ndim` dimensions."""

    dtype: np.dtype
    ndim: int
    is_filled: bool


@dataclass(frozen=True)
class Loop:
    """Its machine code takes a frame of 8-byte words, one for each argument: a number, or an array object's address."""

    function: Callable[..., None]
    arguments: tuple[Argument, ...]

    @property
    def symbol(self) -> str:
        return f"{self.function.__module__}.{self.function.__name__}"

    def __call__(self, *values: Any) -> None:
        fitted, words = list(values), list(values)
        for i, dtype, ndim in self._arrays:
            array = values[i]
            if not (
                isinstance(array, np.ndarray) and array.dtype == dtype and array.ndim == ndim and array.flags.carray
            ):
                array = fitted[i] = _converted(array, self.arguments[i])
            words[i] = id(array)
        outcome = _Outcome()
        if self._entry(outcome, outcome, self._frame.pack(*words)):
            raise ArithmeticError(f"the compiled loop {self.symbol} failed")

    @functools.cached_property
    def _frame(self) -> struct.Struct:
        return struct.Struct("".join("d" if (a.dtype.kind, a.ndim) == ("f", 0) else "q" for a in self.arguments))

    @functools.cached_property
    def _arrays(self) -> list[tuple[int, np.dtype, int]]:
        return [(i, argument.dtype, argument.ndim) for i, argument in enumerate(self.arguments) if argument.ndim]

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


def _converted(value: Any, argument: Argument) -> np.ndarray:
    if argument.is_filled or np.ndim(value) != argument.ndim:
        raise TypeError(f"a loop needs {argument}, and cannot take {value!r}")
    return np.array(value, argument.dtype, order="C")
