"""From a material's file, or pair of files, to its dispersion. The formats are told apart by content."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from metasweep._errors import InputError
from metasweep._files import read_text
from metasweep._materials.cells import read_lines, split_lines
from metasweep._materials.dispersion import Curves, Dispersion, dispersion_of
from metasweep._materials.sopra import is_mat, is_nk, parse_mat, parse_nk
from metasweep._materials.table_file import has_header, parse_table
from metasweep._materials.workbook import is_workbook
from metasweep._materials.yaml_file import is_yaml, parse_yaml, yaml_dispersion

_PARTS = (("n", "eps1"), ("k", "eps2"))


def read_file(
    path: Path | Sequence[Path],
    unit: str | None = None,
    columns: Sequence[str] | None = None,
    loss_sign: str | None = None,
    sheet: str | Sequence[str] | None = None,
) -> Dispersion:
    """One file or sheet, or two, for n and then k. The options are the keys of a material."""
    if isinstance(path, Path) and isinstance(sheet, str | None):
        with _naming(path):
            curves, is_published = _read(path, unit, columns, sheet, None)
            return (yaml_dispersion if is_published else dispersion_of)(curves, loss_sign)
    paths = [path, path] if isinstance(path, Path) else path
    sheets = [sheet, sheet] if isinstance(sheet, str | None) else sheet
    found = []
    for one, its_sheet, part in zip(paths, sheets, _PARTS, strict=True):
        with _naming(one):
            found.append(_read(one, unit, columns, its_sheet, part)[0])
    with _naming(*dict.fromkeys(paths)):
        return dispersion_of(_joined(*found), loss_sign)


def _read(
    path: Path, unit: str | None, columns: Sequence[str] | None, sheet: str | None, part: tuple[str, str] | None
) -> tuple[Curves, bool]:
    """The curves of a file, and whether it is one of the YAML files of refractiveindex.info."""
    if is_workbook(path) or sheet is not None:
        return parse_table(read_lines(path, sheet, has_header), unit, columns, part), False
    text = read_text(path)
    if is_yaml(text):
        if unit not in (None, "um") or columns:
            raise InputError("the YAML format fixes `unit` and `columns`; remove those keys")
        return parse_yaml(text), True
    if not columns and is_mat(text):
        return parse_mat(text, unit), False
    lines = split_lines(text)
    if not columns and is_nk(text) and not has_header(lines):
        return parse_nk(text, unit), False
    if not columns and not part and path.suffix.lower() in (".yml", ".yaml") and not has_header(lines):
        raise InputError("a YAML file of refractiveindex.info has a line `DATA:`, and a `- type:` below it; add them")
    return parse_table(lines, unit, columns, part), False


def _joined(first: Curves, second: Curves) -> Curves:
    """The real part from the first and the imaginary part from the second, unless their headers say the reverse."""
    for one, other in ((first, second), (second, first)):
        for real, imaginary in zip(*_PARTS, strict=True):
            if real in one and imaginary in other:
                return {real: one[real], imaginary: other[imaginary]}
    raise InputError(
        f"the first file gives {' and '.join(first)} and the second {' and '.join(second)}, but they must give n and "
        "k, or eps1 and eps2; correct their headers"
    )


@contextlib.contextmanager
def _naming(*paths: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if any(str(path) in str(error) and len(path.parts) > 1 for path in paths):
            raise
        raise InputError(f"{' and '.join(path.name for path in paths)}: {error}") from error.__cause__
