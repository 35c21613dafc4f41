"""The `trial` commands that plan a trial."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emameasure._cli.console import print_warnings
from emameasure._errors import InputError, require_choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from emameasure.trial import Allocation, PowerPlan, SimulatedPower

app = typer.Typer()
power_app = typer.Typer(
    help="Power by formula, which solves for the one setting that is left out, or by simulation.",
    no_args_is_help=True,
)
app.add_typer(power_app, name="power")

_FIGURE_TYPES = (".png", ".svg", ".pdf")
_SEVERAL = "Several, as in 0.3,0.5, give a scenario each."

Difference = Annotated[float | None, typer.Option(help="The difference to detect; Cohen's d if the SD is 1.")]
Power = Annotated[float | None, typer.Option(help="The power wanted, such as 0.8.")]
Sd = Annotated[float, typer.Option(help="The outcome's total SD within an arm.")]
Alpha = Annotated[float, typer.Option(help="The significance level.")]
Attrition = Annotated[float, typer.Option(help="The share of people who are lost.")]
Sides = Annotated[int, typer.Option(help="1 or 2 sides to the test.")]
Solve = Annotated[str | None, typer.Option(help="Solve for a setting that has a default, such as alpha.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Write the power curve to this CSV file.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw a figure in this PNG, SVG or PDF file.")]
Replicates = Annotated[int, typer.Option(help="Simulated trials for each scenario.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same result.")]
Jobs = Annotated[int, typer.Option(help="Processes to use; -1 is one for each core.")]


@power_app.command()
def paired(
    context: typer.Context,
    n: Annotated[int | None, typer.Option(help="People to recruit.")] = None,
    difference: Difference = None,
    power: Power = None,
    sd: Annotated[float, typer.Option(help="The SD of the changes.")] = 1.0,
    alpha: Alpha = 0.05,
    attrition: Attrition = 0.0,
    sides: Sides = 2,
    solve: Solve = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """A paired t test. Leave out one of --n, --difference and --power."""
    from emameasure.trial import paired_power

    _by_formula(paired_power, **context.params)


@power_app.command()
def two_arm(
    context: typer.Context,
    n: Annotated[int | None, typer.Option(help="People to recruit to each arm.")] = None,
    difference: Difference = None,
    power: Power = None,
    sd: Sd = 1.0,
    correlation: Annotated[float, typer.Option(help="Of baseline and outcome, for an ANCOVA.")] = 0.0,
    alpha: Alpha = 0.05,
    attrition: Attrition = 0.0,
    sides: Sides = 2,
    solve: Solve = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """People randomised to two arms. Leave out one of --n, --difference and --power."""
    from emameasure.trial import two_arm_power

    _by_formula(two_arm_power, **context.params)


@power_app.command()
def cluster(
    context: typer.Context,
    clusters: Annotated[int | None, typer.Option(help="Clusters to recruit to each arm.")] = None,
    cluster_size: Annotated[float | None, typer.Option(help="People in the average cluster.")] = None,
    difference: Difference = None,
    icc: Annotated[float | None, typer.Option(help="The intraclass correlation.")] = None,
    power: Power = None,
    sd: Sd = 1.0,
    cv: Annotated[float, typer.Option(help="The SD of the cluster sizes over their mean.")] = 0.0,
    alpha: Alpha = 0.05,
    person_attrition: Attrition = 0.0,
    cluster_attrition: Annotated[float, typer.Option(help="The share of clusters that are lost.")] = 0.0,
    sides: Sides = 2,
    method: Annotated[str, typer.Option(help="t, or normal for the normal approximation.")] = "t",
    solve: Solve = None,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Clusters randomised to two arms.

    Leave out one of --clusters, --cluster-size, --difference, --icc and --power.
    """
    from emameasure.trial import cluster_power

    _by_formula(cluster_power, **context.params)


@power_app.command()
def simulate(
    context: typer.Context,
    clusters: Annotated[str, typer.Option(help="Clusters in each arm: 10, or 4,8,12, or 4..20.")],
    cluster_size: Annotated[int, typer.Option(help="People in each cluster.")],
    difference: Annotated[str, typer.Option(help=f"The difference at the first week. {_SEVERAL}")],
    icc: Annotated[float, typer.Option(help="The correlation of two people in a cluster.")],
    correlation: Annotated[float, typer.Option(help="The correlation of one person's weeks.")],
    weeks: Annotated[str, typer.Option(help="The weeks after baseline that are measured.")] = "4,8,12",
    waning: Annotated[
        str, typer.Option(help=f"The share of the effect lost by the last week. {_SEVERAL}")
    ] = "0",
    sd: Sd = 1.0,
    person_attrition: Attrition = 0.0,
    alpha: Alpha = 0.05,
    ddf: Annotated[str, typer.Option(help="satterthwaite or kenward-roger.")] = "satterthwaite",
    replicates: Replicates = 1000,
    seed: Seed = 0,
    jobs: Jobs = 1,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Simulate cluster trials with repeated measures."""
    from emameasure.trial import simulate_power

    _by_simulation(simulate_power, **_with_lists(context, ("clusters", "difference", "weeks", "waning")))


@power_app.command()
def ema(
    context: typer.Context,
    people: Annotated[str, typer.Option(help="People in both arms together: 110, or 80,110,140.")],
    effect: Annotated[str, typer.Option(help="The effect on affect, in baseline SDs.")],
    reactivity_effect: Annotated[
        str, typer.Option(help="The further effect after a stressor, in SDs.")
    ] = "0",
    prompts: Annotated[str, typer.Option(help="Prompts offered to a person in each wave.")] = "20",
    compliance: Annotated[str, typer.Option(help="The share of prompts that are answered.")] = "0.8",
    stressor_rate: Annotated[str, typer.Option(help="The share of prompts that follow a stressor.")] = "0.25",
    dropout: Annotated[str, typer.Option(help="The share of people who miss the second wave.")] = "0.1",
    stability: Annotated[float, typer.Option(help="The correlation of true affect between the waves.")] = 0.7,
    items: Annotated[int, typer.Option(help="Items in each prompt.")] = 7,
    clusters: Annotated[
        int | None, typer.Option(help="Randomise so many clusters, in both arms together.")
    ] = None,
    icc: Annotated[
        float | None, typer.Option(help="With --clusters, the intraclass correlation; 0.05 by default.")
    ] = None,
    alpha: Alpha = 0.05,
    replicates: Replicates = 500,
    seed: Seed = 0,
    jobs: Jobs = 1,
    output: Output = None,
    plot: Plot = None,
) -> None:
    """Simulate EMA trials, and give each measure's power.

    Each option up to --dropout takes several values, as in 0.6,0.8, for a scenario each.
    """
    from emameasure.trial import ema_power

    varying = ("people", "effect", "reactivity_effect", "prompts", "compliance", "stressor_rate", "dropout")
    _by_simulation(ema_power, **_with_lists(context, varying))


@app.command()
def randomise(
    file: Annotated[Path, typer.Argument(help="A table with one row for each cluster to allocate.")],
    id: Annotated[str, typer.Option(help="The column that names the clusters.")],
    arm: Annotated[list[str], typer.Option(help="An arm's name. Repeat it for each arm.")],
    covariate: Annotated[list[str], typer.Option(help="A column to balance. Repeat it for several.")],
    seed: Seed,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="A folder for the allocation and its audit.")
    ],
    ratio: Annotated[
        str | None, typer.Option(help="Such as 1:3:3, in the arms' order; by default equal.")
    ] = None,
    stratum: Annotated[
        list[str] | None, typer.Option(help="A column to stratify by. May be repeated.")
    ] = None,
    earlier: Annotated[Path | None, typer.Option(help="The allocation.csv of the wave before.")] = None,
    threshold: Annotated[float, typer.Option(help="Every covariate's p must be above this.")] = 0.30,
    candidates: Annotated[int, typer.Option(help="The most allocations to examine.")] = 100_000,
    arm_column: Annotated[str, typer.Option(help="The name of the column of arms.")] = "arm",
    plot: Plot = None,
) -> None:
    """Allocate clusters to arms, balanced on covariates."""
    from emameasure import trial

    _require_writable(None, plot)
    arms = arm if ratio is None else _arms_in_ratio(arm, ratio)
    labels = [id, *(name for name in stratum or () if name not in covariate)]
    allocation = trial.randomise(
        _read_clusters(file, labels),
        id=id,
        arms=arms,
        covariates=covariate,
        seed=seed,
        strata=stratum or (),
        earlier=None if earlier is None else _read_clusters(earlier, [*labels, arm_column]),
        threshold=threshold,
        candidates=candidates,
        arm=arm_column,
    )
    allocation.save(output)
    _show(allocation)
    _write(plot, lambda path: _save(trial.plot_allocation(allocation), path))


def _by_formula(
    formula: Callable[..., "PowerPlan"],
    solve: str | None,
    output: str | None,
    plot: str | None,
    **settings: Any,
) -> None:
    _require_writable(output, plot)
    if solve is not None:
        solve = solve.replace("-", "_")
        require_choice(
            "setting to solve for", solve, [name for name in settings if name not in ("sides", "method")]
        )
        settings[solve] = None
    plan = formula(**settings)
    _deliver(plan, plan.curve(), output, plot)


def _by_simulation(
    simulation: Callable[..., "SimulatedPower"], output: str | None, plot: str | None, **settings: Any
) -> None:
    _require_writable(output, plot)
    result = simulation(**settings)
    _deliver(result, result.power, output, plot)


def _deliver(
    result: "PowerPlan | SimulatedPower", table: "pd.DataFrame", output: str | None, plot: str | None
) -> None:
    from emameasure._output.csv_text import write_csv
    from emameasure.trial import plot_power

    _show(result)
    _write(output, lambda path: write_csv(table, path))
    _write(plot, lambda path: _save(plot_power(result), path))


def _show(result: "PowerPlan | SimulatedPower | Allocation") -> None:
    print(replace(result, warnings=()))
    print_warnings(result.warnings)


def _require_writable(output: str | None, plot: str | Path | None) -> None:
    """Refuse a bad path before a long simulation, not after it."""
    if plot is not None:
        require_choice("type of figure", Path(plot).suffix.lower(), _FIGURE_TYPES)
    for path in (Path(name) for name in (output, plot) if name is not None):
        if path.is_dir():
            raise InputError("This is a folder.", str(path), "Name a file.")
        _write(path, lambda _: None)


def _write(name: str | Path | None, writer: Callable[[Path], None]) -> None:
    if name is not None:
        try:
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            writer(Path(name))
        except OSError as error:
            raise InputError(
                f"Cannot write there: {error.strerror}.", str(name), "Choose another path."
            ) from error


def _save(figure: "Figure", path: Path) -> None:
    figure.savefig(path, dpi=200)


def _with_lists(context: typer.Context, names: tuple[str, ...]) -> dict[str, Any]:
    return context.params | {name: _numbers(name.replace("_", "-"), context.params[name]) for name in names}


def _numbers(option: str, text: str) -> list[float]:
    """Numbers from text such as 0.3,0.5 or 4..20."""
    values: list[float] = []
    try:
        for part in text.split(","):
            if ".." in part:
                first, last = map(int, part.split(".."))
                values += range(first, last + 1)
            else:
                values.append(int(part) if part.strip().isdigit() else float(part))
    except ValueError:
        raise InputError(
            f"{text!r} is not a list of numbers.", f"--{option}", "Write it like 4,8,12 or 4..20."
        ) from None
    return values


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
    from emameasure._output.csv_text import inert
    from emameasure._reading import read_table

    def original(cell: object) -> object:
        """Without the apostrophe that kept a spreadsheet from running it, so that the waves' labels match."""
        return cell[1:] if isinstance(cell, str) and inert(cell[1:]) == cell != "" else cell

    table = read_table(file, text=labels)
    print_warnings(table.attrs["warnings"])
    return table.apply(lambda column: column if column.dtype.kind != "O" else column.map(original))
