"""The commands that look at an export before any model is fitted."""

import typer

app = typer.Typer()
