"""Measured spectra, from the tables that spectrometers and ellipsometers export."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from metasweep._errors import InputError
from metasweep._files import read_text
from metasweep._materials.cells import Line, number_in, read_columns, read_lines, split_lines
from metasweep._materials.headings import SPECTRAL, read_heading
from metasweep._materials.workbook import is_workbook
from metasweep._spelling import brief

_WORDS = {
    "reflectance": r"r|refl|reflectance|reflectivity|reflection|reflexion",
    "transmittance": r"t|trans|transmittance|transmissivity|transmission",
    "absorptance": r"a|absorptance|absorptivity|absorption",
    "absorbance": r"abs|absorbance|od",
    "psi": r"psi|ψ",
    "delta": r"delta|δ",
    "skip": r"skip|err|error|std|sd|stdev|sigma|uncertainty|index|no|time|aoi|angle",
}
_POLARIZED = r"(?:s|p|te|tm)?"
_ANGLES = ("psi", "delta")
_PERCENT_SIGN = re.compile(r"(?<=\d) ?%(?=[\s,;|\"]|$)")
_GAPS = ("", "nan", "na", "n/a", "#n/a", "#nv", "-", "--")
# Noise takes a measured fraction a little above 1, but not above this.
_GREATEST_FRACTION = 1.5
_MOST_LINES_ABOVE = 200
_NAME_COLUMNS = 'name the columns, as in --measured-columns "wavelength (nm), R (%)" (in Python, measured_columns=)'


@dataclass(frozen=True)
class Curve:
    """`values`, as fractions or degrees, at ascending `spectrum` in `unit`. `variable` is None if not stated."""

    label: str
    variable: str | None
    spectrum: np.ndarray
    unit: str
    values: np.ndarray


def read_measurement(path: Path, columns: str | Sequence[str] | None = None) -> list[Curve]:
    """Each column of values against the nearest spectral column on its left. `columns` replaces the header."""
    text = "" if is_workbook(path) else unicodedata.normalize("NFKC", read_text(path))
    try:
        above, rows = _rows(split_lines(_PERCENT_SIGN.sub("", text)) if text else read_lines(path))
        percent_signs = len(_PERCENT_SIGN.findall(text.split("\n")[rows[0].number - 1])) if text else 0
        given = [cell.strip() for cell in columns.split(",")] if isinstance(columns, str) else columns
        headings = list(given) if given else _header(above, max(len(row.cells) for row in rows))
        return _curves(path.stem, headings, rows, percent_signs)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _rows(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """The lines above the numbers, and the rows. Settings above and below the table may hold numbers too."""
    runs: list[list[Line]] = [[]]
    title = None
    for number, line in enumerate(lines):
        if line.starts_with_number or _is_damaged_row(line, lines[max(number - 1, 0) : number + 2]):
            runs[-1].append(line)
        elif line.text != title and (not line.is_comment or _is_header(line)):
            runs.append([])
            title = line.text
    rows = max(runs, key=lambda run: sum(row.is_data for row in run))
    if sum(row.is_data for row in rows) < 2:
        raise InputError("found no rows of numbers; expected columns such as wavelength (nm), R (%)")
    by_number = {line.number: line for line in lines}
    for run in (run for run in runs if run is not rows and any(row.is_data for row in run)):
        upper, lower = sorted([rows, run], key=lambda each: each[0].number)
        between = by_number.get(upper[-1].number + 1) if lower[0].number == upper[-1].number + 2 else None
        if len(run) > 2 or (between and not _is_header(between) and len(run[0].cells) == len(rows[0].cells)):
            raise InputError(
                f"one table starts on line {upper[0].number} and another on line {lower[0].number}; "
                "keep one in each file, with no text between its rows"
            )
    return [line for line in lines if line.number < rows[0].number][-_MOST_LINES_ABOVE:], rows


def _is_damaged_row(line: Line, around: list[Line]) -> bool:
    """Whether a line holds a number and lies next to a row of its width, so that it must not pass for a remark."""
    if line.is_comment or all(number_in(cell) is None for cell in line.cells) or _is_header(line):
        return False
    rows = (row for row in around if abs(row.number - line.number) == 1 and row.starts_with_number)
    return any(len(row.cells) == len(line.cells) for row in rows)


def _is_header(line: Line) -> bool:
    words = line.text.split()[:50]
    is_remark = any(number_in(word) is not None for word in words)
    return any(map(_is_spectral, line.cells[:50] if is_remark else (*line.cells[:50], *words)))


def _header(above: list[Line], width: int) -> list[str]:
    """The last line that names a spectral column, with the units in the line below it."""
    found: tuple[int, list[str]] | None = None
    for number, line in enumerate(above):
        # A header need not have the separator of the numbers.
        marked = line.cells if line.indent is None else re.split(r"\s*[,;\t|]\s*", line.text)
        for cells in (marked, _regrouped(line.text.split())):
            if len(cells) >= width and any(map(_is_spectral, cells)):
                is_units = found and found[0] == number - 1 and len(found[1]) == len(cells)
                joined = [" ".join(pair) for pair in zip(found[1], cells, strict=True)] if found and is_units else []
                found = number, joined if any(map(_is_spectral, joined)) else cells
                break
    if found is None:
        raise InputError(f"no header names {width} columns, with a wavelength, energy or frequency; {_NAME_COLUMNS}")
    return found[1]


def _regrouped(words: list[str]) -> list[str]:
    """The headings of a line in which spaces part both the columns and the words."""
    cells: list[str] = []
    for word in words:
        continues = word[0] in "([" or word == "%" or (cells and _is_spectral(word) and _is_spectral(cells[-1]))
        if cells and continues:
            cells[-1] += f" {word}"
        else:
            cells.append(word)
    return cells


def _is_spectral(cell: str) -> bool:
    heading = read_heading(cell)
    return heading is not None and heading.quantity in SPECTRAL


def _meaning(cell: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", cell).lower())
    found = [
        name for name, names in _WORDS.items() if any(re.fullmatch(f"(?:{names}){_POLARIZED}", word) for word in words)
    ]
    if "skip" in found:
        return "skip"
    # A lone letter beside other words, as in "sample A", may be a name.
    spelled = [name for name in found if name != "absorptance" or "a" not in words or words[0] == "a"]
    return spelled[0] if len(spelled) == 1 else None


def _curves(name: str, headings: list[str], rows: list[Line], percent_signs: int) -> list[Curve]:
    if wide := next((row for row in rows if len(row.cells) > len(headings)), None):
        raise InputError(f"line {wide.number} has {len(wide.cells)} cells, but {len(headings)} columns are named")
    if short := next((row for row in rows if row.indent is not None and len(row.cells) < len(rows[0].cells)), None):
        raise InputError(f"line {short.number} lacks a cell, and spaces do not show which; write nan in its place")
    spectral = [position for position, cell in enumerate(headings) if _is_spectral(cell)]
    meanings = {position: _meaning(cell) for position, cell in enumerate(headings) if cell and position not in spectral}
    meanings = {position: meaning for position, meaning in meanings.items() if meaning != "skip"}
    if not spectral or not meanings:
        raise InputError(f"{brief(', '.join(headings))} lacks a spectral column or one of values; {_NAME_COLUMNS}")
    curves = []
    for position, meaning in meanings.items():
        heading = headings[position]
        if meaning is None and not any(row.has_number(position) for row in rows):
            continue
        if heading.lower() == "a" and not {"reflectance", "transmittance"} & set(meanings.values()):
            raise InputError(f"the heading {heading!r} could be absorptance or absorbance; {_NAME_COLUMNS}")
        against = max((other for other in spectral if other < position), default=spectral[0])
        spectrum, unit, values = _samples(rows, headings[against], against, position)
        meaning, values, note = _scaled(heading, meaning, values, percent_signs == len(meanings))
        curves.append(Curve(f"{name}: {heading}{note}", meaning, spectrum, unit, values))
    return curves


def _samples(rows: list[Line], heading: str, against: int, position: int) -> tuple[np.ndarray, str, np.ndarray]:
    """A row in which the value is left out is skipped."""
    spectral = read_heading(heading)
    if spectral is None or spectral.unit is None:
        raise InputError(f"the heading {brief(heading)} has no unit; add one, or {_NAME_COLUMNS}")
    filled = [row for row in rows if row.cell(position).lower() not in _GAPS]
    if not filled:
        raise InputError(f"column {position + 1} has no numbers; remove it, or head it 'skip'")
    spectrum, values = map(np.array, read_columns(filled, [against, position]))
    if np.any(spectrum <= 0):
        raise InputError(f"line {filled[np.argmax(spectrum <= 0)].number}: the {spectral.quantity} must be positive")
    ascending = np.argsort(spectrum, kind="stable")
    return spectrum[ascending], spectral.unit, values[ascending]


def _scaled(heading: str, meaning: str | None, values: np.ndarray, signs: bool) -> tuple[str | None, np.ndarray, str]:
    """The variable, its values, and a note on anything that the heading does not say."""
    if meaning in _ANGLES:
        degrees = np.degrees(values) if re.search(r"\brad", heading.replace("_", " "), re.IGNORECASE) else values
        return meaning, degrees % 360 if meaning == "delta" else degrees, ""
    if meaning == "absorbance":
        return "transmittance", 10.0 ** -values.clip(-300), " as transmittance"
    if signs or re.search(r"%|percent|prozent|pct", heading, re.IGNORECASE):
        return meaning, values / 100, ""
    if values.max() > _GREATEST_FRACTION and "fraction" not in heading.lower():
        return meaning, values / 100, ", read as percent"
    return meaning, values, ""
