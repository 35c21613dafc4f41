"""The `trial randomise` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emameasure import trial
from emameasure._cli.console import print_record, print_warnings
from emameasure._cli.extra_files import PLOT_HELP, require_writable, write_figure
from emameasure._common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

app = typer.Typer()


@app.command()
def randomise(
    file: Annotated[Path, typer.Argument(help="A table with one row for each cluster to allocate.")],
    id: Annotated[str, typer.Option(help="The column that names the clusters.")],
    arm: Annotated[list[str], typer.Option(help="An arm's name. Repeat it for each arm.")],
    seed: Annotated[int, typer.Option(help="The same seed gives the same result.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A folder for the allocation and its audit.")
    ],
    covariate: Annotated[
        list[str] | None, typer.Option(help="A column to balance. Repeat it for several.")
    ] = None,
    ratio: Annotated[
        str | None,
        typer.Option(help="The ratio of the arms in their order, such as 1:3:3. By default they are equal."),
    ] = None,
    stratum: Annotated[
        list[str] | None, typer.Option(help="A column to stratify by. Repeat it for several.")
    ] = None,
    earlier: Annotated[Path | None, typer.Option(help="The allocation.csv of the wave before.")] = None,
    ratio_within: Annotated[
        str, typer.Option(help="With --earlier: keep the ratio within the whole trial, or within this wave.")
    ] = "trial",
    threshold: Annotated[float, typer.Option(help="Every covariate's p must be above this.")] = 0.30,
    candidates: Annotated[int, typer.Option(help="The most allocations to examine.")] = 100_000,
    arm_column: Annotated[str, typer.Option(help="The name of the column of arms.")] = "arm",
    plot: Annotated[Path | None, typer.Option(help=PLOT_HELP)] = None,
) -> None:
    """Allocate clusters to arms, within strata and balanced on covariates."""
    require_writable(None, plot)
    arms = arm if ratio is None else _arms_in_ratio(arm, ratio)
    labels = [id, *(name for name in stratum or () if name not in (covariate or ()))]
    allocation = trial.randomise(
        _read_clusters(file, labels),
        id=id,
        arms=arms,
        covariates=covariate or (),
        seed=seed,
        strata=stratum or (),
        earlier=None if earlier is None else _read_clusters(earlier, [*labels, arm_column]),
        ratio_within=ratio_within,
        threshold=threshold,
        candidates=candidates,
        arm=arm_column,
    )
    allocation.save(output)
    print_record(allocation)
    write_figure(plot, lambda: trial.plot_allocation(allocation))


def _arms_in_ratio(arms: list[str], ratio: str) -> dict[str, int]:
    parts = ratio.split(":")
    if not len(parts) == len(arms) == len(set(arms)) or not all(part.strip().isdecimal() for part in parts):
        raise InputError(
            f"{ratio!r} is not a ratio for {len(set(arms))} different arms.",
            "--ratio",
            "Give a whole number for each --arm, as in 1:3:3.",
        )
    return dict(zip(arms, map(int, parts), strict=True))


def _read_clusters(file: Path, labels: list[str]) -> "pd.DataFrame":
    from emameasure._data.readers import read_table
    from emameasure._output.files.csv_text import inert

    def original(cell: object) -> object:
        """Without the apostrophe that kept a spreadsheet from running it, so that the waves' labels match."""
        return cell[1:] if isinstance(cell, str) and inert(cell[1:]) == cell != "" else cell

    table = read_table(file, text=labels)
    print_warnings(table.attrs["warnings"])
    return table.apply(lambda column: column if column.dtype.kind != "O" else column.map(original))
