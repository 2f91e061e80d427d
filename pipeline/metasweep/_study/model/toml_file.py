"""Reading a study file as editors on any system save it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from metasweep._errors import InputError
from metasweep._files import read_text

_FILE_KEY = re.compile(r"""\bfile\s*=\s*(?:"[^"\n]*"|\[[^\]]*\])""")
_BACKSLASHES = re.compile(r"\\u[0-9a-fA-F]{4}|\\\\?")

_HINTS = (
    (re.compile("[“”‘’„]"), "use straight quotes"),
    (re.compile("[\u00a0\u200b\u202f]"), "replace its non-breaking or invisible space with a plain one"),
    (re.compile("[\u2212\u2013]"), "use a plain - as the minus sign"),
    (re.compile(r"=\s*-?\d+,\d"), "use a decimal point"),
    (re.compile(r"=\s*[-+\d.e ]*\dj"), 'put complex numbers in quotes, as in "2.5+0.1j"'),
    (re.compile(r"=\s*[\d.]+\s*[nuµm]?m\b"), "leave the unit out; `length_unit` sets it for all lengths"),
    (re.compile(r"=\s*-?\.\d"), "write a zero before the decimal point"),
    (re.compile(r"=\s*(?!true|false)[A-Za-z_]|=\s*[\d.]+\s*[*/+]"), "put names and expressions in quotes"),
)


def read_toml(path: Path) -> dict[str, Any]:
    # A backslash in a path is a separator, where TOML would read "tables\new.csv" with a line break.
    text = _FILE_KEY.sub(lambda entry: _BACKSLASHES.sub(_separator, entry[0]), read_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}{_context(text, str(error))}") from None


def _separator(match: re.Match[str]) -> str:
    return match[0] if len(match[0]) > 2 else "/"


def _context(text: str, message: str) -> str:
    """The offending line, and a remedy if the slip is a common one."""
    if not (place := re.search(r"at line (\d+)", message)):
        return ""
    line = text.split("\n")[int(place[1]) - 1][:200]
    hint = next((f"\n{hint}" for pattern, hint in _HINTS if pattern.search(line)), "")
    return f"\n    {line.strip()}{hint}"
