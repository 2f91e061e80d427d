"""The commands run, check, status and cache."""

import typer

app = typer.Typer()
