"""Tables of n and k, or of ε, as people have them. What a table leaves open is asked for and never guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from metasweep._errors import InputError
from metasweep._materials.cells import Line, number_in, read_columns
from metasweep._materials.dispersion import Curves, Samples
from metasweep._materials.headings import OPTICAL, SPECTRAL, Heading, quantity_of, read_heading, read_loose_headings
from metasweep._spelling import brief, suggest
from metasweep._units import convert

Headings = list[Heading | None]

_SKIP = "skip"
_NAME_COLUMNS = 'name them in the material, as in columns = ["wavelength", "n", "k"] or ["energy", "eps1", "eps2"]'
_MAX_TEXT_LINES = 2000
_PADDING = {"", "-", "--", "nan", "na", "n/a", "#n/a"}
_OTHER_PART = {"n": "k", "k": "n", "eps1": "eps2", "eps2": "eps1"}


@dataclass
class _Block:
    """A header, the other text above and below it, and its rows."""

    header: Line | None = None
    headings: Headings = field(default_factory=list)
    notes: list[Line] = field(default_factory=list)
    rows: list[Line] = field(default_factory=list)

    @property
    def is_download(self) -> bool:
        """Whether this is how refractiveindex.info exports a curve, which it does in µm."""
        cells = zip(self.header.cells if self.header else [], self.headings, strict=False)
        return sorted(cell.lower() for cell, heading in cells if heading) in (["n", "wl"], ["k", "wl"])


def has_header(lines: list[Line]) -> bool:
    return any(map(_headings, [line for line in lines if not line.is_data][:_MAX_TEXT_LINES]))


def parse_table(
    lines: list[Line], unit: str | None, columns: Sequence[str] | None, part: tuple[str, str] | None = None
) -> Curves:
    """The curves of a table. `part` is (n, eps1) for the first of a pair of files, and (k, eps2) for the second."""
    blocks = _blocks(lines)
    if columns:
        if len(blocks) > 1:
            raise InputError("`columns` cannot name the columns of a table with several headers; remove it")
        named = _named(columns, blocks[0].headings)
        blocks[0].headings = _for_part(named, part, blocks[0]) if part else named
    elif part and not blocks[0].headings:
        blocks[0].headings = _implied(blocks[0], unit, part[0])
    if part or lines[0].true_numbers is not None:
        _check_ends(lines, blocks)
    curves: Curves = {}
    for block in blocks:
        for quantity, samples in _curves(block, unit):
            if quantity in curves:
                raise InputError(f"{quantity} is given twice; remove one, or mark it as {_SKIP!r} in `columns`")
            curves[quantity] = samples
    return curves


def _blocks(lines: list[Line]) -> list[_Block]:
    texts = [line for line in lines if not line.is_data]
    if len(texts) > _MAX_TEXT_LINES:
        raise InputError(f"more than {_MAX_TEXT_LINES} lines are not numbers, so this is not a table")
    headers = {line.number: headings for line in texts if (headings := _headings(line))}
    # Dates and settings above the header can look like rows, but three lines of bare numbers are a table.
    title = [line for line in lines if line.number < min(headers, default=0)]
    if sum(line.is_data and line.starts_with_number for line in title) > 2:
        raise InputError(f"the rows above line {min(headers)} have no header that is understood")
    blocks = [_Block(notes=title)]
    footer: Line | None = None
    for line in lines[len(title) :]:
        block = blocks[-1]
        if line.number in headers:
            headings, footer = headers[line.number], None
            if block.rows and headings != block.headings:
                blocks.append(_Block())
            blocks[-1].header, blocks[-1].headings = line, headings
        elif line.is_data or ((line.starts_with_number or _is_padded(line)) and (block.rows or block.header)):
            if footer:
                raise InputError(f"line {footer.number}, {brief(footer.text)}, is neither numbers nor a header")
            block.rows.append(line)
        elif not block.rows:
            block.notes.append(line)
        elif not line.is_comment and not all(map(_is_padding, line.cells)):
            footer = footer or line
    if not all(block.rows for block in blocks):
        raise InputError("found no rows of numbers; expected columns such as wavelength (nm), n, k")
    return blocks


def _check_ends(lines: list[Line], blocks: list[_Block]) -> None:
    """A spoilt first or last row must not pass for a title or a closing remark."""
    by_number = {line.number: line for line in lines if not line.is_comment}
    first, last = blocks[0].rows[0], blocks[-1].rows[-1]
    for row, step in ((first, -1), (last, 1)):
        line = by_number.get(row.number + step)
        if line is None or len(line.cells) != len(row.cells) or all(map(_is_padding, line.cells)):
            continue
        start = line.cell(next(position for position, cell in enumerate(row.cells) if cell))
        is_spoilt = _is_padding(start) or re.search(r"\d|^inf", start, re.IGNORECASE)
        if line.starts_with_number or (is_spoilt and number_in(line.cells[-1]) is not None):
            raise InputError(
                f"line {line.number}, {brief(line.text)}, is not plain numbers; correct it, or if it is no row of the "
                "table, start it with #"
            )


def _headings(line: Line) -> Headings:
    """The line's headings if it is a header, with a spectral and an optical column; else none."""
    by_cell, loose = [read_heading(cell) for cell in line.cells], read_loose_headings(line.text)
    split_at_spaces = line.cells == line.text.split()
    if not split_at_spaces and _is_header(by_cell):
        return by_cell
    is_prose = 2 * loose.count(None) >= len(loose) or (None in loose and not split_at_spaces)
    return loose if _is_header(loose) and not is_prose else []


def _is_header(headings: Headings) -> bool:
    quantities = {heading.quantity for heading in headings if heading}
    return bool(quantities & set(SPECTRAL) and quantities & set(OPTICAL))


def _named(columns: Sequence[str], found: Headings) -> Headings:
    """The headings that the material's `columns` give, with the units that the header has for them."""
    headings: Headings = []
    for position, name in enumerate(columns):
        heading = read_heading(name)
        if heading is None and name != _SKIP:
            raise InputError(f"`columns` has the unknown {brief(name)}; {suggest(name, [*SPECTRAL, *OPTICAL, _SKIP])}")
        own = found[position] if position < len(found) else None
        headings.append(own if heading and own and not heading.unit and own.quantity == heading.quantity else heading)
    if not _is_header(headings):
        raise InputError(f"`columns` needs a spectral and an optical column; {_NAME_COLUMNS}")
    return [heading or Heading(_SKIP) for heading in headings]


def _for_part(named: Headings, part: tuple[str, str], block: _Block) -> Headings:
    """`columns` describes both files of a pair: each has its own part where it names n or k."""
    optical = [heading for heading in named if heading and heading.quantity in OPTICAL]
    if len(optical) > 1:
        is_whole = len(block.rows[0].cells) >= len(named)
        return [heading for heading in named if is_whole or heading not in optical or heading.quantity in part]
    stated = [heading for heading in block.headings if heading and heading.quantity in OPTICAL]
    name = optical[0].quantity
    own = stated[0] if len(stated) == 1 else Heading(name if name in part else _OTHER_PART[name])
    return [own if heading in optical else heading for heading in named]


def _implied(block: _Block, unit: str | None, quantity: str) -> Headings:
    """The two columns of a file of a pair that has no header."""
    if block.notes and not (last := block.notes[-1]).is_data:
        # A header that is not understood may well announce something else, such as an absorption coefficient.
        first, *rest = read_loose_headings(last.text) or [None]
        if first and first.quantity in SPECTRAL and rest:
            raise InputError(
                f"the header {brief(last.text)} is not understood; if it means {quantity}, add "
                'columns = ["wavelength", "n"] and the unit to the material, for both files'
            )
    if wide := next((row for row in block.rows if sum(map(bool, row.cells)) > 2), None):
        raise InputError(f"line {wide.number} has more than two columns, and no header names them; {_NAME_COLUMNS}")
    margin: Headings = [None] * (len(block.rows[0].cells) - 2)
    return [*margin, Heading(quantity_of(unit) if unit else "wavelength"), Heading(quantity)]


def _curves(block: _Block, unit: str | None) -> list[tuple[str, Samples]]:
    """Each optical column against the nearest spectral one on its left; on its right, if the pairs all end in one."""
    _check_headings(block)
    known = {position: heading for position, heading in enumerate(block.headings) if heading}
    spectral = [position for position, heading in known.items() if heading.quantity in SPECTRAL]
    spectra = {known[position] for position in spectral}
    is_mirrored = len(spectra) == 1 and min(known) not in spectral and max(known) in spectral
    rows = _aligned(block.rows, spectral, len(block.headings))
    curves = []
    for position, heading in known.items():
        if heading.quantity not in OPTICAL:
            continue
        against = max((other for other in spectral if other < position), default=spectral[0])
        if is_mirrored:
            against = min(other for other in spectral if other > position)
        filled = [row for row in rows if not (_is_padding(row.cell(against)) and _is_padding(row.cell(position)))]
        if not filled:
            raise InputError(f"the columns of {heading.quantity} hold no values; fill them in, or remove them")
        abscissae, values = map(np.array, read_columns(filled, [against, position]))
        _check_order(filled, known[against].quantity, abscissae)
        wavelengths = convert(abscissae, _unit(block, known[against], unit), "um")
        if block.is_download:
            samples = Samples.in_any_order(wavelengths, values)
        else:
            samples = Samples.from_rows(heading.quantity, wavelengths, values, [row.number for row in filled])
        curves.append((heading.quantity, samples))
    return curves


def _is_padding(cell: str) -> bool:
    """Whether the cell could just fill up the shorter of two pairs of columns."""
    return cell.lower() in _PADDING or number_in(cell) == 0


def _is_padded(line: Line) -> bool:
    """Whether the line has a pair of numbers, and else only padding."""
    numbers = [number_in(cell) is not None for cell in line.cells if not _is_padding(cell) or number_in(cell) == 0]
    return not line.is_comment and len(numbers) > 1 and all(numbers)


def _aligned(rows: list[Line], spectral: list[int], width: int) -> list[Line]:
    """The rows with their empty leading cells, which separating by spaces has lost where a pair of columns ends."""
    full = [row for row in rows if len(row.cells) == width and row.indent is not None]
    if len(spectral) < 2 or not full:
        return rows
    left = max(row.indent or 0 for row in full)
    right = min(row.indent + len(" ".join(row.cells[: spectral[-1]])) for row in full if row.indent is not None)
    aligned = []
    for row in rows:
        if len(row.cells) < width and (row.indent or 0) > left:
            if (row.indent or 0) < right or len(row.cells) != width - spectral[-1]:
                raise InputError(f"line {row.number} does not show which of its columns are empty; fill them with 0")
            row = replace(row, cells=[""] * spectral[-1] + row.cells)
        aligned.append(row)
    return aligned


def _check_order(rows: list[Line], quantity: str, values: np.ndarray) -> None:
    """Rows may come in any order, but a column that starts afresh after a gap is another curve."""
    if np.any(values <= 0):
        raise InputError(f"line {rows[np.argmax(values <= 0)].number}: the {quantity} must be positive; remove the row")
    steps = np.sign(np.diff(values))
    turns = np.flatnonzero(steps * steps.sum() < 0) + 1
    if len(turns) == 1 and rows[turn := turns[0]].number > rows[turn - 1].number + 1:
        first, second = values[:turn], values[turn:]
        if max(first.min(), second.min()) < min(first.max(), second.max()):
            raise InputError(f"the {quantity} starts again on line {rows[turn].number}; give that block its own header")


def _check_headings(block: _Block) -> None:
    if not block.headings:
        raise InputError(
            "no header says what the columns are or gives their unit; add one such as 'wavelength (nm), n, k', or "
            f'{_NAME_COLUMNS}, with unit = "nm"'
        )
    width = len(block.headings)
    for row in block.rows:
        if row.true_numbers is None and any(map(row.has_number, range(width, len(row.cells)))):
            raise InputError(
                f"line {row.number} has {len(row.cells)} cells, but {width} columns are named; "
                "with decimal commas, separate the columns by semicolons"
            )
    quantities = {heading.quantity for heading in block.headings if heading}
    if not (quantities >= {"n", "k"} or quantities >= {"eps1", "eps2"}):
        # A column that is not understood could be the loss.
        unnamed = [None] * (max(len(row.cells) for row in block.rows) - width)
        for position, heading in enumerate([*block.headings, *unnamed]):
            if heading is None and any(row.has_number(position) for row in block.rows):
                header = brief(block.header.text if block.header else "")
                raise InputError(f"column {position + 1} of the header {header} is not understood; {_NAME_COLUMNS}")


def _unit(block: _Block, heading: Heading, given: str | None) -> str:
    notes = (read_heading(note.text) for note in block.notes)
    noted = {note.unit for note in notes if note and note.unit and note.quantity == heading.quantity}
    stated = heading.unit or (noted.pop() if len(noted) == 1 else None)
    if given and stated and given != stated:
        raise InputError(f"the header gives the unit {stated}, but the material has unit = {given!r}; remove one")
    unit = stated or given or ("um" if block.is_download else None)
    if unit is None:
        example = {"wavelength": "nm", "energy": "eV", "frequency": "THz", "wavenumber": "1/cm"}[heading.quantity]
        raise InputError(
            f"the {heading.quantity} column has no unit; put it in the header, as in '{heading.quantity} ({example})', "
            f'or add unit = "{example}" to the material'
        )
    if quantity_of(unit) != heading.quantity:
        raise InputError(f"unit = {unit!r} does not fit a column of {heading.quantity}")
    return unit
