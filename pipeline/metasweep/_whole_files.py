"""Writing a file so that others see it either whole or not at all."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_TEMPORARY = re.compile(r"\.(.+)\.[0-9a-f]{12}\.partial")


def temporary_for(name: str) -> str | None:
    """The name that this file would have been given, if it is a temporary file of `replacing`."""
    match = _TEMPORARY.fullmatch(name)
    return match[1] if match else None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    temporary = path.with_name(f".{path.name}.{os.urandom(6).hex()}.partial")
    try:
        with temporary.open("xb") as file:
            yield file
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise
