"""The `trial` commands that plan a trial."""

import typer

app = typer.Typer()
