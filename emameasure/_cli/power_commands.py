"""The `trial power` commands. Each is a table of options, which are the arguments of a public function."""

from collections.abc import Mapping
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from emameasure import trial
from emameasure._cli.console import print_record
from emameasure._cli.extra_files import PLOT_HELP, require_writable, write_figure, write_file
from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_choice

app = typer.Typer(
    help="Find power or a sample size. The formulas solve for the one setting that you leave out.",
    no_args_is_help=True,
)

_REQUIRED = Parameter.empty
_SEVERAL = "Give several, as in 0.3,0.5, to get a scenario for each."


class _Option(NamedTuple):
    kind: Any  # `list` stands for numbers written as 0.3,0.5 or 4..20
    help: str
    default: object = None
    flags: tuple[str, ...] = ()

    def parameter(self, name: str) -> Parameter:
        kind = str if self.kind is list else self.kind
        annotation = Annotated[kind, typer.Option(*self.flags, help=self.help)]  # type: ignore[valid-type]
        return Parameter(name, Parameter.KEYWORD_ONLY, default=self.default, annotation=annotation)


_SD = _Option(float, "The outcome's total SD within an arm.", 1.0)
_ATTRITION = _Option(float, "The share of people who are lost.", 0.0)
_EVERY_COMMAND = {
    "alpha": _Option(float, "The significance level.", 0.05),
    "output": _Option(Path, "Write the power curve to this CSV file.", flags=("--output", "-o")),
    "plot": _Option(Path, PLOT_HELP),
}
_FORMULA = {
    "difference": _Option(float, "The difference to detect; Cohen's d if the SD is 1."),
    "power": _Option(float, "The power wanted, such as 0.8."),
    "sides": _Option(int, "Whether the test has 1 or 2 sides.", 2),
    "solve": _Option(str, "Solve for a setting that has a default, such as alpha."),
}


def _simulation(replicates: int) -> dict[str, _Option]:
    return {
        "replicates": _Option(int, "Simulated trials for each scenario.", replicates),
        "seed": _Option(int, "The same seed gives the same result.", 0),
        "jobs": _Option(int, "How many cores to use. -1 uses all of them.", 1),
    }


def _add_command(name: str, function: str, help: str, shared: Mapping[str, _Option], **own: _Option) -> None:
    options = {**own, **shared, **_EVERY_COMMAND}

    def command(**settings: Any) -> None:
        settings |= {key: _numbers(key, settings[key]) for key, option in own.items() if option.kind is list}
        _run(function, **settings)

    command.__signature__ = Signature([option.parameter(key) for key, option in options.items()])  # type: ignore[attr-defined]
    app.command(name, help=help)(command)


def _run(
    function: str, output: Path | None, plot: Path | None, solve: str | None = None, **settings: Any
) -> None:
    from emameasure._output.files.csv_text import write_csv

    require_writable(output, plot)
    if solve is not None:
        solve = solve.replace("-", "_")
        require_choice(
            "setting to solve for", solve, [key for key in settings if key not in ("sides", "method")]
        )
        settings[solve] = None
    result = getattr(trial, function)(**settings)
    table = result.curve() if isinstance(result, trial.PowerPlan) else result.power
    print_record(result)
    write_file(output, lambda path: write_csv(table, path))
    write_figure(plot, lambda: trial.plot_power(result))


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
            f"{text!r} is not a list of numbers.",
            f"--{option.replace('_', '-')}",
            "Write it like 4,8,12 or 4..20.",
        ) from None
    return values


_add_command(
    "paired",
    "paired_power",
    "Find the power of a paired t test. Leave out one of --n, --difference and --power.",
    _FORMULA,
    n=_Option(int, "People to recruit."),
    sd=_SD._replace(help="The SD of the changes."),
    attrition=_ATTRITION,
)
_add_command(
    "two-arm",
    "two_arm_power",
    "Find the power of a trial with two arms. Leave out one of --n, --difference and --power.",
    _FORMULA,
    n=_Option(int, "People to recruit to each arm."),
    sd=_SD,
    correlation=_Option(float, "The correlation of baseline and outcome, for an ANCOVA.", 0.0),
    attrition=_ATTRITION,
)
_add_command(
    "cluster",
    "cluster_power",
    "Find the power of a cluster trial with two arms.\n\n"
    "Leave out one of --clusters, --cluster-size, --difference, --icc and --power.",
    _FORMULA,
    clusters=_Option(int, "Clusters to recruit to each arm."),
    cluster_size=_Option(float, "People in the average cluster."),
    icc=_Option(float, "The intraclass correlation."),
    sd=_SD,
    cv=_Option(float, "The SD of the cluster sizes over their mean.", 0.0),
    ratio=_Option(
        float, "The second arm's clusters for each of the first arm's, which --clusters counts.", 1.0
    ),
    person_attrition=_ATTRITION,
    cluster_attrition=_Option(float, "The share of clusters that are lost.", 0.0),
    method=_Option(
        str, "Give t for the noncentral t distribution, or normal for the normal approximation.", "t"
    ),
)
_add_command(
    "simulate",
    "simulate_power",
    "Simulate cluster trials with repeated measures.",
    _simulation(1000),
    clusters=_Option(list, "Clusters in each arm: 10, or 4,8,12, or 4..20.", _REQUIRED),
    cluster_size=_Option(int, "People in each cluster.", _REQUIRED),
    difference=_Option(list, f"The difference at the first week. {_SEVERAL}", _REQUIRED),
    icc=_Option(float, "The correlation of two people in a cluster.", _REQUIRED),
    correlation=_Option(float, "The correlation of one person's weeks.", _REQUIRED),
    weeks=_Option(list, "The weeks after baseline that are measured.", "4,8,12"),
    waning=_Option(list, f"The share of the effect lost by the last week. {_SEVERAL}", "0"),
    sd=_SD,
    person_attrition=_ATTRITION,
    ddf=_Option(str, "satterthwaite or kenward-roger.", "satterthwaite"),
)
_add_command(
    "ema",
    "ema_power",
    "Simulate EMA trials, and give each measure's power.\n\n"
    "Each option up to --dropout takes several values, as in 0.6,0.8, for a scenario each.",
    _simulation(500),
    people=_Option(list, "People in both arms together: 110, or 80,110,140.", _REQUIRED),
    effect=_Option(list, "The effect on affect, in baseline SDs.", _REQUIRED),
    reactivity_effect=_Option(list, "The further effect after a stressor, in SDs.", "0"),
    prompts=_Option(list, "Prompts offered to a person in each wave.", "20"),
    compliance=_Option(list, "The share of prompts that are answered.", "0.8"),
    stressor_rate=_Option(list, "The share of prompts that follow a stressor.", "0.25"),
    dropout=_Option(list, "The share of people who miss the second wave.", "0.1"),
    stability=_Option(float, "The correlation of true affect between the waves.", 0.7),
    items=_Option(int, "Items in each prompt.", 7),
    clusters=_Option(int, "Randomise this many clusters, counting both arms together."),
    icc=_Option(float, "With --clusters, the intraclass correlation; 0.05 by default."),
)
