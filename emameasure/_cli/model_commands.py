"""The `trial` commands that fit models."""

import typer

app = typer.Typer()
