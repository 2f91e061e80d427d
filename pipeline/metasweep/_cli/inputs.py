"""The commands materials and tmatrix."""

import typer

app = typer.Typer()
