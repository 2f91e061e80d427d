"""Tables of n and k, or of ε, as people have them. What a table leaves open is asked for and never guessed."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from metasweep._errors import InputError
from metasweep._materials.cells import Line, read_columns, split_lines
from metasweep._materials.dispersion import Dispersion, Samples, positive_loss
from metasweep._materials.headings import OPTICAL, SPECTRAL, Heading, quantity_of, read_heading, read_loose_headings
from metasweep._spelling import brief, suggest
from metasweep._units import convert

Headings = list[Heading | None]

_SKIP = "skip"
_NAME_COLUMNS = 'name them in the material, as in columns = ["wavelength", "n", "k"] or ["energy", "eps1", "eps2"]'
_MAX_TEXT_LINES = 2000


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


def parse_table(text: str, unit: str | None, columns: Sequence[str] | None, loss_sign: str | None) -> Dispersion:
    blocks = _blocks(split_lines(text))
    if columns:
        if len(blocks) > 1:
            raise InputError("`columns` cannot name the columns of a table with several headers; remove it")
        blocks[0].headings = _named(columns, blocks[0].headings)
    curves: dict[str, Samples] = {}
    for block in blocks:
        for quantity, samples in _curves(block, unit):
            if quantity in curves:
                raise InputError(f"{quantity} is given twice; remove one, or mark it as {_SKIP!r} in `columns`")
            curves[quantity] = samples
    return _dispersion(curves, loss_sign)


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
        elif line.is_data or (line.starts_with_number and (block.rows or block.header)):
            if footer:
                raise InputError(f"line {footer.number}, {brief(footer.text)}, is neither numbers nor a header")
            block.rows.append(line)
        elif not block.rows:
            block.notes.append(line)
        elif not line.is_comment:
            footer = footer or line
    if not all(block.rows for block in blocks):
        raise InputError("found no rows of numbers; expected columns such as wavelength (nm), n, k")
    return blocks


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


def _curves(block: _Block, unit: str | None) -> list[tuple[str, Samples]]:
    """Each optical column against the nearest spectral column on its left, or else the first."""
    _check_headings(block)
    known = {position: heading for position, heading in enumerate(block.headings) if heading}
    spectral = [position for position, heading in known.items() if heading.quantity in SPECTRAL]
    curves = []
    for position, heading in known.items():
        if heading.quantity not in OPTICAL:
            continue
        against = max((other for other in spectral if other < position), default=spectral[0])
        abscissae, values = map(np.array, read_columns(block.rows, [against, position]))
        _check_order(block.rows, known[against].quantity, abscissae)
        samples = Samples.in_any_order(convert(abscissae, _unit(block, known[against], unit), "um"), values)
        clashes = (np.diff(samples.wavelengths) == 0) & (np.diff(samples.values) != 0)
        if clashes.any() and not block.is_download:
            twice = samples.wavelengths[1:][clashes][0]
            raise InputError(f"duplicate rows give different {heading.quantity} at {twice:.7g} um; keep one")
        curves.append((heading.quantity, samples))
    return curves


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
        if len(row.cells) > width:
            raise InputError(
                f"line {row.number} has {len(row.cells)} cells, but {width} columns are named; "
                "with decimal commas, separate the columns by semicolons"
            )
    quantities = {heading.quantity for heading in block.headings if heading}
    if not (quantities >= {"n", "k"} or quantities >= {"eps1", "eps2"}):
        # A column that is not understood could be the loss.
        for position, heading in enumerate(block.headings):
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


def _dispersion(curves: dict[str, Samples], loss_sign: str | None) -> Dispersion:
    if "n" in curves and ("k" in curves or "eps2" not in curves):
        if (lowest := curves["n"].values.min()) < 0:
            raise InputError(f"n is negative ({lowest:g}); if the table holds the permittivity, head it eps1, eps2")
        return Dispersion(curves["n"], positive_loss("k", curves["k"], loss_sign) if "k" in curves else None)
    if "eps1" not in curves or ("k" in curves and "eps2" not in curves):
        raise InputError(f"the table has {' and '.join(curves)}, but needs n and k, or eps1 and eps2")
    wavelengths, epsilon = curves["eps1"].wavelengths, curves["eps1"].values + 0j
    if "eps2" in curves:
        if not np.array_equal(wavelengths, curves["eps2"].wavelengths):
            raise InputError("eps1 and eps2 must be given at the same wavelengths")
        epsilon += 1j * positive_loss("eps2", curves["eps2"], loss_sign).values
    index = np.sqrt(epsilon)
    # This root stays continuous where noise takes the loss of a metal below zero.
    index = np.where(index.real + index.imag < 0, -index, index)
    return Dispersion(Samples(wavelengths, index.real), Samples(wavelengths, index.imag), from_permittivity=True)
