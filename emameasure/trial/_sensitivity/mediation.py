"""How much of an arm's effect passes through a mediator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import as_names, numbers, require_columns
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_whole
from emameasure._numerics.distributions import critical_value
from emameasure._numerics.replicates import run_batches
from emameasure._numerics.resampling import Resampler
from emameasure.trial._sensitivity.comparison import compare, size_text, two_arms
from emameasure.trial._sensitivity.regression import independent_columns, standardized, triangular

_PATHS = ("a", "b", "indirect", "direct", "total")
_LEAST_RESAMPLES = 100
_FEW_UNITS = 10


@dataclass(frozen=True, repr=False, eq=False)
class Mediation(Record):
    """A mediation analysis.

    Attributes:
        effects: The rows are `a` (arm to mediator), `b` (mediator to outcome), `indirect` (their product),
            `direct` and `total`. Each has its `estimate`, bootstrap `se`, `df`, `ci_low` and `ci_high`.
        draws: The same five effects in each resample. They are missing where it could not be fitted.
        n: The number of rows that were used.
        clusters: The number of clusters, or None.
        warnings: What you should know before you use the numbers.
    """

    effects: pd.DataFrame
    draws: pd.DataFrame
    n: int
    clusters: int | None
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        units = "rows" if self.clusters is None else "clusters"
        return f"Mediation, {size_text(self.n, self.clusters)}, {len(self.draws):,} resamples of {units}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Effects (a: arm to mediator; b: mediator to outcome)": self.effects}


def mediation(
    frame: pd.DataFrame,
    outcome: str,
    *,
    arm: str,
    control: object,
    mediator: str,
    treatment: object = None,
    covariates: str | Sequence[str] = (),
    cluster: str | None = None,
    bootstrap: int = 2000,
    seed: int = 0,
    jobs: int | None = None,
) -> Mediation:
    """Split the effect of an arm into the part that passes through a mediator, and the rest.

    One regression predicts the mediator from the arm, and another the outcome from both. The bootstrap
    resamples whole clusters, or else rows, within arms. Its percentile intervals are widened to allow for the
    number of clusters, as a t interval is.

    Args:
        frame: A row for each person.
        outcome: The column of the outcome.
        arm: The column of arms.
        control: The control arm, as that column has it.
        mediator: The column of the mediator.
        treatment: The arm to compare with the control. It is needed only if there are more than two.
        covariates: Columns that both regressions adjust for. Give the baselines of the mediator and the
            outcome.
        cluster: The column of clusters.
        bootstrap: How many resamples to draw.
        seed: The same seed gives the same intervals.
        jobs: How many cores to use; -1 uses all of them. It does not change the numbers.

    Returns:
        The `Mediation`, with the indirect, direct and total effects.
    """
    covariates = as_names(covariates)
    require_columns(frame, [outcome, arm, mediator, cluster, *covariates])
    require_whole("bootstrap", bootstrap, least=_LEAST_RESAMPLES)
    frame, intervention = two_arms(frame, arm, control, treatment)
    data = compare(frame, intervention, outcome, covariates, cluster, [mediator])
    middle = numbers(frame[mediator])[data.rows]
    variables = np.column_stack(
        [data.design(data.assigned), middle - middle.mean(), data.outcome - data.outcome.mean()]
    )
    if not independent_columns(np.column_stack([variables[:, :-2], standardized(middle)]))[-1]:
        raise InputError(
            f"The mediator {mediator!r} is constant, or follows exactly from the arm and the covariates.",
            f"column {mediator!r}",
            "Use a mediator that varies within the arms.",
        )
    units = np.arange(len(variables)) if data.clusters is None else data.clusters
    resampler = Resampler.of(units, data.assigned.astype(np.int64), units)
    task = partial(_resampled_paths, variables, resampler)
    batches = run_batches(task, bootstrap, seed=seed, batch_size=250, jobs=jobs, progress="Resampling")
    draws = pd.DataFrame(np.vstack(batches), columns=_PATHS)
    resampled = len(resampler.stratum_sizes)
    df = resampled - len(np.unique(resampler.stratum_starts))
    # Hesterberg's expanded percentile: plain percentiles act like a z interval with the divisor n.
    tail = special.ndtr(-np.sqrt(resampled / df) * critical_value(df))
    effects = pd.DataFrame({"estimate": pd.Series(_paths(variables), _PATHS), "se": draws.std(), "df": df})
    effects["ci_low"], effects["ci_high"] = draws.quantile(tail), draws.quantile(1 - tail)
    warnings = list(data.warnings)
    if failed := draws["indirect"].isna().sum():
        warnings.append(
            f"{failed} of {bootstrap} resamples could not be fitted, and the intervals rest on the others."
        )
    if resampled < _FEW_UNITS:
        warnings.append(
            f"With fewer than {_FEW_UNITS} units to resample, the intervals are likely to be too narrow."
        )
    return Mediation(effects.rename_axis("path"), draws, len(units), data.cluster_count(), tuple(warnings))


def _resampled_paths(
    variables: Floats, resampler: Resampler, generators: Sequence[np.random.Generator]
) -> Floats:
    weights = (resampler.weights([random], np.random.Generator.integers)[0] for random in generators)
    return np.array([_paths(variables * np.sqrt(repeats)[:, None]) for repeats in weights])


def _paths(variables: Floats) -> Floats:
    """The five effects, from columns that end with the arm, the mediator and the outcome."""
    factor = triangular(variables)
    # A resample may lack a category of some covariate, which leaves the paths themselves estimable.
    kept = independent_columns(factor[:, :-1])
    if not kept[-2:].all():
        return np.full(len(_PATHS), np.nan)
    *_, arm, mediator = triangular(factor[:, [*kept, True]])[: kept.sum()]
    a, b, total = arm[-2] / arm[-3], mediator[-1] / mediator[-2], arm[-1] / arm[-3]
    return np.array([a, b, a * b, total - a * b, total])
