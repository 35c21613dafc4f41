"""Stressor-reactive scores: affect after a stressor, beyond what a person's calm affect predicts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.data_checks import aligned, numeric_columns
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._numerics.least_squares import regress


class ReactiveLines(NamedTuple):
    """Each wave's regression. Scores are person by wave, and everything may have leading axes."""

    intercept: Floats
    slope: Floats
    r: Floats
    n: Floats

    @classmethod
    def fit(cls, stressor: Floats, independent: Floats, weights: Floats | None = None) -> "ReactiveLines":
        by_wave = 1.0 if weights is None else weights[..., None, :]
        line = regress(stressor.swapaxes(-1, -2), [independent.swapaxes(-1, -2)], by_wave)
        return cls(
            line.intercept, np.where(line.df > 0, line.slopes[..., 0], np.nan), line.correlation, line.n
        )

    def residuals(self, stressor: Floats, independent: Floats) -> Floats:
        return stressor - self.intercept[..., None, :] - self.slope[..., None, :] * independent

    def columns(self) -> dict[str, Floats]:
        return self._asdict() | {"n": self.n.astype(int)}


@dataclass(frozen=True, repr=False, eq=False)
class Reactive(Record):
    """Stressor-reactive scores, which `reactive_scores` returns.

    Attributes:
        scores: The residuals, with a row for each person and a column for each wave.
        regression: Each wave's `intercept` and `slope`, the correlation `r` of the two scores, and the number
            of people `n`.
    """

    scores: pd.DataFrame
    regression: pd.DataFrame

    def _heading(self) -> str:
        return f"Stressor-reactive scores of {len(self.scores)} people"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Regression of stressor on independent scores": self.regression}


def reactive_scores(stressor: pd.DataFrame, independent: pd.DataFrame) -> Reactive:
    """Find how much higher each person's affect is after a stressor than their stressor-free affect predicts.

    At each wave, `stressor` is regressed on `independent` over everyone who has both. The scores are the
    residuals.

    Args:
        stressor: The scores from prompts with a stressor, as `CFAFit.scores` gives them. There is one row for
            each person and one column for each wave.
        independent: The scores from prompts without a stressor, with the same columns.

    Returns:
        The `Reactive` scores and the regressions behind them.
    """
    stressed = numeric_columns(stressor, name="stressor")
    matched = aligned(independent, stressor.index, name="independent")
    calm = numeric_columns(matched, list(stressor.columns), name="independent")
    lines = ReactiveLines.fit(stressed, calm)
    for wave in stressor.columns[np.isnan(lines.slope)]:
        cause = "Fewer than three people have both scores, or their independent scores are all the same."
        raise InputError(cause, f"wave {wave!r}", "Leave the wave out.")
    scores = pd.DataFrame(lines.residuals(stressed, calm), stressor.index, stressor.columns)
    return Reactive(scores, pd.DataFrame(lines.columns(), stressor.columns))
