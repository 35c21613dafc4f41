"""The commands that analyse a study, and score new exports with its model."""

import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from emameasure._cli.console import BAD_INPUT, print_error, print_warnings, typed_command

app = typer.Typer()


def _with_home(folder: str) -> str:
    return os.path.expanduser(folder)  # noqa: PTH111 (pathlib's raises for a name such as ~results)


Out = Annotated[
    str,
    typer.Option(
        "--output", "-o", metavar="DIR", help="The folder to write the results into.", callback=_with_home
    ),
]
Formats = Annotated[
    list[str] | None,
    typer.Option(
        "--format",
        metavar="FORMAT",
        help="Also write the tables as xlsx, sav, dta or parquet. You can give this option several times.",
    ),
]


@app.command()
def demo(out: Out = "emameasure-demo") -> None:
    """Simulate a trial and analyse it, to show what the results look like."""
    from emameasure._common.printing import table_text
    from emameasure._output.files.csv_text import write_csv
    from emameasure._output.files.folder import OutputFolder
    from emameasure._pipeline.simulation import simulate

    trial, folder = simulate(), OutputFolder(out, "demo")
    with folder.replacing() as staging:
        tables = {"prompts.csv": trial.prompts, "symptoms.csv": trial.symptoms}
        staging.write({name: partial(write_csv, table) for name, table in tables.items()})
        staging.write_texts({"study.toml": trial.study_text})
    study, results = Path(out, "study.toml"), str(Path(out, "results"))
    run(study, results)
    print(f"\nTrue effects in this simulated trial\n{table_text(trial.true_effects)}")
    print(f"\nCopy {study} for a study of your own. To repeat this analysis, run")
    print(f"  {typed_command('run', study, '-o', results)}")


@app.command()
def run(
    study: Annotated[
        Path, typer.Argument(metavar="STUDY", help="The study file, which `emameasure init` drafts.")
    ],
    out: Out,
    prompts: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FILE",
            help="Read this file in place of the study's prompt file. You can give this option several "
            "times.",
        ),
    ] = None,
    no_report: Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")] = False,
    bootstrap: Annotated[
        int,
        typer.Option(
            metavar="B",
            help="Add bootstrap intervals, by repeating the whole analysis on this many resamples, such as "
            "2000.",
        ),
    ] = 0,
    seed: Annotated[
        int,
        typer.Option(
            metavar="S",
            help="The seed for the bootstrap and the parallel analysis. The same seed gives the same "
            "numbers.",
        ),
    ] = 0,
    jobs: Annotated[
        int, typer.Option(metavar="J", help="How many cores the bootstrap uses. -1 uses all of them.")
    ] = -1,
    formats: Formats = None,
    prompt_level: Annotated[
        bool | None,
        typer.Option(help="Whether to write prompt_level.csv. By default it is, up to a million rows."),
    ] = None,
    all_checks: Annotated[
        bool,
        typer.Option("--all-checks", help="Also make the checks that take minutes in a very large study."),
    ] = False,
) -> None:
    """Analyse a study, and write its scores, effects and report into a folder."""
    import emameasure as ema
    from emameasure._common.printing import text_of
    from emameasure._output.results_folder import check_results_folder
    from emameasure._pipeline.results import save_results

    settings, report = ema.Study.from_file(study), not no_report
    contents: dict[str, Any] = {"report": report, "formats": formats or [], "prompt_level": prompt_level}
    check_results_folder(out, settings, prompts, bootstrap=bootstrap > 0, **contents)
    results = ema.run(settings, prompts, bootstrap=bootstrap, seed=seed, jobs=jobs, all_checks=all_checks)
    notes = save_results(results, out, **contents)
    print(text_of(results))
    start = f" Start with {Path(out, 'report.html')}." if report else ""
    print(f"\nThe results are in {Path(out).absolute()}.{start}", flush=True)
    print_warnings([*results.warnings, *notes])


@app.command()
def score(
    model: Annotated[Path, typer.Argument(metavar="MODEL", help="The model.json of a results folder.")],
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE", help='The new exports. Give one or more files, or a pattern such as "new/*.csv".'
        ),
    ],
    out: Out,
    study: Annotated[
        Path | None,
        typer.Option(
            "--study",
            metavar="STUDY",
            help="A study file that says how to read these exports, if their layout differs from the "
            "original one.",
        ),
    ] = None,
    formats: Formats = None,
) -> None:
    """Score new participants with the model of an earlier run, without fitting it again."""
    import emameasure as ema
    from emameasure._common.printing import text_of
    from emameasure._pipeline.saved_model.model import check_batch_folder, write_batch

    saved = ema.load_model(model)
    check_batch_folder(out, formats or [])
    batch = saved.score(files, study=study, skip_bad=True)
    notes = write_batch(batch, out, formats or [])
    print(text_of(batch))
    print(f"\nThe scores are in {Path(out).absolute()}.", flush=True)
    print_warnings([*batch.warnings, *notes])
    for error in batch.errors:
        print_error(error)
    if batch.errors:
        raise typer.Exit(BAD_INPUT)
