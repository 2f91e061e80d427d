"""Optical constants from the refractiveindex.info database, its files, and tables."""

from collections.abc import Sequence
from pathlib import Path

from metasweep._errors import InputError
from metasweep._files import read_text
from metasweep._materials.database import read_database, search_database, suggest_book
from metasweep._materials.dispersion import Dispersion
from metasweep._materials.table_file import parse_table
from metasweep._materials.yaml_file import is_yaml, parse_yaml

__all__ = ["Dispersion", "read_database", "read_file", "search_database", "suggest_book"]


def read_file(
    path: Path, unit: str | None = None, columns: Sequence[str] | None = None, loss_sign: str | None = None
) -> Dispersion:
    """A refractiveindex.info YAML file or a table, told apart by content. The options are the keys of a material."""
    text = read_text(path)
    try:
        if not is_yaml(text):
            return parse_table(text, unit, columns, loss_sign)
        if unit not in (None, "um") or columns:
            raise InputError("the YAML format fixes `unit` and `columns`; remove those keys")
        return parse_yaml(text, loss_sign)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
