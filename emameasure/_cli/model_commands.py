"""The `trial` commands that fit models."""

import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emameasure._cli.console import print_warnings
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.setting_checks import require_choice

if TYPE_CHECKING:
    import pandas as pd

    from emameasure.trial import LinearMixedModel, LogisticMixedModel

app = typer.Typer()
Repeated = list[str] | None
_LINEAR = "Linear models: "
_TITLES = {
    "coefficients": "Fixed effects",
    "odds_ratios": "Odds ratios",
    "anova": "Type III tests",
    "variances": "Variances",
    "correlations": "Correlations of random effects",
    "icc": "Intraclass correlations",
    "marginal_means": "Estimated marginal means",
    "contrasts": "Contrasts, with Tukey's adjustment",
    "standardized_effects": "Standardized effects",
    "non_inferiority": "Non-inferiority",
    "random_effects": "Predicted random effects",
}


@app.command()
def fit(
    data: Annotated[
        str, typer.Argument(help="Any file that the package reads, with a row for each observation.")
    ],
    formula: Annotated[
        str, typer.Argument(help='The model, written as in lme4: "post ~ pre + arm + (1 | school/group)".')
    ],
    logistic: Annotated[
        bool, typer.Option("--logistic", help="Fit a logistic model, with odds ratios.")
    ] = False,
    weights: Annotated[str | None, typer.Option(metavar="COLUMN", help="Prior weights.")] = None,
    reference: Annotated[
        Repeated,
        typer.Option(
            metavar="COLUMN=LEVEL",
            help="Treat a column as a factor, and compare its levels with this one. You can give this "
            "option several times.",
        ),
    ] = None,
    missing: Annotated[
        Repeated,
        typer.Option(
            metavar="CODE", help="A code for no answer, such as -99. You can give this option several times."
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    level: Annotated[float, typer.Option(help="The confidence level.")] = 0.95,
    ml: Annotated[
        bool, typer.Option("--ml", help=_LINEAR + "Fit by maximum likelihood, and not by REML.")
    ] = False,
    ddf: Annotated[str, typer.Option(help=_LINEAR + "satterthwaite or kenward-roger.")] = "satterthwaite",
    contrasts: Annotated[
        str | None,
        typer.Option(
            metavar="FACTOR",
            help="Give this factor's marginal means and Tukey contrasts. A linear model also gets "
            "standardized effects.",
        ),
    ] = None,
    by: Annotated[
        Repeated,
        typer.Option(
            metavar="FACTOR",
            help="Give the --contrasts within each level of this column. You can give this option several "
            "times.",
        ),
    ] = None,
    margin: Annotated[
        float | None, typer.Option(help="Test --contrasts for non-inferiority to its --reference level.")
    ] = None,
    better: Annotated[
        str | None, typer.Option(help="With --margin, say whether higher or lower values are better.")
    ] = None,
    bootstrap: Annotated[
        int,
        typer.Option(
            metavar="B",
            help="How many bootstrap replicates to draw for the intervals of ICCs and standardized effects.",
        ),
    ] = 0,
    seed: Annotated[int, typer.Option(help="The bootstrap's seed.")] = 0,
    jobs: Annotated[
        int | None, typer.Option(help="How many cores the bootstrap uses. -1 uses all of them.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Also write the tables to this folder.")
    ] = None,
) -> None:
    """Fit a linear or logistic mixed model."""
    from emameasure._data.readers import read_table
    from emameasure.trial import glmer, lmer

    references = dict(map(_column_and_level, reference or ()))
    base = references.get(contrasts) if contrasts else None
    request = _Request(level, ddf, contrasts, base, tuple(by or ()), margin, better, bootstrap, seed, jobs)
    request.check(logistic=logistic, ml=ml)
    frame = read_table(data, missing=missing or (), sheet=sheet)
    print_warnings(frame.attrs["warnings"])
    for name, first in references.items():
        _set_first_level(frame, name, first)
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", UserWarning)
        model = (
            glmer(formula, frame, weights=weights)
            if logistic
            else lmer(formula, frame, reml=not ml, weights=weights)
        )
        tables = request.tables(model)
    notes = (*model.warnings, *(str(warning.message) for warning in raised), *_score_warnings(formula, frame))
    method = "" if logistic else f"; {ddf.title()} degrees of freedom"
    _deliver(replace(model, warnings=tuple(dict.fromkeys(notes))), method, tables, output, Path(data))


@dataclass(frozen=True)
class _Request:
    """The options that choose a model's tables."""

    level: float
    ddf: str
    factor: str | None
    reference: str | None
    by: tuple[str, ...]
    margin: float | None
    better: str | None
    bootstrap: int
    seed: int
    jobs: int | None

    def check(self, *, logistic: bool, ml: bool) -> None:
        require_choice("--ddf", self.ddf, ("satterthwaite", "kenward-roger"))
        if logistic and (ml or self.ddf != "satterthwaite"):
            cause = "--ml and --ddf are for linear models."
            raise InputError(cause, "--logistic", "Leave them out.")
        if (self.by or self.margin is not None) and not self.factor:
            raise InputError("--by and --margin need a factor to compare.", "--contrasts", "Name it there.")
        if (self.margin is None) != (self.better is None):
            raise InputError(
                "--margin and --better go together.", "--margin", "Write --margin 2 --better lower."
            )
        if self.margin is not None and self.reference is None:
            raise InputError(
                "--margin needs the level to compare with.",
                "--margin",
                f"Add --reference {self.factor}=LEVEL.",
            )

    def tables(self, model: "LinearMixedModel | LogisticMixedModel") -> "dict[str, pd.DataFrame]":
        from emameasure.trial import LinearMixedModel

        replicates: dict[str, Any] = {"bootstrap": self.bootstrap, "seed": self.seed, "jobs": self.jobs}
        if isinstance(model, LinearMixedModel):
            tables = {
                "coefficients": model.coefficients(self.ddf, level=self.level),
                "anova": model.anova(self.ddf),
            }
            tables |= {"variances": model.variances, "correlations": model.correlations}
        else:
            tables = {"coefficients": model.coefficients(level=self.level)}
            tables |= {"odds_ratios": model.odds_ratios(level=self.level), "anova": model.anova()}
            tables |= {"variances": model.variances}
        tables["icc"] = model.icc(level=self.level, **replicates)
        if not self.factor:
            return tables
        options: dict[str, Any] = {"by": self.by, "level": self.level}
        tables["marginal_means"] = model.marginal_means(self.factor, ddf=self.ddf, **options)
        options["reference"] = self.reference
        tables["contrasts"] = model.contrasts(self.factor, ddf=self.ddf, **options)
        if isinstance(model, LinearMixedModel):
            tables["standardized_effects"] = model.standardized_effect(self.factor, **options, **replicates)
        if self.margin is not None and self.better is not None:
            tables["non_inferiority"] = model.non_inferiority(
                self.factor,
                margin=self.margin,
                better=self.better,
                ddf=self.ddf,
                **options,
            )
        return tables


def _score_warnings(formula: str, frame: "pd.DataFrame") -> list[str]:
    """A run's scores carry flags in columns beside them, of which a model knows nothing."""
    from emameasure.trial._sensitivity.formula_fit import formula_columns

    names = [name for name in formula_columns(formula)[0] if name in frame]
    used = frame.dropna(subset=names)

    def count(flag: str, value: bool) -> int:
        return int(used[flag].isin([value, str(value), str(value).upper()]).sum()) if flag in used else 0

    notes: list[str] = []
    for name in names:
        measure = name.removesuffix("_own_wave")
        if borrowed := count(f"{name}_borrowed", True):
            notes.append(
                f"{borrowed:,} of {len(used):,} values of {name!r} are borrowed from other waves, and the "
                f"model treats them as if they had been observed. Use '{name}_own_wave' instead."
            )
        if count(f"{measure}_admissible", False):
            advice = f" Check the result with '{name}_own_wave', though it uses that model too."
            notes.append(
                f"The measurement model behind {name!r} is inadmissible."
                + (advice if name == measure else "")
            )
    return notes


def _column_and_level(setting: str) -> tuple[str, str]:
    name, equals, level = setting.partition("=")
    if not equals:
        raise InputError(f"{setting!r} names no level.", "--reference", "Write it like --reference wave=pre.")
    return name, level


def _set_first_level(frame: "pd.DataFrame", name: str, first: str) -> None:
    import pandas as pd

    from emameasure._models.mixed.variables import categories

    factor = categories(frame, name)
    if first not in factor.levels:
        raise InputError(f"{name} has no level {first!r}.", "--reference", suggestion(first, factor.levels))
    order = [first, *(level for level in factor.levels if level != first)]
    frame[name] = pd.Categorical.from_codes(factor.codes, list(factor.levels)).reorder_categories(order)


def _deliver(
    model: "LinearMixedModel | LogisticMixedModel",
    method: str,
    tables: "dict[str, pd.DataFrame]",
    folder: Path | None,
    source: Path,
) -> None:
    from emameasure._common.printing import heading_of, table_text, warning_lines

    tables = {name: table for name, table in tables.items() if len(table)}
    shown = (f"{_TITLES[name]}\n{table_text(table)}" for name, table in tables.items())
    text = "\n\n".join([heading_of(model) + method, *shown])
    print(text)
    print_warnings(model.warnings)
    if folder is not None:
        summary = "\n\n".join([text, *warning_lines(model)])
        _save(tables | {"random_effects": model.random_effects()}, summary, folder, source)


def _save(tables: "dict[str, pd.DataFrame]", summary: str, folder: Path, source: Path) -> None:
    from emameasure._output.files.csv_text import write_csv

    paths = {name: folder / f"{name}.csv" for name in _TITLES}
    if source.resolve() in (path.resolve() for path in (*paths.values(), folder / "summary.txt")):
        raise InputError("A result would overwrite the data.", str(source), "Choose another folder with -o.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            write_csv(table.reset_index() if table.index.name else table, paths[name])
        (folder / "summary.txt").write_text(summary + "\n", encoding="utf-8")
    except OSError as error:
        cause = f"The results could not be written: {error.strerror}."
        raise InputError(cause, str(folder), "Choose another folder with -o.") from None
    if stale := [path.name for name, path in paths.items() if name not in tables and path.exists()]:
        print_warnings([f"The folder also holds files that are not from this model: {listed(stale)}."])
