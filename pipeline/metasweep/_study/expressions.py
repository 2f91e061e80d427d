"""Arithmetic on sweep names. The text is parsed and its tree is walked; nothing in it is ever run as Python.

All numbers are floating point, so a huge power overflows at once where integers would take for ever.
"""

import ast
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from metasweep._errors import InputError
from metasweep._spelling import brief, suggest
from metasweep._study import limits
from metasweep._study.fields import Field, combine, constant

CONSTANTS = {"pi": math.pi, "e": math.e}
DEGREES = "degree"

_OPERATORS: Mapping[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: Mapping[str, np.ufunc] = {
    name: getattr(np, name)
    for names in (
        ("sqrt", "exp", "log", "log10", "abs", "conj", "hypot", "floor", "ceil", "radians", "degrees"),
        ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh"),
    )
    for name in names
} | {"min": np.minimum, "max": np.maximum, "round": np.rint}
_REAL_ONLY = {
    function
    for function in (*_OPERATORS.values(), *_FUNCTIONS.values())
    if not any(signature.startswith("D") for signature in function.types)
}
_BRANCHED = (np.sqrt, np.log, np.log10, np.power)


@functools.lru_cache(1024)
def parse(text: str) -> ast.expr:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the expression is too long; the limit is {limits.EXPRESSION_LENGTH} characters")
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(" ".join(text.replace("\u2212", "-").split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError('this is not arithmetic; write it like "2 * r + 60" or "2.5+0.1j", with no unit') from None
    level: list[ast.AST] = [tree]
    for _ in range(limits.EXPRESSION_DEPTH):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
        if not level:
            return tree
    raise InputError(f"the expression is nested too deeply; the limit is {limits.EXPRESSION_DEPTH} levels")


def evaluate(node: ast.expr, lookup: Callable[[str], Field], *, complex_roots: bool) -> Field:
    """The expression's value over the grid. Roots and logarithms of negative numbers are NaN, or else complex."""

    def apply(function: np.ufunc, *arguments: Field) -> Field:
        if complex_roots and function in _BRANCHED:
            return combine(functools.partial(_on_principal_branch, function), *arguments)
        if function in _REAL_ONLY:
            arguments = tuple(combine(real_or_nan, argument) for argument in arguments)
        return combine(function, *arguments)

    def visit(node: ast.expr) -> Field:
        match node:
            case ast.Constant(value=int() | float() | complex() as value) if not isinstance(value, bool):
                return constant(math.inf if isinstance(value, int) and value.bit_length() > 1023 else value)
            case ast.Name(name):
                return lookup(name)
            case ast.Attribute(ast.Name(axis), column):
                return lookup(f"{axis}.{column}")
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], visit(operand))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], visit(left), visit(right))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError("write powers with **, not ^")
            case ast.Call(ast.Name(name), arguments, []):
                if name not in _FUNCTIONS:
                    raise InputError(f"unknown function {brief(name)}; {suggest(name, _FUNCTIONS)}")
                function = _FUNCTIONS[name]
                if name in ("min", "max") and 2 < len(arguments) <= 10:
                    return functools.reduce(functools.partial(apply, function), map(visit, arguments))
                if len(arguments) != function.nin:
                    raise InputError(f"{name} takes {function.nin} argument(s), not {len(arguments)}")
                return apply(function, *map(visit, arguments))
            case ast.Tuple():
                raise InputError("expected one number; use a decimal point, not a comma")
        raise InputError(
            f"{brief(ast.unparse(node))} is not allowed; use numbers, sweep names, + - * / ** and functions"
        )

    return visit(node)


def names_in(node: ast.expr) -> set[str]:
    return {ast.unparse(part) for part in ast.walk(node) if isinstance(part, ast.Name | ast.Attribute)}


def real_or_nan(values: np.ndarray) -> np.ndarray:
    return np.where(values.imag == 0, values.real, np.nan)


def _on_principal_branch(function: np.ufunc, first: np.ndarray, *others: np.ndarray) -> Any:
    # Adding zero turns an imaginary part of -0 into +0, which is the upper side of the cut.
    return function(first + 0j, *others)


def units_of_names(node: ast.expr, unit: str | None) -> Iterator[tuple[str, str]]:
    """The names whose unit follows from that of the whole expression, or from their use as an angle."""
    match node:
        case ast.Name(name) if unit:
            yield name, unit
        case ast.Attribute(ast.Name(axis), column) if unit:
            yield f"{axis}.{column}", unit
        case ast.Call(ast.Name("radians"), [angle]):
            yield from units_of_names(angle, DEGREES)
        case ast.BinOp(left, ast.Mult() | ast.Div(), factor) if _is_plain_factor(factor):
            yield from units_of_names(left, unit)
        case ast.BinOp(factor, ast.Mult(), right) if _is_plain_factor(factor):
            yield from units_of_names(right, unit)
        case _:
            keeps_unit = (
                isinstance(node, ast.UnaryOp)
                or (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub))
                or (isinstance(node, ast.Call) and ast.unparse(node.func) in ("abs", "min", "max", "hypot"))
            )
            for child in ast.iter_child_nodes(node):
                if isinstance(child, ast.expr):
                    yield from units_of_names(child, unit if keeps_unit else None)


def _is_plain_factor(node: ast.expr) -> bool:
    """Whether this reads as a pure number, like the 2 of `2 * r`, and not as a length, like the 500 of `500 * fill`."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "sqrt":
        return _is_plain_factor(node.args[0])
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and node.value <= 10
