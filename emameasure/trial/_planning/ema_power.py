"""Power of an EMA trial, by running simulated trials through the whole analysis."""

from collections import Counter
from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.setting_checks import PROBABILITY, one_or_several
from emameasure._models.multilevel.measures import MEASURES_OF
from emameasure._numerics.replicates import run_batches
from emameasure._pipeline.run import run
from emameasure._pipeline.simulation import simulate
from emameasure.trial._planning.simulated_power import SimulatedPower, failure_warnings, power_columns

_TESTS = [
    (measure, method)
    for measure in ("average", "independent", "stressor", "reactive")
    for method in ("regression", "own_wave", "latent")
    if (measure, method) != ("reactive", "latent")
] + [(measure, "multilevel") for model in ("average", "by_stressor") for measure in MEASURES_OF[model]]
_KEPT = ["p", "estimate", "admissible"]


class _Outcome(NamedTuple):
    """One trial's kept columns by test (NaN for no test), and any reason why it could not be analysed."""

    values: Floats
    refusal: str | None


def ema_power(
    *,
    people: int | Sequence[int],
    effect: float | Sequence[float],
    reactivity_effect: float | Sequence[float] = 0.0,
    prompts: int | Sequence[int] = 20,
    compliance: float | Sequence[float] = 0.8,
    stressor_rate: float | Sequence[float] = 0.25,
    dropout: float | Sequence[float] = 0.1,
    stability: float = 0.7,
    items: int = 7,
    clusters: int | None = None,
    icc: float | None = None,
    alpha: float = 0.05,
    replicates: int = 500,
    seed: int = 0,
    jobs: int | None = None,
) -> SimulatedPower:
    """Simulate EMA trials with two arms and two waves, analyse each as `run` does, and give the power.

    Several values of any setting up to `dropout` give a scenario for each combination. The p-values are not
    adjusted for the number of measures.

    Args:
        people: The number of people in both arms together.
        effect: The effect on affect at every prompt, in baseline SDs of people's true affect.
        reactivity_effect: The further effect after a stressor, in SDs of people's reactivity.
        prompts: How many prompts each person is offered in each wave.
        compliance: The chance that a prompt is answered.
        stressor_rate: The chance that a prompt follows a stressor.
        dropout: The share of people who miss the second wave.
        stability: The correlation of people's true affect between the waves.
        items: How many items each prompt has.
        clusters: Randomise this many clusters, in both arms together, instead of people.
        icc: With `clusters`, the intraclass correlation of true affect. It is 0.05 by default.
        alpha: The significance level.
        replicates: How many trials to simulate for each scenario.
        seed: The same seed gives the same numbers, whatever the other scenarios are.
        jobs: How many cores to use; -1 uses all of them. It does not change the numbers.

    Returns:
        The `SimulatedPower`, with a row for each measure and method. Beside the power it has the
        `true_effect` and the `mean_estimate`, in points of the answer scale, and how many tests rested on an
        `inadmissible`
        CFA.
    """
    alpha = PROBABILITY.require("alpha", alpha)
    given = {"people": people, "effect": effect, "reactivity_effect": reactivity_effect, "prompts": prompts}
    given |= {"compliance": compliance, "stressor_rate": stressor_rate, "dropout": dropout}
    grid = {name: one_or_several(name, values) for name, values in given.items()}
    varied = [name for name, values in grid.items() if len(values) > 1] or ["people"]
    shared: dict[str, Any] = {name: values[0] for name, values in grid.items() if name not in varied}
    shared |= {"stability": stability, "items": items}
    shared |= {name: value for name, value in {"clusters": clusters, "icc": icc}.items() if value is not None}
    scenarios = [
        shared | dict(zip(varied, values, strict=True))
        for values in product(*(grid[name] for name in varied))
    ]
    # This also refuses impossible settings, which must not pass for failed replicates.
    truths = [simulate(**scenario, symptoms=False).true_effects for scenario in scenarios]

    task = partial(_run_trials, scenarios)
    batches = run_batches(task, replicates, seed=seed, batch_size=10, jobs=jobs, progress="Simulating trials")
    outcomes = [outcome for batch in batches for outcome in batch]
    values = np.array([outcome.values for outcome in outcomes]).reshape(
        replicates, len(scenarios), len(_TESTS), -1
    )
    tables = [
        _summary({name: scenario[name] for name in varied}, values[:, position], truth, alpha)
        for position, (scenario, truth) in enumerate(zip(scenarios, truths, strict=True))
    ]
    table = pd.concat(tables, ignore_index=True)
    warnings = (*failure_warnings(table, replicates), *_other_warnings(table, outcomes, replicates))
    settings = shared | {"alpha": alpha, "seed": seed}
    return SimulatedPower(
        table, replicates, settings, warnings, "EMA trial", tuple(varied), ("measure", "method")
    )


def _run_trials(
    scenarios: Sequence[Mapping[str, Any]], generators: Sequence[np.random.Generator]
) -> list[_Outcome]:
    return [_run_trial(scenario, deepcopy(generator)) for generator in generators for scenario in scenarios]


def _run_trial(scenario: Mapping[str, Any], generator: np.random.Generator) -> _Outcome:
    trial = simulate(**scenario, symptoms=False, seed=generator)
    values = np.full((len(_TESTS), len(_KEPT)), np.nan)
    try:
        effects = run(trial.study, prompts=trial.prompts, diagnostics=False).tables.get("effects")
    except InputError as error:
        return _Outcome(values, error.cause)
    if effects is not None:
        for measure, method, *kept in effects[["measure", "method", *_KEPT]].itertuples(index=False):
            values[_TESTS.index((measure, method))] = kept
    return _Outcome(values, None)


def _summary(scenario: Mapping[str, Any], values: Floats, truth: pd.DataFrame, alpha: float) -> pd.DataFrame:
    p, estimates, admissible = np.moveaxis(values, -1, 0)
    table = pd.DataFrame([{**scenario, "measure": measure, "method": method} for measure, method in _TESTS])
    return table.assign(
        **power_columns(p, alpha),
        inadmissible=((admissible == 0) & ~np.isnan(p)).sum(axis=0),
        true_effect=table["measure"].map(truth.set_index("measure")["effect"]),
        mean_estimate=pd.DataFrame(estimates).mean(),
    )


def _other_warnings(table: pd.DataFrame, outcomes: Sequence[_Outcome], replicates: int) -> list[str]:
    warnings = []
    if refusals := Counter(outcome.refusal for outcome in outcomes if outcome.refusal):
        warnings.append(
            f"{refusals.total():,} of {len(outcomes):,} trials could not be analysed at all. "
            f"The commonest reason: {refusals.most_common(1)[0][0]}"
        )
    if most := table["inadmissible"].max():
        warnings.append(
            f"Up to {most:,} of a test's {replicates:,} replicates rest on an inadmissible CFA, and count "
            "like the others. See the column `inadmissible`."
        )
    return warnings
