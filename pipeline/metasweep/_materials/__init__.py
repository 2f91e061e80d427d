"""Optical constants from the refractiveindex.info database, its files, SOPRA's files, tables and workbooks."""

from metasweep._materials.database import read_database, search_database, suggest_book
from metasweep._materials.dispersion import Dispersion
from metasweep._materials.files import read_file

__all__ = ["Dispersion", "read_database", "read_file", "search_database", "suggest_book"]
