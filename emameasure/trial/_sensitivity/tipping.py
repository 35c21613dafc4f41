"""How far from missing at random the missing outcomes would have to be to change a conclusion."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools
from emameasure._common.data_checks import is_number
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.printing import Record
from emameasure._common.setting_checks import ANY_NUMBER, one_or_several, require_choice
from emameasure.trial._sensitivity.comparison import rows_with
from emameasure.trial._sensitivity.imputation import Imputations, scope_of
from emameasure.trial._sensitivity.pooling import Analysis, Pooled, analyse_each

_DEFAULT_SDS = np.linspace(-2, 2, 9)
_ROUNDING = 1e-10
_SHOWN = ["estimate", "se", "df", "p", "ci_low", "ci_high"]


@dataclass(frozen=True, repr=False, eq=False)
class TippingPoint(Record):
    """A sensitivity analysis that shifts the imputed values.

    Attributes:
        delta: The tipping point. It is the shift nearest to 0 at which a limit of the interval meets `null`,
            or None if there is none among the shifts that were tried.
        delta_sd: The same shift in SDs of the observed outcome.
        estimates: The pooled estimate and its interval at each shift.
        term: The effect that was followed.
        null: The value that its interval was judged against.
        shifted: How many imputed values were moved.
        warnings: What you should know before you use the numbers.
    """

    delta: float | None
    delta_sd: float | None
    estimates: pd.DataFrame
    term: str | tuple[object, ...]
    null: float
    shifted: int
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        start = self.estimates.set_index("delta").loc[0.0]
        verdict = "includes" if start["ci_low"] <= self.null <= start["ci_high"] else "excludes"
        tipping = "No shift that was tried changes that."
        if self.delta is not None:
            tipping = f"That changes at a shift of {self.delta:+.3g} ({self.delta_sd:+.2f} SD)."
        return (
            f"Tipping point of {self.term}, shifting {self.shifted:,} imputed values\n"
            f"With no shift the interval {verdict} {self.null:g}. {tipping}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Pooled estimates": self.estimates}


def tipping_point(
    imputations: Imputations,
    analysis: Analysis,
    *,
    term: str | tuple[object, ...],
    outcome: str,
    shift_arm: object | None,
    shift_times: object | Sequence[object] | None = None,
    deltas: float | Sequence[float] | None = None,
    null: float = 0.0,
) -> TippingPoint:
    """Find how much better or worse the missing outcomes would have to be to change a conclusion.

    A shift, called delta, is added to one arm's imputed values, and the analysis is pooled again.

    Args:
        imputations: The result of `impute`.
        analysis: A formula or a function, as for `Imputations.analyse`.
        term: The row of the pooled estimates to follow, such as "armtaught".
        outcome: The column whose imputed values are shifted.
        shift_arm: The arm in which to shift them, or None for every arm.
        shift_times: For long data, the time or times to shift. Usually these are the ones after baseline.
        deltas: The shift or shifts to try, in the outcome's units. By default they reach 2 SDs either way.
            The tipping point is searched for between them and 0.
        null: The value that the interval is judged against. For non-inferiority, give the margin with its
            sign.

    Returns:
        The `TippingPoint`.
    """
    null = ANY_NUMBER.require("null", null)
    rows = _rows_to_shift(imputations, outcome, shift_arm, shift_times)
    sd = float(imputations.completed[0][outcome][~imputations.imputed[outcome].to_numpy()].std())
    given = _DEFAULT_SDS * sd if deltas is None else one_or_several("deltas", deltas)
    grid = sorted({0.0, *(ANY_NUMBER.require("deltas", delta) for delta in given)})

    @cache
    def pooled(delta: float) -> Pooled:
        frames = [frame.copy() for frame in imputations.completed]
        for frame in frames:
            frame[outcome] += delta * rows
        return analyse_each(frames, analysis, scope_of(imputations), imputations.warnings)

    terms = pooled(0.0).estimates.index
    if term not in list(terms):
        raise InputError(f"The analysis has no term {term!r}.", "term", suggestion(term, terms))

    def result(delta: float) -> pd.Series:
        return pooled(delta).estimates.filter(_SHOWN).iloc[list(terms).index(term)]

    table = pd.DataFrame([{"delta": delta, **result(delta)} for delta in grid])
    table.attrs = pooled(0.0).estimates.attrs
    _require_movement([pooled(delta) for delta in grid], outcome)
    tipping = min(_crossings(result, grid, null), key=abs, default=None)
    in_sds = None if tipping is None else tipping / sd
    return TippingPoint(tipping, in_sds, table, term, null, int(rows.sum()), pooled(0.0).warnings)


def _rows_to_shift(imputations: Imputations, outcome: str, arm: object | None, times: object | None) -> Bools:
    require_choice("imputed column", outcome, imputations.imputed.columns)
    frame, scope = imputations.completed[0], scope_of(imputations)
    if not is_number(frame[outcome]) or frame[outcome].nunique() <= 2:
        raise InputError(
            f"{outcome!r} is categorical, so it cannot be shifted.", "outcome", "Name a numeric outcome."
        )
    rows = imputations.imputed[outcome].to_numpy()
    if arm is not None:
        if scope.arm is None:
            raise InputError("These imputations know no arm.", "shift_arm", "Give `arm` to `impute`.")
        rows = rows & rows_with(frame[scope.arm], arm, "shift_arm")
    if scope.time is not None:
        rows = rows & _at_times(frame[scope.time], times)
    elif times is not None:
        raise InputError("These imputations are not of long data.", "shift_times", "Leave it out.")
    if not rows.any():
        raise InputError(
            f"No value of {outcome!r} was imputed there, so there is nothing to shift.",
            "shift_arm",
            "Shift another arm or outcome.",
        )
    return rows


def _at_times(column: pd.Series, times: object | None) -> Bools:
    if times is None:
        raise InputError(
            "Long data need the times to shift, as shifting baselines too can cancel the shift.",
            "shift_times",
            f"Name those after baseline, among {listed(column.unique())}.",
        )
    chosen = [rows_with(column, time, "shift_times") for time in one_or_several("shift_times", times)]
    return np.asarray(np.any(chosen, axis=0))


def _require_movement(results: Sequence[Pooled], outcome: str) -> None:
    """Without this, an analysis that never reads the shifted values would pass for a robust one."""
    values = np.array([result.estimates[["estimate", "se"]] for result in results])
    if len(results) > 1 and (np.ptp(values, axis=0) <= _ROUNDING * values[0, :, 1:]).all():
        raise InputError(
            f"Shifting {outcome!r} changes no estimate, so nothing could tip. The analysis does not use "
            "the shifted values, or uses a column that was computed before the imputation.",
            "analysis",
            "Compute such a column in the analysis, as in I(post - pre) ~ arm, or shift what it does use.",
        )


def _crossings(result: Callable[[float], pd.Series], grid: list[float], null: float) -> list[float]:
    """Each limit is followed on its own, because one step can carry the whole interval across the null."""
    from scipy.optimize import brentq

    def gap(delta: float, limit: str) -> float:
        return result(delta)[limit] - null

    return [
        brentq(gap, low, high, args=(limit,), xtol=1e-6 * (high - low))
        for limit in ("ci_low", "ci_high")
        for low, high in pairwise(grid)
        if gap(low, limit) * gap(high, limit) <= 0
    ]
