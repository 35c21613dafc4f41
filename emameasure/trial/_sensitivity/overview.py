"""The sensitivity analyses beside the main estimate."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import ANY_NUMBER
from emameasure._models.mixed.multiplicity import Family
from emameasure.trial._sensitivity.comparison import PAIR
from emameasure.trial._sensitivity.pooling import estimate_table
from emameasure.trial._sensitivity.tipping import TippingPoint

_COLUMNS = ["estimate", "se", "p", "ci_low", "ci_high"]


@dataclass(frozen=True, repr=False, eq=False)
class SensitivityTable(Record):
    """Several estimates of one effect, with the main one first.

    Attributes:
        table: A row for each analysis. `row` says which row of its result was used. Then come `estimate`,
            `se`, `p`, `ci_low` and `ci_high`. `change` is the estimate minus the main one. `same_conclusion`
            is true if the interval lies on the same side of `null` as the main one, or if both include it.
        null: The value of no effect, or the margin.
        warnings: The analyses' own warnings, each under its name.
    """

    table: pd.DataFrame
    null: float
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        agreeing = self.table["same_conclusion"].iloc[1:]
        return (
            f"{agreeing.sum()} of {len(agreeing)} sensitivity analyses reach the main analysis's conclusion"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Estimates": self.table}


def sensitivity_table(
    analyses: Mapping[str, Any], *, term: Hashable | list[Hashable] = (), null: float = 0.0
) -> SensitivityTable:
    """Set the sensitivity analyses of one effect beside its main estimate.

    Each analysis keeps its own interval, so give all of them the same direction and the same adjustment.

    Args:
        analyses: Each analysis under its name, with the main one first. It can be a model, a table of
            contrasts, or the result of `analyse`, `complier_effect`, `weighted_effect` or `tipping_point`. To
            choose a row yourself, give a pair such as `(result, "as_treated")` or `(tipping, 0.5)`.
        term: The name of the effect's row, such as "armtaught". Give a list if it differs between the
            results, as in `["armtaught", "taught - control"]`. A result with one row needs none, a complier
            effect gives its `complier` row, and a tipping point gives every shift that was tried.
        null: The value that an interval is judged against. For non-inferiority, give the margin with its
            sign.

    Returns:
        The `SensitivityTable`, which `plot_sensitivity` draws.
    """
    null = ANY_NUMBER.require("null", null)
    if not isinstance(analyses, Mapping) or len(analyses) < 2:
        remedy = 'Give a dictionary, as in {"Main": model, "Imputed": pooled}.'
        raise InputError("The table needs a main analysis and at least one other.", "analyses", remedy)
    wanted, parts, warnings = term if isinstance(term, list) else [term], [], []
    families = {}
    for name, given in analyses.items():
        result, labels = (given[0], [given[1]]) if isinstance(given, tuple) else (given, None)
        rows, families[name] = _rows(name, result, labels, wanted)
        parts.append(rows)
        warnings += [f"{name}: {warning}" for warning in getattr(result, "warnings", ())]
    table = pd.concat(parts).rename_axis("analysis")
    side = np.sign(table["ci_low"] - null).clip(lower=0) + np.sign(table["ci_high"] - null).clip(upper=0)
    table = table.assign(
        change=table["estimate"] - table["estimate"].iloc[0], same_conclusion=side == side.iloc[0]
    )
    return SensitivityTable(table, null, (*_mismatches(table["row"], families), *warnings))


def _rows(
    name: str, result: Any, labels: list[Hashable] | None, wanted: list[Hashable]
) -> tuple[pd.DataFrame, Family]:
    if isinstance(result, TippingPoint):
        table = result.estimates.set_index("delta")
        shifts = [_label(name, table, labels)] if labels else [delta for delta in table.index if delta]
        names = [name] if labels else [f"{name}, shifted by {delta:+.3g}" for delta in shifts]
        rows = table.loc[shifts].assign(row=[result.term] * len(shifts))
        return rows.reindex(columns=["row", *_COLUMNS]).set_axis(names), Family.of(table) or Family()
    try:
        table = estimate_table(result)
    except InputError as error:
        raise InputError(
            error.cause, f"analysis {name!r}", "Give a model, or a table of contrasts."
        ) from None
    if "ci_low" not in table:
        df = table["df"].to_numpy() if "df" in table else np.inf
        table = table.assign(**Family().columns(table["estimate"].to_numpy(), table["se"].to_numpy(), df))
    label = _label(name, table, labels or [*wanted, "complier", *table.index[: len(table) == 1]])
    row = table.reindex(columns=_COLUMNS).iloc[list(table.index).index(label)]
    shown = f"{label}: {table.attrs[PAIR]}" if PAIR in table.attrs else label
    return pd.DataFrame([{"row": shown, **row}], [name]), Family.of(table) or Family()


def _mismatches(rows: pd.Series, families: Mapping[str, Family]) -> Iterator[str]:
    """A coefficient's name ends with the arm that a contrast's name starts with."""
    main, *others = (str(row).split(": ")[-1].split(" - ") for row in rows)
    for name, other in zip(rows.index[1:], others, strict=True):
        alike = main[0].endswith(other[0]) or other[0].endswith(main[0])
        if not alike or (
            len(main) == len(other) == 2 and not main[1].endswith(other[1]) and not other[1].endswith(main[1])
        ):
            yield (
                f"{name} may not estimate the same effect as the main analysis. Compare them in the column "
                "`row`."
            )
    kinds = {name: (own.level, "none" if own.means == 2 else own.adjust) for name, own in families.items()}
    if unlike := [name for name, kind in kinds.items() if kind != next(iter(kinds.values()))]:
        yield (
            f"The interval of {listed(unlike)} has another level or adjustment than that of the main "
            "analysis."
        )


def _label(name: str, table: pd.DataFrame, candidates: list[Hashable]) -> Hashable:
    for label in candidates:
        if list(table.index).count(label) == 1:
            return label
    raise InputError(
        f"It is not clear which row to use. The rows are {listed(table.index, limit=20)}.",
        f"analysis {name!r}",
        "Name the row in `term`, or give the analysis as a pair: (result, row).",
    )
