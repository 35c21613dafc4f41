"""Power by simulation for cluster trials with repeated measures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Literal
from warnings import catch_warnings

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.setting_checks import (
    ANY_NUMBER,
    POSITIVE,
    PROBABILITY,
    SHARE,
    Range,
    one_or_several,
    require_choice,
    require_whole,
)
from emameasure._numerics.replicates import run_batches
from emameasure.trial._planning.simulated_power import SimulatedPower, failure_warnings, power_columns

if TYPE_CHECKING:
    from emameasure._models.mixed.linear import LinearMixedModel

_FORMULA = "change ~ arm * week + (1 | cluster/person)"
_TESTS = ("arm", "arm:week", "last week")
_FAILED = (np.nan,) * (len(_TESTS) + 1)


def simulate_power(
    *,
    clusters: int | Sequence[int],
    cluster_size: int,
    difference: float | Sequence[float],
    icc: float,
    correlation: float,
    weeks: Sequence[float] = (4, 8, 12),
    waning: float | Sequence[float] = 0.0,
    sd: float = 1.0,
    person_attrition: float = 0.0,
    alpha: float = 0.05,
    ddf: Literal["satterthwaite", "kenward-roger"] = "satterthwaite",
    replicates: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
) -> SimulatedPower:
    """Simulate two-arm cluster trials, and fit `change ~ arm * week + (1 | cluster/person)` to each.

    Week is a factor, and there are three tests. `arm` is the difference averaged over the weeks, `arm:week`
    asks whether it changes, and `last week` is the difference then. Several values of `clusters`,
    `difference` or `waning` give a scenario for each combination.

    Args:
        clusters: The number of clusters in each arm.
        cluster_size: The number of people in each cluster.
        difference: The arms' difference in change from baseline, at the first of the weeks.
        icc: The correlation between the changes of two people in one cluster.
        correlation: The correlation between one person's changes in two weeks.
        weeks: When the change from baseline is measured.
        waning: The share of the difference that is lost, at a steady rate, by the last week.
        sd: The total SD of the change.
        person_attrition: The share of people who have dropped out, at random, by the last week.
        alpha: The significance level.
        ddf: The degrees of freedom: "satterthwaite" or "kenward-roger".
        replicates: How many trials to simulate for each scenario.
        seed: The same seed gives the same numbers, whatever the other scenarios are.
        jobs: How many cores to use; -1 uses all of them. It does not change the numbers.

    Returns:
        The `SimulatedPower`.
    """
    sizes = one_or_several("clusters", clusters)
    differences = [
        ANY_NUMBER.require("difference", value) for value in one_or_several("difference", difference)
    ]
    wanings = [
        Range(high=1, with_high=True).require("waning", value) for value in one_or_several("waning", waning)
    ]
    for size in sizes:
        require_whole("clusters", size, least=2)
    require_whole("cluster_size", cluster_size, least=2)
    require_choice("ddf", ddf, ("satterthwaite", "kenward-roger"))
    alpha, times = PROBABILITY.require("alpha", alpha), _times(weeks)
    elapsed = (times - times[0]) / np.ptp(times)
    trials = _Trials(
        sizes,
        cluster_size,
        np.array([full * (1 - lost * elapsed) for full, lost in product(differences, wanings)]),
        _level_sds(sd, icc, correlation),
        SHARE.require("person_attrition", person_attrition) * times / times[-1],
        ddf,
    )
    batches = run_batches(
        trials.run, replicates, seed=seed, batch_size=50, jobs=jobs, progress="Simulating trials"
    )
    outcomes = np.concatenate(batches)
    table = pd.DataFrame(
        product(sizes, differences, wanings, _TESTS), columns=["clusters", "difference", "waning", "test"]
    )
    table = table.assign(**power_columns(outcomes[..., :-1].reshape(replicates, -1), alpha))
    table["singular"] = (outcomes[..., -1] == 1).sum(axis=0).repeat(len(_TESTS))
    settings = {
        "cluster_size": cluster_size,
        "weeks": list(weeks),
        "sd": sd,
        "icc": icc,
        "correlation": correlation,
    }
    settings |= {"person_attrition": person_attrition, "alpha": alpha, "ddf": ddf, "seed": seed}
    warnings = tuple(failure_warnings(table, replicates))
    title = f"{_FORMULA}, clusters per arm"
    return SimulatedPower(
        table, replicates, settings, warnings, title, ("clusters", "difference", "waning"), ("test",)
    )


def _times(weeks: Sequence[float]) -> Floats:
    times = np.array([POSITIVE.require("weeks", week) for week in np.atleast_1d(weeks).tolist()])
    if len(times) < 2 or (np.diff(times) <= 0).any():
        raise InputError(
            "Repeated measures need two or more weeks, in rising order.",
            "weeks",
            "Give the weeks after baseline, such as 4, 8 and 12. For one follow-up, "
            "use the formula for cluster trials.",
        )
    return times


def _level_sds(sd: float, icc: float, correlation: float) -> Floats:
    if SHARE.require("icc", icc) > SHARE.require("correlation", correlation):
        raise InputError(
            f"One person's weeks cannot correlate less ({correlation}) than two people of a cluster do "
            f"({icc}).",
            "correlation",
            "Raise the correlation, or lower the icc.",
        )
    return POSITIVE.require("sd", sd) * np.sqrt([icc, correlation - icc, 1 - correlation])


@dataclass(frozen=True)
class _Trials:
    """`effects` is by scenario and week, `sds` by level, and `gone` is the share lost by each week."""

    sizes: Sequence[int]
    cluster_size: int
    effects: Floats
    sds: Floats
    gone: Floats
    ddf: str

    def run(self, generators: Sequence[np.random.Generator]) -> Floats:
        """By replicate and scenario: each test's p-value, and whether the fit was singular."""
        draws = np.array([self._draw(generator) for generator in generators])
        # A simulated trial with too few degrees of freedom simply has no power.
        with catch_warnings(action="ignore", category=UserWarning):
            by_size = [np.array(list(self._analyses(draws[:, : 2 * size]))) for size in self.sizes]
        return np.hstack([outcomes.reshape(len(draws), len(self.effects), -1) for outcomes in by_size])

    def _draw(self, generator: np.random.Generator) -> Floats:
        """Changes with no effect, by cluster, person and week; NaN after dropout.

        Clusters are drawn one after another, so a smaller trial is the start of the largest.
        """
        people, weeks = self.cluster_size, len(self.gone)
        normal = generator.standard_normal((2 * max(self.sizes), 1 + people * (2 + weeks)))
        own = normal[:, 1:].reshape(len(normal), people, 2 + weeks)
        change = self.sds[0] * normal[:, :1, None] + self.sds[1] * own[..., :1] + self.sds[2] * own[..., 2:]
        return np.where(special.ndtr(own[..., 1:2]) < self.gone, np.nan, change)

    def _analyses(self, draws: Floats) -> Iterator[tuple[float, ...]]:
        from emameasure._models.mixed.linear import lmer

        cluster, person, week = np.indices(draws.shape[1:]).reshape(3, -1)
        # With the last week as the reference, the coefficient of arm is the difference in that week.
        weeks = pd.Categorical(week, np.arange(len(self.gone))[::-1])
        layout = pd.DataFrame(
            {"cluster": cluster, "person": person, "week": weeks, "arm": pd.Categorical(cluster % 2)}
        )
        shifts = self.effects[:, week] * (cluster % 2)
        model = None
        for noise in draws.reshape(len(draws), -1):
            # Dropout changes the design. Without it, one model serves every replicate.
            model = None if self.gone.any() else model
            for shift in shifts:
                try:
                    # Every result comes from a refit, so none depends on its place in the batch.
                    model = model or lmer(_FORMULA, layout.assign(change=noise))
                    outcome = self._tests(model.refit(noise + shift))
                except InputError:
                    outcome = _FAILED
                yield outcome

    def _tests(self, model: "LinearMixedModel") -> tuple[float, ...]:
        coefficients = _p_values(model.coefficients(self.ddf))
        # An arm with nobody left in some week loses a coefficient, and the tests would mean something else.
        if not model.converged or len(coefficients) < 2 * len(self.gone):
            return _FAILED
        arm, _, interaction = _p_values(model.anova(self.ddf))
        return arm, interaction, coefficients[1], model.singular


def _p_values(table: pd.DataFrame) -> Floats:
    # table["p"] would cost a tenth of the whole fit.
    return table.to_numpy()[:, table.columns.tolist().index("p")]
