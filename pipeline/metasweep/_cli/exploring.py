"""The commands resonances, refine and optimize."""

import json
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
import xarray as xr

from metasweep import _explore
from metasweep._analysis.quantities import reduced
from metasweep._analysis.selection import parse_selections
from metasweep._cli.results import Means, Selections, Weights, names_of
from metasweep._cli.running import (
    CacheOption,
    ClusterOption,
    NoCacheOption,
    SchedulerOption,
    StudyFile,
    WorkersOption,
    interruptible,
)
from metasweep._cluster.pools import open_pool
from metasweep._errors import InputError
from metasweep._explore.engines import OnPool, cache_folder
from metasweep._layout import FAILED
from metasweep._text import count_text

app = typer.Typer()

_OUTPUT = typer.Option("--output", "-o", metavar="OUT", help="A local .zarr store, or a .csv or .nc file.")
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace OUT, if it is a store of one of these commands.")]


@app.command()
def resonances(
    study: StudyFile,
    output: Annotated[str | None, _OUTPUT] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    cache: CacheOption = None,
    no_cache: NoCacheOption = False,
    overwrite: Overwrite = False,
) -> None:
    """Find the wavelength and Q of each resonance within the study's spectral range."""
    target = _target(output, overwrite)
    with _engine(workers, scheduler, cluster, cache, no_cache) as engine:
        found = _explore.resonances(study, client=engine, progress=True)
    print(*_table(found), sep="\n")
    _save(found, target, overwrite)


@app.command()
def refine(
    study: StudyFile,
    output: Annotated[str, _OUTPUT],
    tolerance: Annotated[float, typer.Option(help="How far straight lines may be from R, T and A.")] = 1e-3,
    max_points: Annotated[int, typer.Option(metavar="N", help="The length of the axis at which to give up.")] = 100_000,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    cache: CacheOption = None,
    no_cache: NoCacheOption = False,
    overwrite: Overwrite = False,
) -> None:
    """Compute a spectrum on an uneven axis that is fine enough to be joined by straight lines."""
    target = _target(output, overwrite)
    with _engine(workers, scheduler, cluster, cache, no_cache) as engine:
        result = _explore.refine(study, tolerance, max_points=max_points, client=engine, progress=True)
    grid = " × ".join(f"{axis} {size}" for axis, size in result["status"].sizes.items())
    print(f"grid: {grid} = {count_text(result['status'].size, 'point')}")
    _save(result, target, overwrite)
    if (result["status"] == FAILED).any():
        raise typer.Exit(1)


@app.command()
def optimize(
    study: StudyFile,
    bounds: Annotated[
        list[str],
        typer.Option("--bounds", "--bound", metavar="NAME=LOW:HIGH", help="A name to vary, and its range. Repeatable."),
    ],
    output: Annotated[str | None, _OUTPUT] = None,
    variable: Annotated[str, typer.Option("--variable", "-v", help="What to make least.")] = "reflectance",
    sel: Selections = None,
    mean: Means = None,
    weights: Weights = None,
    maximize: Annotated[bool, typer.Option("--maximize", help="Make it greatest instead.")] = False,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed gives the same search.")] = 0,
    population: Annotated[
        int | None, typer.Option(metavar="N", help="Designs in a generation. [default: 12 per name, at least 24]")
    ] = None,
    generations: Annotated[int, typer.Option(metavar="N", help="The most generations after the first.")] = 100,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    cache: CacheOption = None,
    no_cache: NoCacheOption = False,
    overwrite: Overwrite = False,
) -> None:
    """Find the best design within bounds. The options must leave one number; by default the light is unpolarized."""
    target, box = _target(output, overwrite), _parse_bounds(bounds)
    selections, means = parse_selections(sel or []), names_of(mean)

    def objective(result: xr.Dataset) -> xr.DataArray:
        values = reduced(result, [variable], selections, means, weights)
        if "polarization" in values.dims and "polarization" not in selections:
            values = reduced(result, [variable], selections, [*means, "polarization"], weights)
        return next(iter(values.data_vars.values()))

    with _engine(workers, scheduler, cluster, cache, no_cache) as engine:
        best = _explore.optimize(
            study, objective, box, maximize, seed=seed, population=population, generations=generations, client=engine
        )
    print(f"{'greatest' if maximize else 'least'} {variable}: {objective(best).item():.6g}")
    for name in box:
        print(f"{name} = {best[name].item():.6g} {best[name].attrs['units']}".removesuffix(" 1"))
    _save(best, target, overwrite)


def _parse_bounds(texts: Sequence[str]) -> dict[str, tuple[float, float]]:
    bounds: dict[str, tuple[float, float]] = {}
    for text in texts:
        name, _, ends = (part.strip() for part in text.partition("="))
        if name in bounds:
            raise InputError(f"--bounds names {name} twice; give it one range")
        try:
            low, high = map(float, ends.split(":" if ":" in ends else ","))
        except ValueError:
            raise InputError(f"--bounds {text!r} is not a range; write NAME=LOW:HIGH, as in r=80:120") from None
        bounds[name] = low, high
    return bounds


@contextmanager
def _engine(
    workers: int | None, scheduler: str | None, cluster: Path | None, cache: Path | None, no_cache: bool
) -> Iterator[Any]:
    """Where to compute. Warnings are printed as plain lines meanwhile."""
    with interruptible(), closing(open_pool(None, workers, scheduler, cluster)) as pool, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr, flush=True)
        yield OnPool(pool, cache_folder(not no_cache and (cache or True)), thrifty=not (scheduler or cluster))


def _table(found: xr.Dataset) -> list[str]:
    """A row for each resonance that is seen, with its place on the other axes."""
    if not found.sizes["resonance"]:
        return ["no resonance within the range"]
    rows = found.to_dataframe().dropna(subset="wavelength").reset_index()
    formats = dict.fromkeys(found["wavelength"].dims, "") | {str(name): ".9g" for name in found.data_vars}
    formats |= {"quality_factor": ".6g", "peak_amplitude": ".3g", "te_share": ".2f"}
    formats |= dict.fromkeys(("wavelength_error", "quality_factor_error"), ".1g")
    columns = [[str(name), *(format(value, spec) for value in rows[name])] for name, spec in formats.items()]
    return ["  ".join(row) for row in zip(*(np.char.rjust(c, max(map(len, c))) for c in columns), strict=True)]


def _target(output: str | None, overwrite: bool) -> Path | None:
    """Checked before anything is computed."""
    if output is None:
        return None
    path = Path(output).expanduser()
    if "://" in output or path.suffix.lower() not in (".zarr", ".csv", ".nc"):
        raise InputError(f"cannot write {output!r}; give a local path that ends in .zarr, .csv or .nc")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"the folder of {output!r} does not exist or is read-only; create it or name another")
    if path.is_dir() or (path.suffix.lower() == ".zarr" and os.path.lexists(path)):
        if path.suffix.lower() != ".zarr" or not _is_saved_result(path):
            raise InputError(f"{output} exists, and is no store that this command could replace; choose another path")
        if not overwrite:
            raise InputError(f"{output} exists; add --overwrite to replace it, or choose another path")
    return path


def _is_saved_result(path: Path) -> bool:
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    return "metasweep_version" in attributes and not (path / "status" / ".zarray").exists()


def _save(result: xr.Dataset, path: Path | None, overwrite: bool) -> None:
    if path is None:
        return
    if path.suffix.lower() == ".zarr":
        # The old store goes only when the new one is whole, and only if nothing else has taken its place meanwhile.
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
            with warnings.catch_warnings(action="ignore"):  # Of parts of format 3 that are not yet in its standard.
                result.to_zarr(Path(folder, "new"), zarr_format=3)
            if _target(str(path), overwrite) and path.exists():
                shutil.move(path, Path(folder, "old"))
            Path(folder, "new").rename(path)
    else:
        result.metasweep.export(path)
    print(f"Wrote {path}")
