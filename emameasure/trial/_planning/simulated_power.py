"""The result of a power simulation, and the settings that one may vary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.printing import Record
from emameasure._numerics.distributions import critical_value


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedPower(Record):
    """Power estimated from `replicates` simulated trials for each scenario.

    `power` has a row for each scenario and test. Its column `power` is the share of all replicates in which
    the test was significant, and `mc_low` and `mc_high` are that share's 95% Monte Carlo interval.
    `failed` counts the replicates that gave no test; they count as not significant. `settings` holds what
    all scenarios share.
    """

    power: pd.DataFrame
    replicates: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _title: str
    _scenario_columns: tuple[str, ...]
    _test_columns: tuple[str, ...]

    def _heading(self) -> str:
        settings = ", ".join(f"{name} = {value}" for name, value in self.settings.items())
        return f"{self._title}, {self.replicates:,} replicates for each scenario\n{settings}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Power, with 95% Monte Carlo intervals": self.power}


def power_columns(p_values: Floats, alpha: float) -> dict[str, Any]:
    """Power with Wilson's interval, from p-values by replicate (rows) and test. NaN marks a failure."""
    count, z = len(p_values), critical_value()
    power = (p_values < alpha).mean(axis=0)
    centre = (power * count + z**2 / 2) / (count + z**2)
    reach = z * np.sqrt(count * power * (1 - power) + z**2 / 4) / (count + z**2)
    limits = {"mc_low": np.clip(centre - reach, 0, power), "mc_high": np.clip(centre + reach, power, 1)}
    return {"power": power, **limits, "failed": np.isnan(p_values).sum(axis=0)}


def failure_warnings(table: pd.DataFrame, replicates: int) -> list[str]:
    if not table["failed"].any():
        return []
    return [
        f"Up to {table['failed'].max():,} of a test's {replicates:,} replicates failed, and count as not "
        "significant. See the column `failed`."
    ]


def key_columns(result: SimulatedPower) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The columns that name a row's scenario, and those that name its test."""
    return result._scenario_columns, result._test_columns
