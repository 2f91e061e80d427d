"""The commands plot, export and example."""

import typer

app = typer.Typer()
