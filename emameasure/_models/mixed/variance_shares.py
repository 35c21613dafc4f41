"""Intraclass correlations and R-squared: shares of the variance, of linear and logistic models alike.

A model's *variances* are the entries of each random term's covariance in turn, and last the residual
variance. The mean variance of any set of rows is a weighted sum of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, suggestion
from emameasure._models.mixed.design import Design
from emameasure._models.mixed.structure import Grouping, parent_codes


class Shares(NamedTuple):
    """Weights on the variances, for each row of the table of ICCs."""

    index: pd.Index
    parts: Floats  # the grouping's own, and with the groupings that contain it
    total: Floats

    def __call__(self, variances: Floats) -> Floats:
        return self.parts @ variances / (self.total @ variances)

    def table(
        self, variances: Floats, limits: tuple[Floats, Floats] | None = None, **more: int
    ) -> pd.DataFrame:
        icc, cumulative = self(variances)
        if limits is None:
            return pd.DataFrame({"icc": icc, "cumulative": cumulative}, self.index)
        low, high = limits
        columns = {"icc": icc, "ci_low": low[0], "ci_high": high[0], "cumulative": cumulative}
        return pd.DataFrame(
            columns | {"cumulative_low": low[1], "cumulative_high": high[1]} | more, self.index
        )


def icc_shares(design: Design, row_weights: Floats | None, by: str | None = None) -> Shares:
    """A grouping's ICC concerns only the rows that it applies to."""
    keys, parts, totals = [], [], []
    for level, members in _subgroups(design, by):
        for grouping, applies in distinct_groupings(design):
            if (rows := members & applies).any():
                by_term = mean_variance_weights(design, rows, row_weights)
                own = [part.grouping.name == grouping.name for part in design.random]
                shared = [
                    parent_codes(grouping, part.grouping, rows & part.applies) is not None
                    for part in design.random
                ]
                keys.append((level, grouping.name))
                parts.append(np.array([own, shared], float) @ by_term[:-1])
                totals.append(by_term.sum(axis=0))
    index = pd.MultiIndex.from_tuples(keys, names=[by, "group"])
    return Shares(index if by else index.droplevel(0), np.stack(parts, axis=1), np.array(totals))


def r_squared(design: Design, fixed: Floats, variances: Floats, row_weights: Floats | None) -> pd.Series:
    """Nakagawa and Schielzeth's, with Johnson's mean over the rows for random slopes. `fixed` is by row."""
    *random, residual = mean_variance_weights(design, np.ones(len(fixed), bool), row_weights) @ variances
    explained = np.cumsum([fixed.var(ddof=1), sum(random)])
    return pd.Series(explained / (explained[1] + residual), ["marginal", "conditional"], name="r_squared")


def distinct_groupings(design: Design) -> list[tuple[Grouping, Bools]]:
    """Each grouping once, with the rows that any of its terms applies to."""
    found: dict[str, tuple[Grouping, Bools]] = {}
    for part in design.random:
        _, earlier = found.get(part.grouping.name, (None, False))
        found[part.grouping.name] = part.grouping, part.applies | earlier
    return list(found.values())


def mean_variance_weights(design: Design, rows: Bools, row_weights: Floats | None) -> Floats:
    """For each term and last the residual: the weights that give its mean variance in these rows."""
    own = [part.matrix.columns[:, rows] for part in design.random]
    moments = [(columns @ columns.T).ravel() / rows.sum() for columns in own]
    residual = 1.0 if row_weights is None else np.mean(1 / row_weights[rows])
    return block_diag(*moments, residual)


def _subgroups(design: Design, by: str | None) -> Iterator[tuple[str, Bools]]:
    if by is None:
        yield "", np.ones(np.count_nonzero(design.complete), bool)
        return
    if by not in design.evaluator.columns:
        raise InputError(f"{by!r} is not in the formula.", "by", suggestion(by, design.evaluator.columns))
    factor = design.evaluator.factor(by).compact()
    yield from ((level, factor.codes == code) for code, level in enumerate(factor.levels))
