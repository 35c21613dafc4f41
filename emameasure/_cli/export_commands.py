"""The commands that look at an export before any model is fitted."""

from pathlib import Path
from typing import Annotated

import typer

from emameasure._cli.console import print_warnings, typed_command
from emameasure._common.errors import InputError, counted

app = typer.Typer()


@app.command()
def init(
    export: Annotated[
        list[str],
        typer.Argument(
            metavar="EXPORT", help='The export. Give one or more files, or a pattern such as "data/*.csv".'
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The study file to write.")] = Path(
        "study.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace that study file if it exists.")] = False,
    format: Annotated[
        str | None,
        typer.Option(help="The platform that made the export, such as mpath, if it is not detected."),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The text encoding, such as cp1250, if letters look wrong.")
    ] = None,
    separator: Annotated[
        str | None, typer.Option(help="The character between the columns, if it is not detected.")
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet to read, if a workbook has several.")] = None,
    header_row: Annotated[
        int | None, typer.Option(help="The line that holds the column names, counted from 1.")
    ] = None,
    short_rows: Annotated[
        bool, typer.Option("--short-rows", help="Accept rows that leave out their last, empty fields.")
    ] = False,
) -> None:
    """Draft a study file, which says what the columns of your export mean. Start here."""
    from emameasure._data.drafting.draft import draft_study

    if force and output.exists() and output.suffix.lower() != ".toml":
        raise InputError("--force replaces only a .toml file.", str(output), "Choose another name with -o.")
    text = draft_study(
        export,
        folder=output.parent,
        format=format,
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        header_row=header_row,
        short_rows=short_rows,
    )
    _write_draft(text, output, force)
    print(_reading_of(output))
    print(f"Wrote {output}. Its settings are guesses: read and correct them, then run")
    print(f"  {typed_command('check', output)}")


def _reading_of(draft: Path) -> str:
    from emameasure._data.prompts.reading import read_prompts
    from emameasure._data.study import Study

    try:
        study = Study.from_file(draft)
        prompts = read_prompts(study)
    except InputError as error:
        return f"The draft needs your help before it can be read. {error.cause}"
    scales = {name: scale.items for name, scale in study.scales.items()} or {"items": prompts.items}
    answered = prompts.compliance.groupby("wave", sort=False, observed=True)["answered"].sum()
    lines = [
        f"The draft reads {counted(int(answered.sum()), 'prompt')} of "
        f"{counted(len(prompts.people), 'person')}.",
        "  waves: " + ", ".join(f"{wave} ({counted(count, 'prompt')})" for wave, count in answered.items()),
        *(f"  {name}: {', '.join(items)}" for name, items in scales.items()),
    ]
    return "\n".join(lines)


def _write_draft(text: str, output: Path, force: bool) -> None:
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        with output.open("w" if force else "x", encoding="utf-8", errors="surrogateescape") as file:
            file.write(text)
    except OSError as error:
        remedy = "Choose another name with -o" + (
            ", or replace it with --force." if output.is_file() else "."
        )
        raise InputError(
            f"The study file cannot be written: {error.strerror}.", str(output), remedy
        ) from None


@app.command()
def check(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study file, which `emameasure init` drafts.")
    ],
    prompts: Annotated[
        str | None, typer.Option(metavar="FILE", help="Read this file in place of the study's prompt file.")
    ] = None,
    by_person: Annotated[
        bool, typer.Option("--by-person", help="Also list how many prompts each person answered.")
    ] = False,
) -> None:
    """Check a study's data for problems and show compliance, without fitting any model."""
    import emameasure as ema
    from emameasure._common.printing import text_of

    checks = ema.check(study, prompts=prompts)
    print(text_of(checks))
    if by_person and checks.prompts:
        table = checks.prompts.compliance.dropna(axis=1, how="all")
        print("\nCompliance by person")
        print(table.to_string(index=False, na_rep="", float_format="{:.2f}".format))
    print_warnings(checks.warnings)
