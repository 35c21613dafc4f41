"""Likelihood-ratio tests between mixed models."""

from itertools import pairwise

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, warn_of
from emameasure._models.mixed.basis import orthonormalise
from emameasure._models.mixed.design import Design, RandomPart
from emameasure._models.mixed.fixed_effects import fixed_part_of, likelihood_of
from emameasure._models.mixed.linear import LinearMixedModel
from emameasure._models.mixed.logistic import LogisticMixedModel
from emameasure._models.mixed.structure import parent_codes
from emameasure._numerics.distributions import chi_square_p


def compare(*models: LinearMixedModel | LogisticMixedModel) -> pd.DataFrame:
    """Compare models of the same rows by likelihood-ratio tests, AIC and BIC, as R's `anova` does.

    Models that were fitted by REML are fitted again by maximum likelihood. A test of whether a variance is
    zero is conservative: its p-value is up to twice as large as it should be.

    Args:
        *models: Two or more results of `lmer`, or of `glmer`.

    Returns:
        A row for each model, from the fewest `parameters` to the most, with `aic`, `bic` and `loglik`. The
        columns `chisq`, `df` and `p` test it against the row above. They are missing unless its fixed effects
        include that row's.

    Examples:
        >>> prompts = ema.simulate(seed=1).prompts.dropna()
        >>> small = trial.lmer("sad ~ 1 + (1 | id)", prompts)
        >>> large = trial.lmer("sad ~ stressor + (1 | id)", prompts)
        >>> trial.compare(small, large)[["chisq", "df"]].round(1)
                                   chisq   df
        model
        sad ~ 1 + (1 | id)           NaN  NaN
        sad ~ stressor + (1 | id)   88.4  1.0
    """
    kinds = {type(model) for model in models}
    if len(models) < 2 or kinds not in ({LinearMixedModel}, {LogisticMixedModel}):
        raise InputError(
            "The comparison needs two or more models of one kind.",
            "models",
            "Give results of lmer, or of glmer, as in compare(small, large).",
        )
    found = sorted(((likelihood_of(model), model) for model in models), key=lambda pair: pair[0].parameters)
    loglik, size = np.array([likelihood[:2] for likelihood, _ in found]).T
    chisq, df = np.maximum(2 * np.diff(loglik, prepend=np.nan), 0), np.diff(size, prepend=np.nan)
    notes = [
        f"{model.formula} did not converge, so do not trust its row."
        for own, model in found
        if not own.converged
    ]
    for row, ((narrow, small), (wide, large)) in enumerate(pairwise(found), start=1):
        inner, outer = fixed_part_of(small).design, fixed_part_of(large).design
        _require_same_data(inner, outer, narrow.outcome, wide.outcome)
        if not _spans(outer.fixed.columns, inner.fixed.columns):
            chisq[row] = df[row] = np.nan
            notes.append(
                f"{small.formula} is not a special case of {large.formula}, so there is no test between "
                "them. Compare their AIC or BIC."
            )
        elif not all(any(_contains(wider, part) for wider in outer.random) for part in inner.random):
            notes.append(
                f"{large.formula} does not have every random term of {small.formula}. The test is valid "
                "only if the smaller model is a special case of the larger."
            )
    columns = {"parameters": size.astype(int), "aic": 2 * size - 2 * loglik}
    columns |= {"bic": np.log(models[0].n) * size - 2 * loglik, "loglik": loglik}
    warn_of(notes)
    index = pd.Index([model.formula for _, model in found], name="model")
    return pd.DataFrame(columns | {"chisq": chisq, "df": df, "p": chi_square_p(chisq, df)}, index)


def _require_same_data(first: Design, second: Design, outcome: Floats, other: Floats) -> None:
    place = f"{first.formula.text} and {second.formula.text}"
    if outcome.shape != other.shape:
        raise InputError(
            f"The models were fitted to different rows: {outcome.shape[1]:,} and {other.shape[1]:,}.",
            place,
            "Fit both to the rows that have every variable, as in data.dropna(subset=[...]).",
        )
    if not np.array_equal(outcome, other):
        raise InputError(
            "The models were fitted to different rows, outcomes or weights.",
            place,
            "Fit both to the same data frame, with the same outcome and weights.",
        )


def _spans(wide: Floats, narrow: Floats) -> bool:
    return not orthonormalise(np.concatenate([wide, narrow])).kept[len(wide) :].any()


def _contains(wide: RandomPart, narrow: RandomPart) -> bool:
    pair = wide.grouping, narrow.grouping
    same_groups = parent_codes(*pair) is not None and parent_codes(*pair[::-1]) is not None
    return same_groups and _spans(wide.matrix.columns, narrow.matrix.columns)
