"""The tests of a multilevel model: differences between arms, change over waves, and the means themselves."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import InputError, listed
from emameasure._models.effects.contrasts import interval_columns
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.multilevel.measures import (
    CONDITIONS,
    MEASURES_OF,
    by_wave,
    measure_weights,
    true_variances,
    weigh,
)
from emameasure._models.multilevel.prompt_model import Population, PromptModel
from emameasure._numerics.least_squares import regress

METHOD = "multilevel"
_FEW_PEOPLE = 10
_LEAST_DF = 5  # of the SD behind a standardized effect


def _weighed(model: str, population: Population, by_arm: Any) -> Any:
    """An array of arm by cell, as measure by wave by arm."""
    values = by_wave(model, by_arm).swapaxes(-2, -3)
    return weigh(measure_weights(model, population.total)[..., None, :], values[..., None, :, :, :])


def arm_effects(model: str, population: Population) -> Any:
    """Each arm less the control."""
    return _weighed(model, population, population.differences)


def changes(model: str, population: Population) -> Any:
    """Each wave less the first: in the differences between groups, or without groups in everyone's mean."""
    if population.differences.shape[-2]:
        differences = arm_effects(model, population)
        return differences - differences[..., :1, :]
    levels = by_wave(model, population.levels)
    return _weighed(model, population, (levels - levels[..., :1, :]).reshape(population.levels.shape))


class _Test(NamedTuple):
    statistic: Callable[[str, Population], Any]  # measure by wave by arm
    waves: tuple[str, ...]
    of_change: bool


def _tests(model: PromptModel) -> dict[str, _Test]:
    """What the design calls for, by the name of its table."""
    tests = {
        "effects": _Test(arm_effects, model.study.compared_waves, False),
        "change": _Test(changes, model.study.changed_waves, True),
    }
    return {table: test for table, test in tests.items() if test.waves}


def replicate_tests(model: PromptModel, weights: Floats) -> tuple[Bools, dict[tuple[Hashable, ...], Floats]]:
    """For each row of weights: whether its fit failed, and each estimate, by its table and its row's keys."""
    population, draws = model.replicates(weights), dict[tuple[Hashable, ...], Floats]()
    arms: list[tuple[Hashable, ...]] = [(arm,) for arm in model.groups.arms[1:]] or [()]
    for table, test in _tests(model).items():
        estimates = test.statistic(model.name, population).reshape(len(weights), -1).T
        for (measure, wave, arm), values in zip(
            product(MEASURES_OF[model.name], model.waves, arms), estimates, strict=True
        ):
            draws[table, measure, METHOD, wave, *arm] = values
    return np.isnan(population.mean[:, 0]), draws


def findings_by_table(model: PromptModel) -> dict[str, Findings]:
    return {table: _findings(model, test) for table, test in _tests(model).items()}


def _findings(model: PromptModel, test: _Test) -> Findings:
    found, groups, noun = Findings(), model.groups, "change" if test.of_change else "effect"
    with found.attempt(f"multilevel {noun}"):
        observed = model.observed & model.observed[:, :1] if test.of_change else model.observed
        baseline_cells = len(CONDITIONS[model.name]) * model.study.has_baseline
        tests = model.uncertain(partial(test.statistic, model.name), observed[:, :, None], baseline_cells)
        people = _arm_sizes(model, observed)
        fewest = np.minimum(people[..., 1:], people[..., :1]) if groups.arms else people
        wanted = np.isin(model.waves, test.waves)[:, None]
        estimated = wanted & np.isfinite(tests.estimate) & (tests.se > 0) & (fewest >= 2)
        sds = _observed_sds(model, test.of_change)
        shared: Row = {"n": len(model.rows), "admissible": True}
        if groups.cluster is not None:
            shared |= {"clustering": "jackknife", "n_clusters": len(np.unique(groups.cluster))}
        for at in map(tuple, np.argwhere(estimated)):
            keys: Row = {
                "measure": MEASURES_OF[model.name][at[0]],
                "method": METHOD,
                "wave": model.waves[at[1]],
            }
            keys |= {"arm": groups.arms[at[2] + 1]} if groups.arms else {}
            sizes = {name: tests.estimate[at] / sd[at[:2]] for name, sd in sds.items()}
            found.rows.append(keys | shared | interval_columns(*(part[at] for part in tests)) | sizes)
        if subject := _subject(model, wanted & ~estimated):
            found.warnings.append(
                f"The multilevel model gives no {noun} on {subject}: too few people or clusters have the "
                "prompts that it needs, an arm cannot be told apart from the covariates, or people do not "
                "differ without a stressor."
            )
        if subject := _subject(model, estimated & (fewest < _FEW_PEOPLE)):
            few = f"fewer than {_FEW_PEOPLE} people" + " on one side" * bool(groups.arms)
            found.warnings.append(
                f"The multilevel {noun} on {subject} rests on {few}, so its interval is only approximate."
            )
        slopes = zip(groups.covariates, model.design.whole_sample[0][1:], strict=False)
        if dropped := listed(name for name, free in slopes if not free.all()):
            reason = "where it is constant or a combination of other covariates"
            found.warnings.append(f"The multilevel model leaves out {dropped} {reason}.")
    return found


def _arm_sizes(model: PromptModel, observed: Bools) -> Floats:
    return observed @ np.equal.outer(model.groups.arm, np.arange(model.design.arms + 1)).astype(float)


def _subject(model: PromptModel, concerned: Any) -> str:
    measures = listed(np.array(MEASURES_OF[model.name])[concerned.any((1, 2))])
    waves = listed(np.array(model.waves)[concerned.any((0, 2))])
    return f"{measures} at wave {waves}" if measures and model.study.repeated else measures


def _observed_sds(model: PromptModel, of_change: bool) -> dict[str, Floats]:
    """Measure by wave: the residual and the first-wave SD in the same analysis of people's observed means."""
    means = by_wave(model.name, np.where(model.cells.sizes > 0, model.cells.means, np.nan))
    scores = weigh(model.weights[:, :, None], means.swapaxes(0, 1))
    first = np.broadcast_to(scores[:, :1], scores.shape)
    predictors = model.groups.ancova_predictors(first if model.study.has_baseline else None)
    residual = regress(scores - first if of_change else scores, predictors)
    sds = {"d": residual, "d_baseline": regress(first, [], residual.used)}
    found = {
        name: np.where((fit.df >= _LEAST_DF) & (fit.residual_sd > 0), fit.residual_sd, np.nan)
        for name, fit in sds.items()
    }
    return found if model.study.repeated else found | {"d_baseline": found["d"] * np.nan}


def mean_rows(model: PromptModel) -> Iterator[Row]:
    """Each arm's mean of each measure but `reactive`, which is a residual."""

    def means(population: Population) -> Any:
        return _weighed(model.name, population, population.levels)

    try:
        tests = model.uncertain(means, model.observed[:, :, None])
    except InputError:  # too few clusters: the effects' warning says so
        return
    people, true = _arm_sizes(model, model.observed), true_variances(model.name, model.population.total)
    for at in map(tuple, np.argwhere(np.isfinite(tests.estimate) & (tests.se > 0) & (people > 0))):
        keys: Row = {"measure": MEASURES_OF[model.name][at[0]], "wave": model.waves[at[1]]}
        if keys["measure"] != "reactive":
            keys |= {"arm": model.groups.arms[at[2]]} if model.groups.arms else {}
            test = interval_columns(*(part[at] for part in tests))
            yield keys | {"n": int(people[at])} | test | {"true_sd": np.sqrt(max(true[at[:2]], 0))}
