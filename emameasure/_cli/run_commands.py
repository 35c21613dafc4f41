"""The commands that analyse a study."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from emameasure._cli.console import print_warnings

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[
        str, typer.Option("-o", "--out", metavar="DIR", help="The folder to write.")
    ] = "emameasure-demo",
) -> None:
    """Write a simulated study, and analyse it."""
    from emameasure._output.csv_text import write_csv
    from emameasure._output.folder import OutputFolder
    from emameasure._records import table_text
    from emameasure._simulation import simulate

    trial = simulate()
    with OutputFolder(out, "demo").replacing() as staging:
        tables = {"prompts.csv": trial.prompts, "symptoms.csv": trial.symptoms}
        staging.write({name: partial(write_csv, table) for name, table in tables.items()})
        staging.write_texts({"study.toml": trial.study_text})
    run(Path(out, "study.toml"), str(Path(out, "results")))
    print(f"\nTrue effects\n{table_text(trial.true_effects)}")


@app.command()
def run(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[str, typer.Option("-o", "--out", help="The results folder.")],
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
