"""The command line."""

import sys
from typing import Annotated

import typer

from metasweep._cli import exploring, inputs, results, running
from metasweep._errors import InputError, RunError
from metasweep._version import VERSION

app = typer.Typer(
    help="Reflection, transmission and absorption of films and particle arrays, over large parameter grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for commands in (running, exploring, results, inputs):
    app.add_typer(commands.app)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"metasweep {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exit with 0 when done, 1 when points failed or the run broke, and 2 for bad input."""
    try:
        app()
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
