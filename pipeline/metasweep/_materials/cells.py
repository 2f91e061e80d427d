"""The cells of a workbook or a text table, whichever separator and decimal mark it was saved with."""

import csv
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from metasweep._errors import InputError
from metasweep._files import read_text
from metasweep._materials.workbook import Sheet, is_workbook, read_sheets
from metasweep._spelling import brief, listing, suggest

_SEPARATORS = (";", "\t", ",", "|", None)
_COMMENT = re.compile(r"""["']?(?!#[A-Z/0]+[!?]|#N/A|#NV)(?:#+|%+|!+|//)""")  # but not a spreadsheet's #DIV/0!
_NUMBER = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
_TO_PYTHON = str.maketrans(",dD", ".ee")
_MAX_LINE = 10_000


@dataclass(frozen=True)
class Line:
    """A line that is not blank, without its comment mark and its empty last cells.

    Where spaces separate the cells, an empty one leaves no trace but in `indent`, the count of leading blanks.
    Only a workbook has `true_numbers`: the columns that it stores as numbers, whose decimal mark is beyond doubt.
    """

    number: int
    text: str
    cells: list[str]
    is_comment: bool
    indent: int | None = None
    true_numbers: frozenset[int] | None = None

    @property
    def is_data(self) -> bool:
        return not self.is_comment and _is_data(self.cells)

    @property
    def starts_with_number(self) -> bool:
        return not self.is_comment and _NUMBER.fullmatch(next(filter(None, self.cells))) is not None

    def cell(self, position: int) -> str:
        return self.cells[position] if position < len(self.cells) else ""

    def has_number(self, position: int) -> bool:
        return _NUMBER.match(self.cell(position)) is not None


def read_lines(path: Path, sheet: str | None = None, usable: Callable[[list[Line]], bool] | None = None) -> list[Line]:
    """The lines of a text file or of a workbook's `sheet`.

    By default that is the only visible sheet with rows of numbers; among several, the only one that is `usable`.
    """
    if not is_workbook(path):
        if sheet is not None:
            raise InputError(f"sheet = {brief(sheet)} is for workbooks, and this is a text file; remove that key")
        return split_lines(read_text(path))
    sheets = read_sheets(path)
    lines = {name: _lines_of(content) for name, content in sheets.items()}
    if sheet is None:
        found = [name for name in sheets if sheets[name].uncomputed or any(line.is_data for line in lines[name])]
        found = [name for name in found if not sheets[name].is_hidden] or found
        found = [name for name in found if usable and usable(lines[name])] or found
        if len(found) > 1:
            raise InputError(f'the sheets {listing(found)} all hold tables; choose one, as in sheet = "{found[0]}"')
        if not found:
            raise InputError("no sheet has rows of numbers; expected one column per quantity, one row per wavelength")
        (sheet,) = found
    elif sheet not in sheets:
        raise InputError(f"there is no sheet {brief(sheet)}; {suggest(sheet, sheets)}")
    if cell := sheets[sheet].uncomputed:
        raise InputError(
            f"the formula in cell {cell} of the sheet {sheet!r} has never been computed; open the workbook in a "
            "spreadsheet program, let it recalculate, and save it"
        )
    return lines[sheet]


def _lines_of(sheet: Sheet) -> list[Line]:
    lines = []
    for number, row in sheet.rows.items():
        cells = [str(cell).translate(_PLAIN) for cell in row]
        first = next((position for position, cell in enumerate(cells) if cell), 0)
        if comment := _COMMENT.match(cells[first]):
            cells[first] = cells[first][comment.end() :]
        if cells := _trimmed(cells):
            numbers = frozenset(position for position, cell in enumerate(row) if not isinstance(cell, str))
            lines.append(Line(number, "\t".join(cells).strip(), cells, comment is not None, true_numbers=numbers))
    return lines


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
            indent = None if separator else len(content) - len(content.lstrip())
            result.append(Line(number, content.strip(), cells, comment is not None, indent))
    return result


def _split(line: str, separator: str | None) -> list[str]:
    line = line.partition(" #")[0]
    if separator is None:
        cells = [cell.strip('"') for cell in line.split()]
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return _trimmed(cells)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """Whether there are two numbers or more, and no more words than numbers."""
    numbers = sum(_NUMBER.fullmatch(cell) is not None for cell in cells)
    return numbers >= 2 and 2 * numbers > sum(map(bool, cells))


def number_in(cell: str) -> float | None:
    """The finite number that is all of the cell, with either decimal mark."""
    if _NUMBER.fullmatch(cell := cell.translate(_PLAIN)) and math.isfinite(value := float(cell.translate(_TO_PYTHON))):
        return value
    return None


def read_columns(rows: list[Line], positions: list[int]) -> list[list[float]]:
    """The numbers in the given columns, of which the first is spectral."""
    columns: list[list[float]] = [[] for _ in positions]
    marks: dict[str, tuple[Line, str]] = {}
    for row in rows:
        for column, position in zip(columns, positions, strict=True):
            if (value := number_in(cell := row.cell(position))) is None:
                found = f"has {cell[:40]!r}, which is not a plain number" if cell else "is empty"
                raise InputError(f"line {row.number}, column {position + 1} {found}; correct it or remove the row")
            column.append(value)
            for mark in ".,":
                if mark in cell and position not in (row.true_numbers or ()):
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
