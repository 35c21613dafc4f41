"""The `emameasure` command: its subcommands and its exit status."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from emameasure._cli import export_commands, model_commands, power_commands, randomise_command, run_commands
from emameasure._cli.console import BAD_INPUT, print_error
from emameasure._common.errors import InputError
from emameasure._common.version import __version__

app = typer.Typer(
    help="Scores and treatment effects from studies in which people rate their mood several times a day. "
    "To try it, run `emameasure demo`. For your own data, start with `emameasure init`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"emameasure {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version, and stop.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


app.add_typer(run_commands.app)
app.add_typer(export_commands.app)

trial = typer.Typer(help="Mixed models, power and randomisation.", no_args_is_help=True)
trial.add_typer(model_commands.app)
trial.add_typer(randomise_command.app)
trial.add_typer(power_commands.app, name="power")
app.add_typer(trial, name="trial")


def main() -> None:
    # Importing the libraries makes many lasting objects, which the collector would search again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # and once more at the end, when the memory is given back anyway
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal's code page lacks must not end a finished run.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="emameasure")
    except InputError as error:
        print_error(error)
        sys.exit(BAD_INPUT)
