"""The commands that analyse a study."""

from pathlib import Path
from typing import Annotated

import typer

from emameasure._cli.console import print_warnings

app = typer.Typer()


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[Path, typer.Option("-o", "--out", help="The results folder.")],
    prompts: Annotated[list[str] | None, typer.Option(help="Replaces the study's prompt file.")] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Skip report.html.")] = False,
    bootstrap: Annotated[int, typer.Option(help="Replicates for whole-pipeline intervals.")] = 0,
    seed: Annotated[int, typer.Option(help="For the bootstrap and the parallel analysis.")] = 0,
    jobs: Annotated[int, typer.Option(help="Cores for the bootstrap; -1 for all.")] = -1,
) -> None:
    """Analyse a study, and write its results folder."""
    import emameasure as ema

    results = ema.run(study, prompts, bootstrap=bootstrap, seed=seed, jobs=jobs)
    results.save(out, report=not no_report)
    print(results._text())
    print_warnings(results.warnings)
