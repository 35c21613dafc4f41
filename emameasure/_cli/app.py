"""The `emameasure` command: its subcommands and its exit status."""

import io
import sys

import typer

from emameasure._cli import export_commands, model_commands, power_commands, randomise_command, run_commands
from emameasure._cli.console import BAD_INPUT, print_error
from emameasure._common.errors import InputError

app = typer.Typer(
    help="Scores and treatment effects from EMA trials.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(run_commands.app)
app.add_typer(export_commands.app)

trial = typer.Typer(help="Mixed models, power and randomisation.", no_args_is_help=True)
trial.add_typer(model_commands.app)
trial.add_typer(randomise_command.app)
trial.add_typer(power_commands.app, name="power")
app.add_typer(trial, name="trial")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # A name that the terminal's code page lacks must not end a finished run.
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="emameasure")
    except InputError as error:
        print_error(error)
        sys.exit(BAD_INPUT)
