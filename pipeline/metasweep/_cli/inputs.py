"""The commands materials and tmatrix."""

import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metasweep._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

app = typer.Typer()

_MOST_ROWS = 25


@app.command()
def materials(
    search: Annotated[list[str], typer.Argument(help="A name, a formula or an author, such as: fused silica.")],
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
    basis: Annotated[
        str | None, typer.Option(help="Of the file: parity or helicity. Default: parity, unless the medium is chiral.")
    ] = None,
    multipoles: Annotated[
        bool, typer.Option("--multipoles", help="Also split the cross sections by multipole.")
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")] = False,
) -> None:
    """Write one particle's T-matrix over the spectral axis, and print its cross sections."""
    from metasweep._analysis.selection import parse_selections
    from metasweep._compute.particle import check_target, isolate
    from metasweep._tmatrix_files.series import degree_of

    if output:
        check_target(output, overwrite)
    elif basis:
        raise InputError(f"--basis {basis} is that of the file to write; add -o OUT.tmat.h5")
    with warnings.catch_warnings(record=True) as caught:
        isolated = isolate(study, layer, particle, lmax, parse_selections(sel or []))
        if output:
            isolated.write(output, basis)
        areas = None if isolated.obstacle else isolated.cross_sections(multipoles=True).mean("polarization")
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        print(f"warning: {message}", file=sys.stderr)
    count = isolated.spectrum.size
    if output:
        degree = degree_of(isolated.matrices.shape[-1])
        print(f"Wrote {output}: {count} T-{'matrix' if count == 1 else 'matrices'} at lmax {degree}")
    if areas is None:
        print(f"No cross sections: {isolated.obstacle}.")
        return
    print(f"Cross sections in {isolated.length_unit}^2, averaged over orientation and polarization:")
    _print_spectra(isolated.spectrum, {name: areas[name] for name in ("extinction", "scattering", "absorption")})
    for name in ("extinction", "scattering") if multipoles else ():
        print(f"\n{name.capitalize()} by electric and magnetic dipoles and quadrupoles, and all higher multipoles:")
        _print_spectra(isolated.spectrum, _lowest_multipoles(areas[f"multipole_{name}"]))
    if count > _MOST_ROWS:
        print(f"These are {_MOST_ROWS} of {count} rows; metasweep.cross_sections gives all.")


def _lowest_multipoles(shares: "xr.DataArray") -> dict[str, "xr.DataArray"]:
    columns = {
        kind[0].upper() + letter: shares.sel(multipole_type=kind, degree=slice(degree, degree)).sum("degree")
        for degree, letter in enumerate("DQ", 1)
        for kind in ("electric", "magnetic")
    }
    return columns | {"higher": shares.sel(degree=slice(3, None)).sum(("multipole_type", "degree"))}


def _print_spectra(spectrum: "xr.DataArray", columns: dict[str, "xr.DataArray"]) -> None:
    import numpy as np

    values = np.column_stack([np.atleast_1d(column) for column in (spectrum, *columns.values())])
    shown = values[np.linspace(0, len(values) - 1, min(len(values), _MOST_ROWS)).round().astype(int)]
    header = (f"{spectrum.name} ({spectrum.attrs['units']})", *columns)
    _print_table([header, *(tuple(f"{value:.6g}" for value in row) for row in shown)], str.rjust)


def _print_table(rows: list[tuple[str, ...]], pad: Callable[[str, int], str]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(pad, row, widths)).rstrip())
