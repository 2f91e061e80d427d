"""The cells of Excel workbooks, as numbers and text."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from metasweep._errors import InputError
from metasweep._files import MAX_TEXT_BYTES, require_file

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_SAVE_AS = "save it as .xlsx or .csv"
_MAX_UNPACKED_BYTES = 4 * MAX_TEXT_BYTES
_MAX_COLUMNS = 1000


@dataclass(frozen=True)
class Sheet:
    """`rows` are those that are not empty, by their number. `uncomputed` is a formula among numbers with no value."""

    rows: dict[int, list[str | float]]
    is_hidden: bool
    uncomputed: str | None


def is_workbook(path: Path) -> bool:
    """By content, because instruments write plain text and call it .xls."""
    require_file(path, MAX_TEXT_BYTES)
    with path.open("rb") as stream:
        return stream.read(4) in (_ZIP, _OLD_OFFICE)


def read_sheets(path: Path) -> dict[str, Sheet]:
    """The worksheets by name. A formula counts with the value that the spreadsheet program last gave it."""
    import openpyxl

    data = path.read_bytes()
    if data.startswith(_OLD_OFFICE):
        raise InputError(f"this is a workbook in the old .xls format, or has a password; {_SAVE_AS}, with no password")
    try:
        is_stale = _inspect(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are about styles and extensions, which do not matter here.
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False).worksheets
                for only in (True, False)
            )
            return {sheet.title: _sheet(sheet, twin, is_stale) for sheet, twin in zip(values, formulas, strict=True)}
    except InputError:
        raise
    except Exception as error:  # Damage surfaces as whatever the zip, XML or cell parser happens to raise.
        raise InputError(f"the workbook is damaged or incomplete; open it and {_SAVE_AS} again") from error


def _inspect(data: bytes) -> bool:
    """Refuse other archives. Returns whether the formulas were written by a script, which leaves 0 as their value."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(f"this is an archive or a kind of workbook (.ods, .xlsb) that is not read; {_SAVE_AS}")
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(f"the workbook unpacks to over {_MAX_UNPACKED_BYTES >> 20} MB; save the table on its own")
        return b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")


def _sheet(values: Any, formulas: Any, is_stale: bool) -> Sheet:
    rows, uncomputed = {}, None
    for number, pair in enumerate(zip(_rows(values), _rows(formulas), strict=True), 1):
        cells = [_plain(cell.value) for cell in pair[0]]
        if any(cell != "" for cell in cells):
            rows[number] = cells
        if not uncomputed and not any(cell.data_type == "s" and cell.value for cell in pair[0][:1]):
            # A formula that gives empty text has no value either, but it has the type of text.
            for cell, source in zip(*pair, strict=True):
                lacks_value = cell.value is None or (is_stale and cell.value == 0)
                if source.data_type == "f" and cell.data_type == "n" and lacks_value:
                    uncomputed = uncomputed or source.coordinate
    return Sheet(rows, values.sheet_state != "visible", uncomputed)


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state too small a range, which would cut the table short.
    return (row[:_MAX_COLUMNS] for row in sheet.iter_rows())


def _plain(value: Any) -> str | float:
    """Dates, truth values and errors become text, so that they cannot pass for numbers."""
    if type(value) in (int, float):
        return value
    return "" if value is None else " ".join(str(value).split())
