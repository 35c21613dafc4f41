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
    """Estimate treatment effects by regressing each later wave's score on the first wave's score and the arm.

    Args:
        scores: A frame with one row for each person, and a column for each wave in time order.
        arm: Each person's arm. It is matched to `scores` by index, as `covariates` and `cluster` are.
        control: The arm that the others are compared with. By default it is the first category of a
            categorical column, or else the value 0.
        covariates: Columns to adjust for. Numbers enter as they are, and other columns as factors.
        cluster: Each person's cluster. It makes this a mixed model with a random intercept, which is fitted
            by REML and has Satterthwaite's degrees of freedom.

    Returns:
        `Tests` with a row for each later wave and arm, and the columns of a run's table `effects`. The
        `estimate` is the arm minus the control. Its `checks` hold the tests of the assumptions.

    Examples:
        >>> scores = pd.DataFrame({"pre": [3, 5, 4, 3, 5, 4], "post": [3, 6, 3, 2, 4, 3]})
        >>> arm = pd.Series(["control"] * 3 + ["treated"] * 3)
        >>> ema.ancova(scores, arm, control="control").table[["wave", "arm", "estimate"]].round(2)
           wave      arm  estimate
        0  post  treated      -1.0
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
    """Estimate treatment effects inside the CFA, so that no factor score is treated as if it were observed.

    Args:
        fit: What `fit_cfa` returns.
        arm: Each person's arm. It is matched by index to the frame that `fit` was made from, as `covariates`
            and `cluster` are.
        control: The arm that the others are compared with. By default it is the first category of a
            categorical column, or else the value 0.
        covariates: Columns to adjust for. Numbers enter as they are, and other columns as factors.
        cluster: Each person's cluster. The standard error then comes from leaving out each cluster in turn,
            and the test is a t test. Without clusters it is a z test.

    Returns:
        `Tests` with a row for each later wave and arm, and the columns of a run's table `effects`.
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
    """Compare each arm with the control at the first wave, by a pooled-variance t test.

    Args:
        scores: A frame with one row for each person. Only its first column is used.
        arm: Each person's arm, matched to `scores` by index.
        control: The arm that the others are compared with. By default it is the first category of a
            categorical column, or else the value 0.
        cluster: Each person's cluster. It makes this a mixed model with a random intercept.

    Returns:
        `Tests` with a row for each arm, and the columns of a run's table `baseline`, such as Cohen's `d`.
    """
    first = _waves(scores, least=1)[:, 0]
    groups = Groups.of(scores.index, arm, control, None, cluster)
    return baseline_differences(first, groups).published(
        f"Baseline, against {groups.arms[0]!r}", *groups.warnings()
    )


def stability(scores: pd.DataFrame) -> Tests:
    """Correlate each later wave's scores with the first wave's.

    Args:
        scores: A frame with one row for each person, and a column for each wave in time order.

    Returns:
        `Tests` with a row for each later `wave`. It has `n`, Pearson's `r`, `p`, `ci_low` and `ci_high`.
    """
    first, *later = _waves(scores).T
    pairs = zip(scores.columns[1:], later, strict=True)
    rows = [{"wave": wave} | correlation_test(first, values) for wave, values in pairs]
    return Findings(rows).published("Stability")


def associations(change: pd.DataFrame, general: pd.Series) -> Tests:
    """Correlate changes in affect with a general change in symptoms.

    Args:
        change: A frame with one row for each person and one column for each measure, such as its last wave
            minus its first.
        general: Each person's general symptom change, matched to `change` by index.

    Returns:
        `Tests` with a row for each `measure`. It has `n`, Pearson's `r`, `p`, `ci_low` and `ci_high`.
    """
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
