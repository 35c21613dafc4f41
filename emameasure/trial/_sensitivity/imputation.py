"""Multiple imputation by chained equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import (
    as_names,
    numbers,
    require_columns,
    require_complete,
    require_observed,
)
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice, require_whole
from emameasure._numerics.distributions import two_sided_p
from emameasure._numerics.replicates import run_batches
from emameasure.trial._sensitivity.chained_equations import Chain, Equations, Variable
from emameasure.trial._sensitivity.imputation_scope import Scope
from emameasure.trial._sensitivity.pooling import Analysis, Pooled, analyse_each
from emameasure.trial._sensitivity.reshaping import Layout, has_time_order, long_layout, wide_layout
from emameasure.trial._sensitivity.weighting import response_weights

_DRIFT_P = 0.001


@dataclass(frozen=True, repr=False, eq=False)
class Imputations(Record):
    """Completed copies of the data, which `impute` returns.

    Attributes:
        completed: The data frames, one for each imputation.
        imputed: A table that is true in the cells that were filled in.
        variables: Each variable's count and share of missing values, and the model that filled them in.
        trace: The mean of the imputed values, by variable, imputation and iteration.
        warnings: What you should know before you use the imputations.
    """

    completed: tuple[pd.DataFrame, ...]
    imputed: pd.DataFrame
    variables: pd.DataFrame
    trace: pd.DataFrame
    warnings: tuple[str, ...]
    _scope: Scope

    def analyse(self, analysis: Analysis) -> Pooled:
        """Analyse each completed data frame, and pool the results by Rubin's rules.

        The result warns if a model uses columns or groupings that the imputation did not.

        Args:
            analysis: A formula for `lmer`, which is fitted by least squares if it has no random term. Or a
                function that takes one data frame and returns anything that `pool` accepts.

        Returns:
            The `Pooled` estimates.
        """
        return analyse_each(self.completed, analysis, self._scope, self.warnings)

    def with_response_weights(
        self,
        outcome: str,
        *,
        predictors: str | Sequence[str],
        trim: float | None = None,
        name: str = "weight",
    ) -> "Imputations":
        """Weight for the missing values of an outcome, instead of imputing them.

        In each completed frame the outcome gets its missing values back, and the rows that have it get
        weights from `response_weights`. So the predictors of response may be columns that were imputed.

        Args:
            outcome: The column whose missing values the weights make up for.
            predictors: The columns that predict whether a row has the outcome. Include the arm.
            trim: A quantile, such as 0.99, at which to cap the weights.
            name: The name of the new column of weights.

        Returns:
            New `Imputations`, to analyse with `weighted_effect`.
        """
        require_columns(self.completed[0], [outcome])
        if name in self.completed[0]:
            raise InputError(f"There is already a column {name!r}.", "name", "Choose another name.")
        absent = self.imputed[outcome].to_numpy() if outcome in self.imputed else None
        frames, warnings = [], list(self.warnings)
        for frame in self.completed:
            frame = frame if absent is None else frame.assign(**{outcome: frame[outcome].mask(absent)})
            weights = response_weights(frame, outcome, predictors=predictors, trim=trim)
            frames.append(frame.assign(**{name: weights.weights.to_numpy()}))
            warnings += weights.warnings
        imputed = self.imputed.drop(columns=outcome, errors="ignore")
        variables = self.variables.copy()
        variables.loc[variables.index == outcome, "model"] = f"not filled in, but weighted by {name!r}"
        scope = self._scope._replace(weights=name)
        return Imputations(
            tuple(frames), imputed, variables, self.trace, tuple(dict.fromkeys(warnings)), scope
        )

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
    auxiliary: str | Sequence[str] = (),
    method: str | Mapping[str, str] = "auto",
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
    """Fill in missing values several times by chained equations, each variable from all the others.

    Text, categories and columns with two values are drawn from logistic regressions. Other numbers come from
    a linear regression, in the way that `method` chooses.

    Args:
        frame: A row for each person, or with `person` and `time` a row for each person and time.
        outcomes: The columns to impute, in time order. A wave that has several is a list, as in
            `["pre", ["mid", "mid_sleep"], "post"]`.
        arm: The column of arms. It is a category, even if it is coded as numbers.
        covariates: Columns with one value for each person. They are imputed too.
        auxiliary: Columns that help to predict, but keep their own missing values in the completed data. One
            may be blank in a whole arm, such as the sessions that a pupil attended.
        method: "matching" is predictive mean matching, which gives a value that someone similar really had.
            "normal" draws from a normal distribution, so a value can fall outside the scale. "auto" matches
            whole numbers, such as counts and items, and draws the others. A dictionary chooses by column.
        cluster: The column of clusters. Each regression then has a random intercept, and the cluster means of
            its predictors.
        person: For long data, the column of people. Rows are added for the times that a person missed.
        time: For long data, the column of times.
        imputations: How many completed data sets to make.
        iterations: How often each imputation goes through all the variables.
        by_arm: True imputes each arm on its own. An analysis with arm-by-covariate interactions needs that.
        use_later: False keeps later waves from predicting earlier ones.
        seed: The same seed gives the same imputations.
        jobs: How many cores to use; -1 uses all of them. It does not change the numbers.

    Returns:
        The `Imputations`, whose `analyse` fits a model to each and pools the results.

    Examples:
        >>> people = ema.simulate(seed=1).symptoms
        >>> imputations = trial.impute(people, ["worry_pre", "worry_post"], imputations=5)
        >>> pooled = imputations.analyse("worry_post ~ worry_pre")
        >>> list(pooled.estimates.index)
        ['(Intercept)', 'worry_pre']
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
    helpers = as_names(auxiliary)
    layout = _layout(frame, waves, helpers, arm, cluster, person, time)
    if time is not None and not use_later and not has_time_order(frame[time]):
        raise InputError(
            "The order of the times is unknown.",
            f"column {time!r}",
            "Make it numeric, or an ordered categorical.",
        )
    require_complete(
        layout.data,
        [arm, cluster],
        "Fill it in: arms and clusters cannot be imputed. If only some arms have groups, name a level that "
        "everyone has.",
    )
    equations = _equations(
        layout, _matched(layout, method), helpers, arm, cluster, by_arm, use_later, iterations
    )
    batches = run_batches(equations.run, imputations, seed=seed, batch_size=1, jobs=jobs, progress="Imputing")
    chains = [chain for batch in batches for chain in batch]
    warnings = _warnings(equations, chains)
    if added := len(layout.data) - len(frame):
        warnings.append(f"{added} rows were added for the times at which people had none.")
    return Imputations(
        tuple(layout.completed(chain.values, helpers) for chain in chains),
        layout.data[[name for name in layout.levels if name not in helpers]].isna(),
        _variable_table(layout, equations, helpers),
        _trace(equations, chains),
        tuple(warnings),
        Scope(tuple(layout.levels), arm, cluster, person, time),
    )


def _layout(
    frame: pd.DataFrame,
    waves: list[list[str]],
    auxiliary: list[str],
    arm: str | None,
    cluster: str | None,
    person: str | None,
    time: str | None,
) -> Layout:
    """`waves` starts with the columns that have one value a person."""
    outcomes = [name for wave in waves[1:] for name in wave]
    if not outcomes:
        raise InputError("There is no outcome to impute.", "outcomes", "Name at least one column.")
    require_columns(frame, [*waves[0], *outcomes, *auxiliary, cluster, person, time])
    require_observed(frame, [*waves[0], *outcomes, *auxiliary])
    if person is not None and time is not None:
        varying = [name for name in auxiliary if frame.groupby(person)[name].nunique().max() > 1]
        constants = [*waves[0], *(name for name in auxiliary if name not in varying)]
        return long_layout(frame, person, time, constants, [*outcomes, *varying], arm, cluster)
    if person is not None or time is not None:
        raise InputError(
            "Long data need both `person` and `time`.",
            "person, time",
            "Name both, or neither for one row a person.",
        )
    return wide_layout(frame, [[*waves[0], *auxiliary], *waves[1:]], arm)


def _matched(layout: Layout, method: str | Mapping[str, str]) -> set[str]:
    """The columns of numbers that are imputed by matching."""
    chosen = method if isinstance(method, Mapping) else dict.fromkeys(layout.levels, method)
    for name, own in chosen.items():
        require_choice("imputed column", name, layout.levels)
        require_choice("method", own, ("auto", "matching", "normal"))
    whole = {
        name: (numbers(layout.data[name].dropna()) % 1 == 0).all()
        for name, levels in layout.levels.items()
        if levels is None
    }
    return {
        name
        for name in whole
        if (own := chosen.get(name, "auto")) == "matching" or (own == "auto" and whole[name])
    }


def _equations(
    layout: Layout,
    matched: set[str],
    auxiliary: list[str],
    arm: str | None,
    cluster: str | None,
    by_arm: bool,
    use_later: bool,
    iterations: int,
) -> Equations:
    values = layout.values()
    clusters = None if cluster is None else layout.per_person(cluster)
    everyone = np.ones(len(values), dtype=bool)
    arms = [everyone] if arm is None else [values[:, 0] == code for code in np.unique(values[:, 0])]
    variables = []
    for source, column in zip(layout.sources, values.T, strict=True):
        for members in arms if source.column in auxiliary else ():
            if np.isnan(column[members]).all():
                column[members] = 0  # any constant will do, because each arm has its own mean
        _require_in_every_arm(source.label, column, arms)
        # An outcome that happens to agree within clusters is still each person's own.
        of_cluster = clusters is not None and source.wave == 0 and _is_of_cluster(column, clusters)
        if of_cluster:
            column[:] = pd.Series(column).groupby(clusters).transform("first")
        levels = len(layout.levels[source.column] or ())
        variables.append(Variable(source.label, source.wave, levels, of_cluster, source.column in matched))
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


def _variable_table(layout: Layout, equations: Equations, auxiliary: list[str]) -> pd.DataFrame:
    missing = np.isnan(layout.values()).sum(axis=0)
    models = []
    for source, variable, count in zip(layout.sources, equations.variables, missing, strict=True):
        level = (
            ""
            if equations.clusters is None
            else ", one value a cluster"
            if variable.of_cluster
            else ", random intercept"
        )
        model = ("logistic" if variable.levels else "matching" if variable.matched else "normal") + level
        models.append("complete" if not count else "predicts only" if source.column in auxiliary else model)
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
        observed = equations.values[:, position]
        lowest = min(chain.values[:, position].min() for chain in chains)
        if lowest < 0 <= np.nanmin(observed):
            warnings.append(
                f"Some imputed values of {label!r} are negative, and no observed one is. If that cannot be, "
                'use method="matching".'
            )
        drift = np.array([c.means[-1, position] - c.means[(len(c.means) - 1) // 2, position] for c in chains])
        se = drift.std(ddof=1) / np.sqrt(len(drift))
        if se > 0 and two_sided_p(drift.mean() / se, len(drift) - 1) < _DRIFT_P:
            warnings.append(f"The imputed values of {label!r} were still drifting. Use more iterations.")
    return warnings
