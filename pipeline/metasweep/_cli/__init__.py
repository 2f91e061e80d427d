"""The command line. Each command imports what it needs when it is called, so that `--help` is quick."""

import sys

import typer

from metasweep._cli import inputs, results, running
from metasweep._errors import InputError, RunError

app = typer.Typer(
    help="Reflection, transmission and absorption of films and particle arrays, over large parameter grids.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for commands in (running, results, inputs):
    app.add_typer(commands.app)


def main() -> None:
    """Exit with 0 when done, 1 when points failed or the run broke, and 2 for bad input."""
    try:
        app()
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
