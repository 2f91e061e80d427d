"""A name for this version of the kernel's source, under which what it produced may be kept."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def fingerprint(containing: bytes = b"") -> str:
    """A digest of the kernel's files, or of those `containing` a phrase."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(source for source in sources if containing in source)).hexdigest()[:16]
