"""A power formula solved for its one unknown, and the curve through that solution."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import (
    ANY_NUMBER,
    POSITIVE,
    PROBABILITY,
    SHARE,
    Range,
    one_or_several,
    require_choice,
)

Settings = Mapping[str, Any]

_MOST = 1e9
_NEARLY_ONE = 1 - 1e-9
_CURVE_POINTS = 41


class _OutOfReachError(InputError):
    """The settings are all possible, but together they have no solution."""


@dataclass(frozen=True)
class _Quantity:
    allowed: Range
    search: tuple[float, float]
    counted: bool = False


_QUANTITIES = {
    "n": _Quantity(Range(2, with_low=True), (2, _MOST), counted=True),
    "clusters": _Quantity(Range(2, with_low=True), (2, _MOST), counted=True),
    "cluster_size": _Quantity(Range(1, with_low=True), (1, _MOST), counted=True),
    "ratio": _Quantity(POSITIVE, (1e-3, 1e3)),
    "difference": _Quantity(ANY_NUMBER, (0, 1e15)),
    "sd": _Quantity(POSITIVE, (1e-15, 1e15)),
    "icc": _Quantity(SHARE, (0, _NEARLY_ONE)),
    "cv": _Quantity(Range(0, 1.5, with_low=True, with_high=True), (0, 1.5)),
    "correlation": _Quantity(Range(-1, 1), (0, _NEARLY_ONE)),
    "attrition": _Quantity(SHARE, (0, _NEARLY_ONE)),
    "person_attrition": _Quantity(SHARE, (0, _NEARLY_ONE)),
    "cluster_attrition": _Quantity(SHARE, (0, _NEARLY_ONE)),
    "alpha": _Quantity(PROBABILITY, (1e-12, _NEARLY_ONE)),
    "power": _Quantity(PROBABILITY, (0, 1)),
}


@dataclass(frozen=True)
class Design:
    """A kind of trial. `power` is NaN where too few are left after attrition to run the test."""

    title: str
    size: str
    power: Callable[[Settings], float]
    totals: Callable[[Settings], Mapping[str, float]]
    cautions: Callable[[Settings], list[str]] = lambda _: []


@dataclass(frozen=True, repr=False, eq=False)
class PowerPlan(Record):
    """A power calculation.

    Attributes:
        solved: The name of the setting that was solved for.
        value: Its value, not rounded.
        needed: That value rounded up, if it counts people or clusters. Otherwise None.
        settings: Every setting, whether given or solved, and the totals that follow from them.
        warnings: Where the formula is only rough.
    """

    solved: str
    value: float
    needed: int | None
    settings: pd.Series
    warnings: tuple[str, ...]
    _design: Design
    _values: Settings

    def curve(self, over: str | None = None, values: Iterable[float] | None = None) -> pd.DataFrame:
        """Show how power changes with one setting, while the others stay as planned.

        Args:
            over: The setting to vary. By default it is the one that was solved for, or the sample size if
                that was the power.
            values: The values to try. By default they reach twice the plan's.

        Returns:
            A table with that setting and `power`, which is missing where too few are left to run the test.
        """
        if over is None:
            over = self._design.size if self.solved == "power" else self.solved
        require_choice("setting to vary", over, [n for n in self._values if n != "power"])
        quantity = _QUANTITIES[over]
        given = _around(quantity, self._values[over]) if values is None else values
        points = [quantity.allowed.require(over, value) for value in given]
        powers = [self._design.power({**self._values, over: point}) for point in points]
        return pd.DataFrame({over: points, "power": powers})

    def table(self, **settings: Iterable[float]) -> pd.DataFrame:
        """Solve the plan again for every combination of some settings, such as ICCs and numbers of clusters.

        Args:
            **settings: The values to try for each setting, as in `icc=[0.01, 0.05], clusters=[10, 12, 14]`.

        Returns:
            A row for each combination, with the solution in a column of its own name. If that counts people
            or clusters, `needed` rounds it up. The solution is missing where no value reaches the power.
        """
        grid = {}
        for name, values in settings.items():
            require_choice("setting to vary", name, [known for known in self._values if known != self.solved])
            grid[name] = [
                _QUANTITIES[name].allowed.require(name, value) for value in one_or_several(name, values)
            ]
        rows = []
        for values in product(*grid.values()):
            chosen = dict(zip(grid, values, strict=True))
            try:
                plan = solve(self._design, {**self._values, **chosen, self.solved: None})
                rows.append(chosen | {self.solved: plan.value, "needed": plan.needed})
            except _OutOfReachError:
                rows.append(chosen | {self.solved: math.nan, "needed": None})
        table = pd.DataFrame(rows).astype({"needed": "Int64"})
        if "ratio" in self._values and "ratio" not in table:  # `clusters` then counts the first arm alone
            table.insert(0, "ratio", self._values["ratio"])
        return table.drop(columns="needed") if self.needed is None else table

    def _heading(self) -> str:
        answer = (
            f"{self.value:.4g}" if self.needed is None else f"{self.needed:,} ({self.value:,.2f} unrounded)"
        )
        return f"{self._design.title}\n{self.solved} = {answer}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Settings, unrounded": self.settings.map("{:.6g}".format).to_frame()}


def solve(design: Design, given: Settings) -> PowerPlan:
    """Find the one setting that is None."""
    unknown = _the_unknown(given)
    values = {n: v if v is None else _QUANTITIES[n].allowed.require(n, v) for n, v in given.items()}
    _require_reachable(values, unknown)
    warnings = []
    if unknown == "power":
        value = design.power(values)
        if math.isnan(value):
            raise _too_few_left(design.size)
    else:
        value, is_exact = _search(design, values, unknown)
        if not is_exact:
            warnings.append(f"The smallest possible {unknown} already gives more power than was asked for.")
    values[unknown] = value
    # The root is found to about 1e-14, and that noise must not cost one more person or cluster.
    needed = math.ceil(value * (1 - 1e-12)) if _QUANTITIES[unknown].counted else None
    settings = pd.Series({**values, **design.totals(values)}, name="value", dtype=float)
    return PowerPlan(unknown, value, needed, settings, (*warnings, *design.cautions(values)), design, values)


def _the_unknown(given: Settings) -> str:
    unknown = [name for name, value in given.items() if value is None]
    if not unknown:
        raise InputError(
            "Every setting is given, so there is nothing to solve for.", "", "Leave out one, such as power."
        )
    if len(unknown) > 1:
        raise InputError(
            f"Only one setting can be solved for, but {listed(unknown)} are unknown.",
            "",
            "Give all but one of them.",
        )
    return unknown[0]


def _require_reachable(values: Settings, unknown: str) -> None:
    if unknown != "power" and values["difference"] == 0:
        raise InputError(
            "No trial can detect a difference of 0.",
            "difference",
            "Give the smallest difference that matters.",
        )
    if unknown not in ("power", "alpha") and values["power"] <= values["alpha"]:
        raise InputError(
            f"A power of {values['power']:g} is no more than alpha, which chance alone gives.",
            "power",
            "Ask for more, such as 0.8.",
        )


def _too_few_left(size: str) -> InputError:
    return _OutOfReachError(
        "Too few are left after attrition to run the test.", size, "Recruit more, or lower the attrition."
    )


def _search(design: Design, values: Settings, unknown: str) -> tuple[float, bool]:
    """The value that gives the target power, and whether it gives no more than that."""

    def power_at(value: float) -> float:
        return design.power({**values, unknown: value})

    def is_enough(value: float) -> bool:
        return power_at(value) >= values["power"]

    low, high = _QUANTITIES[unknown].search
    if not is_enough(low) and not is_enough(high):
        raise _out_of_reach(design, values, unknown, float(np.fmax(power_at(low), power_at(high))))
    if is_enough(low) and is_enough(high):
        if _QUANTITIES[unknown].counted:
            return low, False
        raise _OutOfReachError(
            f"Every possible {unknown} gives at least {values['power']:.0%} power.",
            unknown,
            "Solve for another setting.",
        )
    enough, short = (low, high) if is_enough(low) else (high, low)
    # Bisection, unlike faster searches, copes with the stretch where no test can be run.
    while (middle := (enough + short) / 2) not in (enough, short):
        enough, short = (middle, short) if is_enough(middle) else (enough, middle)
    return enough, not math.isnan(power_at(short))


def _out_of_reach(design: Design, values: Settings, unknown: str, best: float) -> InputError:
    if math.isnan(best):
        return _too_few_left(design.size)
    more = "clusters" if design.size == "clusters" else "people"
    remedy = (
        "Plan for a larger difference"
        if unknown == design.size
        else f"Add {more}, plan for a larger difference"
    )
    return _OutOfReachError(
        f"No {unknown.replace('_', ' ')} is enough for {100 * values['power']:.4g}% power: "
        f"the most that any gives is {best:.1%}.",
        unknown,
        f"{remedy}, or ask for less power.",
    )


def _around(quantity: _Quantity, value: float) -> list[float]:
    low, high = quantity.search
    reach = min(2 * abs(value) or 0.5, high)
    points = np.linspace(max(low, 0 if quantity.allowed.with_low else reach / 100), reach, _CURVE_POINTS)
    return (np.unique(points.round()) if quantity.counted else math.copysign(1, value) * points).tolist()
