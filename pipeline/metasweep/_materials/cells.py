"""The cells of a text table, whichever separator and decimal mark it was saved with."""

import csv
import math
import re
from dataclasses import dataclass

from metasweep._errors import InputError

_SEPARATORS = (";", "\t", ",", "|", None)
_COMMENT = re.compile(r"""["']?(?!#[A-Z/0]+[!?]|#N/A|#NV)(?:#+|%+|!+|//)""")  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_TO_PYTHON = str.maketrans(",dD", ".ee")
_MAX_LINE = 10_000


@dataclass(frozen=True)
class Line:
    """A line that is not blank, without its comment mark and its empty last cells."""

    number: int
    text: str
    cells: list[str]
    is_comment: bool

    @property
    def is_data(self) -> bool:
        return not self.is_comment and _is_data(self.cells)

    @property
    def starts_with_number(self) -> bool:
        return not self.is_comment and _NUMBER.fullmatch(next(filter(None, self.cells))) is not None

    def has_number(self, position: int) -> bool:
        return position < len(self.cells) and _NUMBER.match(self.cells[position]) is not None


def split_lines(text: str) -> list[Line]:
    lines = text.translate(_PLAIN).split("\n")
    if max(map(len, lines)) > _MAX_LINE:
        raise InputError(f"a line is too long; the limit is {_MAX_LINE:,} characters. Give one row per wavelength")
    filled = [line for line in lines if line.strip()]
    sample = filled[:: len(filled) // 200 + 1]
    separator = max(_SEPARATORS, key=lambda mark: sum(_is_data(_split(line, mark)) for line in sample))
    result = []
    for number, line in enumerate(lines, 1):
        comment = _COMMENT.match(line.lstrip())
        content = line.lstrip()[comment.end() :] if comment else line
        if cells := _split(content, separator):
            result.append(Line(number, content.strip(), cells, comment is not None))
    return result


def _split(line: str, separator: str | None) -> list[str]:
    line = line.partition(" #")[0]
    if separator is None:
        cells = [cell.strip('"') for cell in line.split()]
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """Whether there are two numbers or more, and no more words than numbers."""
    numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
    return numbers >= 2 and 2 * numbers > sum(map(bool, cells))


def read_columns(rows: list[Line], positions: list[int]) -> list[list[float]]:
    """The numbers in the given columns, of which the first is spectral."""
    columns: list[list[float]] = [[] for _ in positions]
    marks: dict[str, tuple[Line, str]] = {}
    for row in rows:
        for column, position in zip(columns, positions, strict=True):
            cell = row.cells[position] if position < len(row.cells) else ""
            if not _NUMBER.fullmatch(cell) or not math.isfinite(value := float(cell.translate(_TO_PYTHON))):
                found = f"has {cell[:40]!r}, which is not a plain number" if cell else "is empty"
                raise InputError(f"line {row.number}, column {position + 1} {found}; correct it or remove the row")
            column.append(value)
            for mark in ".,":
                if mark in cell:
                    marks.setdefault(mark, (row, cell))
    if "," in marks:
        row, cell = marks[","]
        with_comma = [(p, row.cells[p]) for row in rows for p in positions if "," in row.cells[p]]
        if "." in marks or all(p == positions[0] and _THOUSANDS.fullmatch(text) for p, text in with_comma):
            raise InputError(
                f"line {row.number} has {cell!r}, where the comma could be a decimal mark or separate thousands; "
                "use one decimal mark throughout, and no thousands separator"
            )
    return columns
