"""The two formats of the SOPRA database: .MAT, which TFCalc shares, and .nk."""

import re

import numpy as np

from metasweep._errors import InputError
from metasweep._materials.cells import number_in
from metasweep._materials.dispersion import Curves, Samples
from metasweep._spelling import brief
from metasweep._units import convert

_NK_UNITS = {1: "eV", 2: "um", 3: "1/cm", 4: "nm"}
_NK_COMMENT = re.compile(r"^\s*[;#%!].*", re.MULTILINE)

_Words = tuple[int, list[str]]


def is_mat(text: str) -> bool:
    return re.search(r"\bDATA[12] *\* *\d+ *\*", text) is not None


def parse_mat(text: str, unit: str | None) -> Curves:
    """Records `DATA1*number*wavelength*n*k*`, on one line or many; in nm unless there is a `unit`."""
    rows, lines = [], []
    for line, content in enumerate(text.split("\n"), 1):
        for record in re.split(r"\bDATA1 *\*", content.partition("COMMENT*")[0])[1:]:
            rows.append([_number(word, line) for word in record.split("*")[1:4]])
            lines.append(line)
            if len(rows[-1]) < 3 or rows[-1][0] <= 0:
                raise InputError(f"line {line} must have the form DATA1*number*wavelength*n*k*, not {brief(content)}")
    if not rows:
        raise InputError("this .MAT file holds a formula (FORMAT*2), which is not read; export it as a table")
    promised = re.search(r"\bPOINTS *\* *(\d{1,9})", text)
    if "EOF" not in text and promised and (len(rows) < int(promised[1]) or not text.rstrip().endswith("*")):
        raise InputError(f"the file is cut off at line {lines[-1]}: it announces {promised[1]} points; copy it again")
    abscissae, n, k = np.array(rows).T
    return _curves(convert(abscissae, unit or "nm", "um"), n, k, lines)


def is_nk(text: str) -> bool:
    """Whether the numbers start with a unit's code, two limits and a count, and go on in pairs."""
    lines = _numeric_part(text)
    if len(lines) < 2 or len(lines[0][1]) != 4 or len(lines[1][1]) != 2:
        return False
    code, _, _, count = (number_in(word) or 0.0 for word in lines[0][1])
    return code in _NK_UNITS and count >= 1 and count.is_integer()


def parse_nk(text: str, unit: str | None) -> Curves:
    """A line `unit first last intervals`, then n and k at each end of the intervals, which are equal in that unit."""
    (start, head), *rows = _numeric_part(text)
    code, first, last, intervals = (_number(word, start) for word in head)
    stated = _NK_UNITS[int(code)]
    if unit not in (None, stated):
        raise InputError(f"line {start} gives the unit {stated}, but the material has unit = {unit!r}; remove that key")
    if min(first, last) <= 0 or first == last:
        raise InputError(f"line {start} must give two different, positive limits, not {first:g} and {last:g}")
    while number_in(rows[-1][1][0]) is None and len(rows) > intervals + 1:
        rows.pop()  # a closing remark
    for line, words in rows:
        if len(words) != 2:
            raise InputError(f"line {line} must hold n and k, not {brief(' '.join(words))}")
    if len(rows) != intervals + 1:
        raise InputError(
            f"line {start} announces {intervals:.0f} intervals, which need {intervals + 1:.0f} rows of n and k, but "
            f"there are {len(rows)}; if they are right, change the last number of that line to {len(rows) - 1}"
        )
    n, k = np.array([[_number(word, line) for word in words] for line, words in rows]).T
    return _curves(convert(np.linspace(first, last, len(rows)), stated, "um"), n, k, [line for line, _ in rows])


def _numeric_part(text: str) -> list[_Words]:
    """The words of each line that has any, with its number, from the first line that starts with a number."""
    lines: list[_Words] = []
    for line, content in enumerate(text.split("\n"), 1):
        words = re.sub(r'[;"]|,(?!\S)', " ", _NK_COMMENT.sub("", content)).split()
        if len(words) == 1:
            words = words[0].split(",")
        if words and (lines or number_in(words[0]) is not None):
            lines.append((line, words))
    return lines


def _number(word: str, line: int) -> float:
    if (value := number_in(word.strip())) is None:
        raise InputError(f"line {line} has {brief(word.strip())} where a number belongs; correct it")
    return value


def _curves(wavelengths: np.ndarray, n: np.ndarray, k: np.ndarray, lines: list[int]) -> Curves:
    return {name: Samples.from_rows(name, wavelengths, values, lines) for name, values in (("n", n), ("k", k))}
