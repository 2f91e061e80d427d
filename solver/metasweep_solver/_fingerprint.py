"""A name for this version of the kernel's source, under which what it produced may be kept."""

import functools
import hashlib
from pathlib import Path

_SOURCES = tuple(sorted(Path(__file__).parent.rglob("*.py")))


@functools.cache
def fingerprint(sources: tuple[Path, ...] = _SOURCES) -> str:
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]


def loop_sources() -> tuple[Path, ...]:
    """The files on which the machine code depends: those with loops, and those that compile and call them."""
    marks = (b"metasweep_solver._compiled import", b"llvmlite", b"ctypes")
    return tuple(source for source in _SOURCES if any(map(source.read_bytes().__contains__, marks)))
