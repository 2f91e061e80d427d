"""Names for this version of the kernel, or of one loop, under which what it produced may be kept."""

import functools
import hashlib
import pickle
from collections.abc import Container, Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

_ROOT = Path(__file__).parent


@functools.cache
def fingerprint() -> str:
    """Changes with any file of the kernel's source."""
    return _digest(source.read_bytes() for source in sorted(_ROOT.rglob("*.py")))


def code_fingerprint(function: FunctionType, inner: Container[object]) -> str:
    """Changes with a loop's code, that of the `inner` functions that it reaches, and any constant that they read."""
    compiler = [(_ROOT / name).read_bytes() for name in ("_compiled.py", "linalg/_intrinsics.py")]
    return _digest([*compiler, np.__version__.encode(), *_reached(function, inner, set())])


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def _reached(function: FunctionType, inner: Container[object], seen: set[object]) -> Iterator[bytes]:
    seen.add(function)
    codes, names = [function.__code__], list[str]()
    for code in codes:
        codes += [value for value in code.co_consts if isinstance(value, CodeType)]
        names += code.co_names
        yield code.co_code + repr([value for value in code.co_consts if not isinstance(value, CodeType)]).encode()
    yield " ".join(names).encode()
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [function.__defaults__, *(cell.cell_contents for cell in function.__closure__ or ())]
    modules = set()
    for value in values:
        if isinstance(value, ModuleType):
            if value not in modules:
                modules.add(value)
                values += [vars(value)[name] for name in names if name in vars(value)]
        elif not (isinstance(value, FunctionType) and value in inner):
            yield pickle.dumps(value)
        elif value not in seen:
            yield from _reached(value, inner, seen)
