"""The commands run, check, status and cache."""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from metasweep._cache.cache_folder import CacheFolder
from metasweep._cluster.pools import open_pool
from metasweep._cluster.runner import RESUME_ADVICE, possible_job, run_job
from metasweep._compute.forecast import forecast
from metasweep._errors import InputError
from metasweep._store.folder import open_folder
from metasweep._store.summary import FAMILIES, Inspection
from metasweep._text import count_text, size_text

app = typer.Typer()
cache_app = typer.Typer(help="Look at or empty the cache of lattice sums and T-matrices.", no_args_is_help=True)
app.add_typer(cache_app, name="cache")

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")]
CacheOption = Annotated[
    Path | None,
    typer.Option("--cache", metavar="DIR", help="The cache's directory. [default: $METASWEEP_CACHE, or the user's]"),
]
NoCacheOption = Annotated[bool, typer.Option("--no-cache", help="Neither read nor write the cache.")]
WorkersOption = Annotated[
    int | None, typer.Option(metavar="N", help="Local workers, or the most for --cluster. [default: one per core]")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS|FILE", help="Use a Dask cluster that is running.")
]
ClusterOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Start workers as batch jobs; see deploy/slurm.yaml.")
]

_INTERRUPTED = 130
_AGAIN_SECONDS = 0.05


@app.command()
def run(
    study: StudyFile,
    output: Annotated[str, typer.Option("--output", "-o", metavar="OUT.zarr", help="The store: a path or fsspec URL.")],
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    cluster: ClusterOption = None,
    cache: CacheOption = None,
    no_cache: NoCacheOption = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Start again, if OUT is a metasweep store.")] = False,
    extend: Annotated[
        bool, typer.Option("--extend", help="The study has more values than OUT: compute only the new points.")
    ] = False,
) -> None:
    """Run a study into a zarr store, resume it or extend it."""
    start = time.perf_counter()
    with interruptible(RESUME_ADVICE), closing(open_pool(None, workers, scheduler, cluster)) as pool:
        job, folder = possible_job(study), not no_cache and (cache or True)
        _warn(job.warnings)
        summary = run_job(job, output, pool, cache=folder, overwrite=overwrite, extend=extend, progress=True)
    print(*summary.lines(time.perf_counter() - start), sep="\n")
    if summary.status.tally.failed:
        raise typer.Exit(1)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr, flush=True)


@contextmanager
def interruptible(advice: str = "") -> Iterator[None]:
    """Treat SIGTERM, which a walltime sends, as Ctrl-C: jobs are cancelled and the store is unlocked."""
    previous, report = signal.signal(signal.SIGTERM, signal.default_int_handler), sys.unraisablehook

    def interrupt_again(dropped: "sys.UnraisableHookArgs") -> None:
        # Python drops an interrupt that lands in a finalizer or in a callback of the garbage collector.
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(_AGAIN_SECONDS, os.kill, (os.getpid(), signal.SIGTERM)).start()
        else:
            report(dropped)

    sys.unraisablehook = interrupt_again
    try:
        yield
    except KeyboardInterrupt:
        print(f"interrupted. {advice}".rstrip(), file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    finally:
        sys.unraisablehook = report
        signal.signal(signal.SIGTERM, previous)


@app.command()
def check(
    study: StudyFile,
    figure: Annotated[Path | None, typer.Argument(metavar="[FIG.png]", help="Where --draw saves.")] = None,
    draw: Annotated[bool, typer.Option("--draw", help="Draw the cell and the stack, by default to STUDY.png.")] = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="FIG.png", help="Draw to this file.")] = None,
) -> None:
    """Validate a study, and print its grid, its store's size, and the time and memory that it needs."""
    if figure and not draw:
        raise InputError(f"check takes one study; to draw it to {figure}, add --draw")
    if figure and figure.suffix == ".toml":
        study, figure = figure, study
    if draw or output:
        from metasweep._analysis.figures import drawing

        # Before the geometry is judged, as the picture shows best why it is impossible.
        target = output or figure or Path(f"{study.stem}.png")
        drawing.draw(study, target)
        print(f"drawn to {target}")
    job = possible_job(study)
    layout = job.layout
    grid = " × ".join(f"{axis} {size}" for axis, size in layout.axes.items()) or "no axes"
    print(f"{study} is valid")
    print(f"grid: {grid} = {count_text(layout.points, 'point')}, in {count_text(layout.blocks, 'block')}")
    print(f"store size: up to {size_text(layout.nbytes)}, for {', '.join(layout.variables)}", flush=True)
    _warn(job.warnings)
    for line in forecast(job):
        print(line, flush=True)


@app.command()
def status(
    store: Annotated[str, typer.Argument(metavar="OUT.zarr", help="The store: a path or fsspec URL.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Count the points that are done, flagged and failed, with reasons. It works during a run."""
    inspection = Inspection.of(open_folder(store))
    print(json.dumps(inspection.as_json(), indent=2) if as_json else "\n".join(inspection.lines()))


@cache_app.command()
def info(cache: CacheOption = None) -> None:
    """Print where the cache is, what it holds and its limit."""
    folder = CacheFolder.locate(cache)
    files = list(folder.files())
    print(f"cache: {folder.root}")
    print(f"size: {size_text(sum(file.size for file in files))}, of a limit of {size_text(folder.limit)}")
    for family, name in FAMILIES.items():
        sizes = [file.size for file in files if file.family == family]
        print(f"{name}: {size_text(sum(sizes))} in {count_text(len(sizes), 'file')}")


@cache_app.command()
def clear(cache: CacheOption = None) -> None:
    """Delete the cache's entries, and nothing else in its directory."""
    folder = CacheFolder.locate(cache)
    files = folder.clear()
    print(f"deleted {count_text(len(files), 'file')}, {size_text(sum(file.size for file in files))}, in {folder.root}")
