"""The commands plot, export and example."""

from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from metasweep._errors import InputError

app = typer.Typer()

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
        str | None, typer.Option("--variable", "-v", help="What to show. Default: bands if stored, else reflectance.")
    ] = None,
    sel: Selections = None,
    mean: Means = None,
    weights: Weights = None,
    x: Annotated[str | None, typer.Option("--x", metavar="NAME", help="The horizontal axis.")] = None,
    y: Annotated[str | None, typer.Option("--y", metavar="NAME", help="The vertical axis of a map.")] = None,
    thresholds: Annotated[bool, typer.Option(help="Draw the diffraction thresholds.")] = True,
) -> None:
    """Draw a result as lines, maps or a band diagram."""
    import matplotlib

    import metasweep
    from metasweep._analysis.figures.style import save
    from metasweep._analysis.selection import parse_selections

    matplotlib.use("agg")
    figure = metasweep.open(store).metasweep.plot(
        variable, sel=parse_selections(sel or []), mean=_names(mean), weights=weights, x=x, y=y, thresholds=thresholds
    )
    save(figure, output)
    print(f"Wrote {output}")


@app.command()
def export(
    store: Store,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file: .csv, or .nc for NetCDF.")],
    variable: Annotated[
        list[str] | None, typer.Option("--variable", "-v", help="Keep only this, and the status. Repeatable.")
    ] = None,
    sel: Selections = None,
    mean: Means = None,
    weights: Weights = None,
) -> None:
    """Write a result as CSV or NetCDF."""
    import metasweep
    from metasweep._analysis import means
    from metasweep._analysis.selection import parse_selections, select, variable_of

    result = select(metasweep.open(store), parse_selections(sel or []))
    if variable:
        result = result[[variable_of(result, name).name for name in dict.fromkeys([*_names(variable), "status"])]]
    means.reduce(result, _names(mean), weights).metasweep.export(output)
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


def _names(options: list[str] | None) -> list[str]:
    """The names of a repeatable option, each of which may list several with commas."""
    return [name.strip() for option in options or [] for name in option.split(",")]
