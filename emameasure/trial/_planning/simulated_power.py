"""The result of a power simulation, and the settings that one may vary."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import PROBABILITY, SHARE
from emameasure._numerics.distributions import critical_value


@dataclass(frozen=True, repr=False, eq=False)
class SimulatedPower(Record):
    """Power that was estimated from simulated trials.

    Attributes:
        power: A row for each scenario and test. Its column `power` is the share of the replicates in which
            the test was significant, and `mc_low` and `mc_high` are the 95% Monte Carlo interval of that
            share. `failed` counts the replicates that gave no test, which count as not significant.
        replicates: The number of simulated trials for each scenario.
        settings: The settings that all the scenarios share.
        warnings: What you should know before you use the numbers.
    """

    power: pd.DataFrame
    replicates: int
    settings: Mapping[str, Any]
    warnings: tuple[str, ...]
    _title: str
    _scenario_columns: tuple[str, ...]
    _test_columns: tuple[str, ...]

    def smallest(self, power: float = 0.8, *, attrition: float = 0.0) -> pd.DataFrame:
        """Find the smallest simulated size that reaches a power, and how many to recruit for it.

        Args:
            power: The power that is wanted.
            attrition: The share of clusters, or of people, that you expect to lose. Do not count here any
                dropout that the simulation already had.

        Returns:
            A row for each test and each combination of the other settings, with that size and its `power`,
            `mc_low` and `mc_high`. `recruit` is the size divided by 1 - attrition, and rounded up. They are
            missing where no simulated size was enough.
        """
        power, attrition = PROBABILITY.require("power", power), SHARE.require("attrition", attrition)
        size, *others = self._scenario_columns
        if size not in ("clusters", "people"):
            raise InputError(
                "Only one size was simulated.", "people", "Give several, as in people=[80, 110, 140]."
            )
        keys = [*others, *self._test_columns]
        enough = self.power[self.power["power"] >= power].sort_values(size).drop_duplicates(keys)
        table = (
            self.power[keys]
            .drop_duplicates()
            .merge(enough[[*keys, size, "power", "mc_low", "mc_high"]], "left")
        )
        # The quotient must not be pushed past a whole number by rounding error.
        table["recruit"] = np.ceil(table[size] / (1 - attrition) - 1e-9)
        return table.astype({size: "Int64", "recruit": "Int64"})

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
