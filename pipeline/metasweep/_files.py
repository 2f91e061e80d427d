"""Finding, reading and decoding the files that a study names."""

import codecs
import hashlib
from pathlib import Path

from metasweep._errors import InputError
from metasweep._spelling import closest

MAX_TEXT_BYTES = 16 * 2**20

# The UTF-32 marks come first because one of them begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def locate(written: str, folder: Path) -> Path:
    """The path that a study in `folder` means, with either kind of slash."""
    path = Path(written.replace("\\", "/"))
    return folder / (path.expanduser() if path.parts[:1] == ("~",) else path)


def require_file(path: Path, max_bytes: int) -> None:
    """Refuse what is missing, unreadable, too large or not a plain file."""
    try:
        if not path.exists():
            neighbours = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            match = closest(path.name, neighbours, 0.75)
            raise InputError(f"the file {path} does not exist" + (f"; did you mean {match!r}?" if match else ""))
        if not path.is_file():
            raise InputError(f"{path} is not a file")
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path} is too large: {size / 2**20:,.0f} MB, and the limit is {max_bytes >> 20:,} MB")
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or the Western Windows code page, with plain line ends."""
    require_file(path, MAX_TEXT_BYTES)
    data = path.read_bytes()
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if data.startswith(b"MATLAB") and "\0" in text:
        raise InputError(f"{path} is a binary file of MATLAB; export the table as text, as with writetable")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In UTF-16 without a mark, every other byte of mostly ASCII text is zero.
    head = data[:400]
    for start, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[start::2].count(0) > 0.4 * len(head) and 0 not in head[1 - start :: 2]:
            return encoding
    return "utf-8"
