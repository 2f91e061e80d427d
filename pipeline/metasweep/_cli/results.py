"""The commands plot, fields, export and example."""

import sys
import warnings
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from metasweep._errors import InputError

app = typer.Typer()

_DERIVED = "Amplitudes also give psi, delta, reflection_phase and reflection_mueller, and the last two in transmission."

Store = Annotated[str, typer.Argument(metavar="STORE", help="A result's zarr store.")]
Selections = Annotated[
    list[str] | None,
    typer.Option(
        "--sel",
        metavar="NAME=VALUE",
        help="Keep a label or the nearest value; NAME=A,B keeps several and NAME=LOW:HIGH a range. Repeatable.",
    ),
]
Means = Annotated[
    list[str] | None,
    typer.Option("--mean", metavar="NAME", help="Average over a dimension, such as phi or polarization. Repeatable."),
]
Weights = Annotated[
    str | None, typer.Option(metavar="SPECTRUM", help="Average over the spectrum, weighted by am1.5d or am1.5g.")
]


@app.command()
def plot(
    store: Store,
    output: Annotated[Path, typer.Option("--output", "-o", help="The figure: .png, .pdf or .svg.")],
    variable: Annotated[
        str | None,
        typer.Option(
            "--variable",
            "-v",
            help=f"What to show. Default: bands or multipoles if stored, else reflectance. {_DERIVED}",
        ),
    ] = None,
    sel: Selections = None,
    mean: Means = None,
    weights: Weights = None,
    x: Annotated[str | None, typer.Option("--x", metavar="NAME", help="The horizontal axis.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="NAME", help="The vertical axis of a map.")] = None,
    thresholds: Annotated[bool, typer.Option(help="Draw the diffraction thresholds.")] = True,
    measured: Annotated[
        list[Path] | None, typer.Option(metavar="TABLE", help="Draw a measured spectrum on top. Repeatable.")
    ] = None,
    measured_columns: Annotated[
        str | None, typer.Option(metavar="HEADINGS", help='In place of its header, as in "wavelength (nm), R (%)".')
    ] = None,
) -> None:
    """Draw a result as lines, maps or a band diagram."""
    import matplotlib

    import metasweep
    from metasweep._analysis.figures.style import save
    from metasweep._analysis.selection import parse_selections

    matplotlib.use("agg")
    figure = metasweep.open(store).metasweep.plot(
        variable,
        sel=parse_selections(sel or []),
        mean=names_of(mean),
        weights=weights,
        x=x,
        y=y,
        thresholds=thresholds,
        measured=measured or [],
        measured_columns=measured_columns,
    )
    save(figure, output)
    print(f"Wrote {output}")


@app.command()
def fields(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="The study file.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The figure: .png, .pdf or .svg.")],
    sel: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="The value of an axis; one for each. Repeatable.")
    ] = None,
    plane: Annotated[str, typer.Option(help="xy, xz or yz.")] = "xz",
    quantity: Annotated[
        str, typer.Option("--quantity", "-q", help="E2, H2, helicity, a real part such as Ex, or a square such as Ex2.")
    ] = "E2",
    polarization: Annotated[str, typer.Option(help="plus, minus, te or tm.")] = "tm",
    offset: Annotated[
        float | None, typer.Option(help="The plane's third coordinate. Default: that of the first particle.")
    ] = None,
    extent: Annotated[
        str | None, typer.Option(metavar="LEFT,RIGHT,BOTTOM,TOP", help="Default: one cell, and the stack.")
    ] = None,
    samples: Annotated[int, typer.Option(help="Positions along each side.")] = 200,
) -> None:
    """Draw the fields at one point of a study, on a cut through its cell."""
    import matplotlib

    from metasweep._analysis.field_cut import plot_fields
    from metasweep._analysis.selection import parse_selections

    matplotlib.use("agg")
    view: dict[str, Any] = {"offset": offset, "extent": extent and extent.split(","), "samples": samples}
    with warnings.catch_warnings(record=True) as caught:
        point = parse_selections(sel or [])
        plot_fields(study, plane, quantity, polarization=polarization, path=output, sel=point, **view)
    for warning in caught:
        print(f"warning: {warning.message}", file=sys.stderr)
    print(f"Wrote {output}")


@app.command()
def export(
    store: Store,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file: .csv, or .nc for NetCDF.")],
    variable: Annotated[
        list[str] | None,
        typer.Option("--variable", "-v", help=f"Keep only this, and the status. Repeatable. {_DERIVED}"),
    ] = None,
    sel: Selections = None,
    mean: Means = None,
    weights: Weights = None,
) -> None:
    """Write a result as CSV or NetCDF."""
    import metasweep
    from metasweep._analysis.quantities import reduced
    from metasweep._analysis.selection import parse_selections

    result = reduced(metasweep.open(store), names_of(variable), parse_selections(sel or []), names_of(mean), weights)
    result.metasweep.export(output)
    print(f"Wrote {output}")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Omit it to list the studies.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file of that name.")] = False,
) -> None:
    """List the shipped studies, or write one to the current folder."""
    studies = {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in sorted(resources.files("metasweep._examples").iterdir(), key=lambda file: file.name)
        if file.name.endswith(".toml")
    }
    if name is None:
        width = max(map(len, studies))
        for key, text in studies.items():
            print(f"{key:{width}}  {text.splitlines()[0].removeprefix('# ')}")
        return
    key = name.removesuffix(".toml").replace("-", "_")
    if key not in studies:
        from metasweep._analysis.selection import unknown

        raise unknown("example", name, studies)
    path = Path(f"{key}.toml")
    if path.exists() and not overwrite and path.read_bytes() != studies[key].encode():
        raise InputError(f"{path} exists and differs from the example; move it, or add --overwrite")
    path.write_bytes(studies[key].encode())
    print(f"Wrote {path}. Run it with: metasweep run {path} -o {key}.zarr")


def names_of(options: list[str] | None) -> list[str]:
    """The names of a repeatable option, each of which may list several with commas."""
    return [name.strip() for option in options or [] for name in option.split(",")]
