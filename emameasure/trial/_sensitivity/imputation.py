"""Multiple imputation by chained equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import as_names, require_columns, require_complete, require_observed
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_whole
from emameasure._numerics.distributions import two_sided_p
from emameasure._numerics.replicates import run_batches
from emameasure.trial._sensitivity.chained_equations import Chain, Equations, Variable
from emameasure.trial._sensitivity.imputation_scope import Scope
from emameasure.trial._sensitivity.pooling import Analysis, Pooled, analyse_each
from emameasure.trial._sensitivity.reshaping import Layout, has_time_order, long_layout, wide_layout

_DRIFT_P = 0.001


@dataclass(frozen=True, repr=False, eq=False)
class Imputations(Record):
    """Completed copies of the data.

    `completed` holds the frames, and `imputed` is True in the cells that were filled. `variables` has each
    variable's count of missing values and its model. `trace` has the mean of the imputed values by
    variable, imputation and iteration.
    """

    completed: tuple[pd.DataFrame, ...]
    imputed: pd.DataFrame
    variables: pd.DataFrame
    trace: pd.DataFrame
    warnings: tuple[str, ...]
    _scope: Scope

    def analyse(self, analysis: Analysis) -> Pooled:
        """Analyse each completed frame, and pool the results by Rubin's rules.

        `analysis` is a formula for `lmer`, which is fitted by least squares if it has no random term, or a
        function from a frame to anything that `pool` accepts. A formula, or a model that the function
        returns, gets a warning if it uses columns or groupings that the imputation did not.
        """
        return analyse_each(self.completed, analysis, self._scope, self.warnings)

    def _heading(self) -> str:
        return f"{len(self.completed)} imputations of {len(self.imputed):,} rows"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Variables, in the order of imputation": self.variables}


def scope_of(imputations: Imputations) -> Scope:
    return imputations._scope


def impute(
    frame: pd.DataFrame,
    outcomes: Sequence[str | Sequence[str]],
    *,
    arm: str | None = None,
    covariates: str | Sequence[str] = (),
    cluster: str | None = None,
    person: str | None = None,
    time: str | None = None,
    imputations: int = 20,
    iterations: int = 10,
    by_arm: bool = False,
    use_later: bool = True,
    seed: int = 0,
    jobs: int | None = None,
) -> Imputations:
    """Impute the missing `outcomes` and `covariates` several times, each from the others and the `arm`.

    With one row a person, list `outcomes` in time order, with a list for a wave that has several:
    `["pre", ["mid", "mid_sleep"], "post"]`. With one row a person and time, name `person` and `time`;
    `covariates` then have one value a person, and rows are added for the times that a person missed.

    Numbers are drawn from normal regressions. Text, categories and columns with two values are drawn from
    logistic ones. The arm is a category, even if coded as numbers. With a `cluster`, each regression has a
    random intercept, and the predictors' cluster means. Variables are visited in time order;
    `use_later=False` also keeps later waves from predicting earlier ones. `by_arm=True` imputes each arm on
    its own, which an analysis with arm-by-covariate interactions needs.
    """
    if isinstance(imputations, Integral) and int(imputations) < 2:
        raise InputError(
            f"Rubin's rules need at least two imputations, not {imputations}.",
            "imputations",
            "Ask for 20, or as many as the percentage of incomplete rows.",
        )
    require_whole("iterations", iterations, least=1)
    if by_arm and arm is None:
        raise InputError("Imputing by arm needs the arm.", "arm", "Name the column that holds it.")
    waves = [[*([] if arm is None else [arm]), *as_names(covariates)]]
    waves += [as_names(wave) for wave in ([outcomes] if isinstance(outcomes, str) else outcomes)]
    layout = _layout(frame, waves, arm, cluster, person, time)
    if time is not None and not use_later and not has_time_order(frame[time]):
        raise InputError(
            "The order of the times is unknown.",
            f"column {time!r}",
            "Make it numeric, or an ordered categorical.",
        )
    require_complete(layout.data, [arm, cluster], "Fill it in: arms and clusters cannot be imputed.")
    equations = _equations(layout, arm, cluster, by_arm, use_later, iterations)
    batches = run_batches(equations.run, imputations, seed=seed, batch_size=1, jobs=jobs, progress="Imputing")
    chains = [chain for batch in batches for chain in batch]
    warnings = _warnings(equations, chains)
    if added := len(layout.data) - len(frame):
        warnings.append(f"{added} rows were added for the times at which people had none.")
    return Imputations(
        tuple(layout.completed(chain.values) for chain in chains),
        layout.data[list(layout.levels)].isna(),
        _variable_table(layout, equations),
        _trace(equations, chains),
        tuple(warnings),
        Scope(tuple(layout.levels), arm, cluster, person, time),
    )


def _layout(
    frame: pd.DataFrame,
    waves: list[list[str]],
    arm: str | None,
    cluster: str | None,
    person: str | None,
    time: str | None,
) -> Layout:
    """`waves` starts with the columns that have one value a person."""
    outcomes = [name for wave in waves[1:] for name in wave]
    if not outcomes:
        raise InputError("There is no outcome to impute.", "outcomes", "Name at least one column.")
    require_columns(frame, [*waves[0], *outcomes, cluster, person, time])
    require_observed(frame, [*waves[0], *outcomes])
    if person is not None and time is not None:
        return long_layout(frame, person, time, waves[0], outcomes, arm, cluster)
    if person is not None or time is not None:
        raise InputError(
            "Long data need both `person` and `time`.",
            "person, time",
            "Name both, or neither for one row a person.",
        )
    return wide_layout(frame, waves, arm)


def _equations(
    layout: Layout, arm: str | None, cluster: str | None, by_arm: bool, use_later: bool, iterations: int
) -> Equations:
    values = layout.values()
    clusters = None if cluster is None else layout.per_person(cluster)
    everyone = np.ones(len(values), dtype=bool)
    arms = [everyone] if arm is None else [values[:, 0] == code for code in np.unique(values[:, 0])]
    variables = []
    for source, column in zip(layout.sources, values.T, strict=True):
        _require_in_every_arm(source.label, column, arms)
        # An outcome that happens to agree within clusters is still each person's own.
        of_cluster = clusters is not None and source.wave == 0 and _is_of_cluster(column, clusters)
        if of_cluster:
            column[:] = pd.Series(column).groupby(clusters).transform("first")
        variables.append(
            Variable(source.label, source.wave, len(layout.levels[source.column] or ()), of_cluster)
        )
    return Equations(values, variables, clusters, arms if by_arm else [everyone], use_later, iterations)


def _require_in_every_arm(label: str, values: Floats, arms: list[Bools]) -> None:
    if any(np.isnan(values[members]).all() for members in arms):
        where = "" if np.isnan(values).all() else " in one of the arms"
        raise InputError(
            f"{label!r} has no observed value{where}, so it cannot be imputed.",
            f"column {label!r}",
            "Leave it out.",
        )


def _is_of_cluster(values: Floats, clusters: Ints) -> bool:
    by_cluster = pd.Series(values).groupby(clusters)
    return bool(by_cluster.nunique().max() == 1 and by_cluster.count().max() > 1 and np.nanstd(values) > 0)


def _variable_table(layout: Layout, equations: Equations) -> pd.DataFrame:
    missing = np.isnan(layout.values()).sum(axis=0)
    models = []
    for variable, count in zip(equations.variables, missing, strict=True):
        level = (
            ""
            if equations.clusters is None
            else ", one value a cluster"
            if variable.of_cluster
            else ", random intercept"
        )
        models.append(("logistic" if variable.levels else "normal") + level if count else "complete")
    labels = pd.Index([variable.label for variable in equations.variables], name="variable")
    return pd.DataFrame(
        {"missing": missing, "share": missing / len(equations.values), "model": models}, labels
    )


def _trace(equations: Equations, chains: list[Chain]) -> pd.DataFrame:
    means = np.array([chain.means for chain in chains]).transpose(2, 0, 1)
    levels = [
        [v.label for v in equations.variables],
        range(1, len(chains) + 1),
        range(1, equations.iterations + 1),
    ]
    index = pd.MultiIndex.from_product(levels, names=["variable", "imputation", "iteration"])
    return pd.Series(means.ravel(), index, name="mean").dropna().reset_index()


def _warnings(equations: Equations, chains: list[Chain]) -> list[str]:
    warnings = []
    for position in np.flatnonzero(np.isnan(equations.values).any(axis=0)).tolist():
        label = equations.variables[position].label
        if any(np.nanstd(equations.values[group, position]) == 0 for group in equations.groups):
            warnings.append(
                f"All observed values of {label!r} are the same, overall or in an arm, "
                "so the imputed ones are too."
            )
        if any(position in chain.extrapolated for chain in chains):
            warnings.append(
                f"{label!r} is never observed in some category or combination of its predictors, "
                "whose effect on it was taken as 0."
            )
        if any(position in chain.short_of_means for chain in chains):
            warnings.append(
                f"Too few clusters have {label!r} to impute it from the cluster means of all its predictors. "
                "Some slopes were taken to be the same within and between clusters, which can bias "
                "the results if whole clusters are missing."
            )
        drift = np.array([c.means[-1, position] - c.means[(len(c.means) - 1) // 2, position] for c in chains])
        se = drift.std(ddof=1) / np.sqrt(len(drift))
        if se > 0 and two_sided_p(drift.mean() / se, len(drift) - 1) < _DRIFT_P:
            warnings.append(f"The imputed values of {label!r} were still drifting. Use more iterations.")
    return warnings
