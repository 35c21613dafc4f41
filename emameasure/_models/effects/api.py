"""The tests as functions of data frames. `scores` has one row a person and a column for each wave."""

from collections.abc import Hashable

import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import aligned_column, numeric_columns
from emameasure._common.errors import InputError
from emameasure._models.cfa.fit import CFAFit, fitted_of
from emameasure._models.effects.findings import Findings, Tests
from emameasure._models.effects.groups import Groups
from emameasure._models.effects.latent import latent_effects
from emameasure._models.effects.observed import baseline_differences, correlation_test, regressed_change


def ancova(
    scores: pd.DataFrame,
    arm: pd.Series,
    *,
    control: Hashable | None = None,
    covariates: pd.DataFrame | None = None,
    cluster: pd.Series | None = None,
) -> Tests:
    """Regress each later wave's score on the first wave's, the arm and any covariates.

    Args:
        scores: One row a person, and a column for each wave in time order.
        arm: Each person's arm, matched to `scores` by index, as `covariates` and `cluster` are.
        control: The arm that the others are compared with. A Categorical's first category, or 0, by default.
        covariates: Numeric columns enter as they are, and others as factors.
        cluster: Makes it a mixed model with a random intercept (REML, Satterthwaite's degrees of freedom).
    """
    values = _waves(scores)
    groups = Groups.of(scores.index, arm, control, covariates, cluster)
    found = regressed_change(values, list(scores.columns), groups, checks=True)
    return found.published(f"Regressed change, against {groups.arms[0]!r}", *groups.warnings())


def latent_ancova(
    fit: CFAFit,
    arm: pd.Series,
    *,
    control: Hashable | None = None,
    covariates: pd.DataFrame | None = None,
    cluster: pd.Series | None = None,
) -> Tests:
    """Refit a CFA with the ANCOVA inside it, so that no scores are treated as data.

    The arguments are those of `ancova`, matched by index to the frame that `fit` was made from. The test is
    a z test; with `cluster`, a t test whose standard error comes from leaving out each cluster in turn.
    """
    if not isinstance(fit, CFAFit):
        raise InputError(
            f"Got a {type(fit).__name__}, not a fitted CFA.", "fit", "Pass what fit_cfa returns."
        )
    groups = Groups.of(fitted_of(fit).index, arm, control, covariates, cluster)
    return latent_effects(fitted_of(fit), groups).published(
        f"Latent ANCOVA, against {groups.arms[0]!r}", *groups.warnings()
    )


def baseline_tests(
    scores: pd.DataFrame, arm: pd.Series, *, control: Hashable | None = None, cluster: pd.Series | None = None
) -> Tests:
    """Compare each arm with the control on the first column of `scores`: pooled-variance t and Cohen's d."""
    first = _waves(scores, least=1)[:, 0]
    groups = Groups.of(scores.index, arm, control, None, cluster)
    return baseline_differences(first, groups).published(
        f"Baseline, against {groups.arms[0]!r}", *groups.warnings()
    )


def stability(scores: pd.DataFrame) -> Tests:
    """Correlate each later wave's scores with the first wave's."""
    first, *later = _waves(scores).T
    pairs = zip(scores.columns[1:], later, strict=True)
    rows = [{"wave": wave} | correlation_test(first, values) for wave, values in pairs]
    return Findings(rows).published("Stability")


def associations(change: pd.DataFrame, general: pd.Series) -> Tests:
    """Correlate each column of `change`, such as a measure's last wave minus its first, with `general`."""
    values = numeric_columns(change, name="change")
    score = numeric_columns(aligned_column(general, change.index, name="general").to_frame(), name="general")[
        :, 0
    ]
    rows = [
        {"measure": name} | correlation_test(column, score)
        for name, column in zip(change, values.T, strict=True)
    ]
    return Findings(rows).published("Associations")


def _waves(scores: pd.DataFrame, least: int = 2) -> Floats:
    values = numeric_columns(scores, name="scores")
    if values.shape[1] < least:
        raise InputError("There are too few waves.", "scores", "Give a column for each wave, in time order.")
    return values
