"""The commands materials and tmatrix."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from metasweep._errors import InputError

app = typer.Typer()

_MOST_ROWS = 25


@app.command()
def materials(
    search: Annotated[list[str], typer.Argument(help="Words of a shelf, book or page, such as: Au Johnson.")],
    wavelength: Annotated[
        float | None, typer.Option(metavar="NM", help="List only entries that cover this wavelength, with n and k.")
    ] = None,
) -> None:
    """Find entries of the refractiveindex.info database, and their ranges."""
    import numpy as np

    from metasweep._materials import read_database, search_database, suggest_book
    from metasweep._units import span

    query = " ".join(search)
    if not (names := search_database(query)):
        raise InputError(f"no entry of the database matches {query!r}; {suggest_book(query)}")
    at = None if wavelength is None else np.array([wavelength / 1000])
    rows = []
    for name in names:
        try:
            table = read_database(name)
            index = "" if at is None or not table.covers(at) else f"{table.index(at)[0]:.5g}"
        except InputError:
            continue
        if at is None or index:
            rows.append((name, span(table.limits("nm"), "nm"), "n, k" if table.k else "n", index))
    if not rows:
        raise InputError(f"no entry that matches {query!r} gives n" + (f" at {wavelength:g} nm" if wavelength else ""))
    _print_table([("database", "wavelengths", "data", "" if at is None else "index"), *rows], str.ljust)


@app.command()
def tmatrix(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="A study file; it needs no lattice.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="OUT.tmat.h5", help="The file to write.")
    ] = None,
    layer: Annotated[
        int | None, typer.Option(help="Counted from 0 at the top. Default: the only one with particles.")
    ] = None,
    particle: Annotated[int, typer.Option(help="Counted from 0 within the layer or block.")] = 0,
    sel: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="A value of an axis of the particle. Repeatable.")
    ] = None,
    lmax: Annotated[int | None, typer.Option(help="Default: the study's, or else from the particle's size.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write one particle's T-matrix over the spectral axis, and print its cross sections."""
    import numpy as np

    from metasweep._analysis.selection import parse_selections
    from metasweep._compute.particle import check_target, isolate
    from metasweep._tmatrix_files.series import degree_of

    if output:
        check_target(output, overwrite)
    with warnings.catch_warnings(record=True) as caught:
        isolated = isolate(study, layer, particle, lmax, parse_selections(sel or []))
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    count, modes, _ = isolated.matrices.shape
    if output:
        isolated.write(output)
        print(f"Wrote {output}: {count} T-{'matrix' if count == 1 else 'matrices'} at lmax {degree_of(modes)}")
    if not isolated.has_cross_sections:
        print("The particle's layer absorbs, so cross sections are not defined.")
        return
    areas, spectrum = isolated.cross_sections().mean("polarization"), isolated.spectrum
    values = np.column_stack([np.atleast_1d(column) for column in (spectrum, *areas.values())])
    shown = values[np.linspace(0, count - 1, min(count, _MOST_ROWS)).round().astype(int)]
    print(f"Cross sections in {isolated.length_unit}^2, averaged over orientation and polarization:")
    header = (f"{spectrum.name} ({spectrum.attrs['units']})", *map(str, areas))
    _print_table([header, *(tuple(f"{value:.6g}" for value in row) for row in shown)], str.rjust)
    if len(shown) < count:
        print(f"These are {len(shown)} of {count} rows; metasweep.cross_sections gives all.")


def _print_table(rows: list[tuple[str, ...]], pad: Callable[[str, int], str]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(pad, row, widths)).rstrip())
