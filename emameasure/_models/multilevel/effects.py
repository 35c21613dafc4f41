"""Each arm's effect on each measure of a multilevel model."""

from collections.abc import Hashable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from emameasure._common.array_types import Bools, Floats
from emameasure._common.errors import listed
from emameasure._models.effects.contrasts import interval_columns
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.multilevel.measures import CONDITIONS, MEASURES_OF, by_wave, measure_weights, weigh
from emameasure._models.multilevel.prompt_model import Population, PromptModel
from emameasure._numerics.least_squares import regress

METHOD = "multilevel"
_FEW_PEOPLE = 10


def arm_effects(model: str, population: Population) -> Any:
    """Measure by wave by arm, without the control."""
    weights = measure_weights(model, population.total)[..., None, :]
    differences = by_wave(model, population.differences).swapaxes(-2, -3)
    return weigh(weights, differences[..., None, :, :, :])


def replicate_arm_effects(
    model: PromptModel, weights: Floats
) -> tuple[Bools, dict[tuple[Hashable, ...], Floats]]:
    """For each row of weights: whether its fit failed, and the effects by measure, wave and arm."""
    population = model.replicates(weights)
    effects = arm_effects(model.name, population).reshape(len(weights), -1).T
    keys = product(MEASURES_OF[model.name], model.waves, model.groups.arms[1:])
    return np.isnan(population.mean[:, 0]), dict(zip(keys, effects, strict=True))


def effect_findings(model: PromptModel) -> Findings:
    found, groups, baseline_cells = Findings(), model.groups, len(CONDITIONS[model.name])
    with found.attempt("multilevel effect"):
        tests = model.uncertain(partial(arm_effects, model.name), model.observed[:, :, None], baseline_cells)
        people = model.observed @ np.equal.outer(groups.arm, np.arange(len(groups.arms))).astype(float)
        fewest = np.minimum(people[..., 1:], people[..., :1])
        compared = by_wave(model.name, model.design.compared).any(-1)[:, None]
        estimated = np.isfinite(tests.estimate) & (tests.se > 0) & (fewest >= 2)
        residual_sds, baseline_sds = _observed_sds(model)
        shared: Row = {"n": len(model.rows), "admissible": True}
        if groups.cluster is not None:
            shared |= {"clustering": "jackknife", "n_clusters": len(np.unique(groups.cluster))}
        for at in map(tuple, np.argwhere(estimated)):
            measure, wave, arm = at
            keys = {"measure": MEASURES_OF[model.name][measure], "method": METHOD}
            keys |= {"wave": model.waves[wave], "arm": groups.arms[arm + 1]}
            test = interval_columns(*(part[at] for part in tests))
            test |= {
                "d": test["estimate"] / residual_sds[at[:2]],
                "d_baseline": test["estimate"] / baseline_sds[at[:2]],
            }
            found.rows.append(keys | shared | test)
        found.warnings += _about(model, compared & ~estimated, _NOT_ESTIMATED)
        found.warnings += _about(model, estimated & (fewest < _FEW_PEOPLE), _THIN)
        slopes = zip(groups.covariates, model.design.whole_sample[0][1:], strict=False)
        if dropped := listed(name for name, free in slopes if not free.all()):
            reason = "where it is constant or a combination of other covariates"
            found.warnings.append(f"The multilevel model leaves out {dropped} {reason}.")
    return found


_NOT_ESTIMATED = (
    "The multilevel model gives no effect on {} at wave {}: an arm has too few people or clusters with the "
    "prompts that it needs, cannot be told apart from the covariates, or people do not differ without a "
    "stressor."
)
_THIN = (
    f"The multilevel effect on {{}} at wave {{}} rests on fewer than {_FEW_PEOPLE} people of an arm, so its "
    "interval is rough."
)


def _about(model: PromptModel, concerned: Any, sentence: str) -> list[str]:
    measures, waves = np.array(MEASURES_OF[model.name]), np.array(model.waves)
    return (
        [sentence.format(listed(measures[concerned.any((1, 2))]), listed(waves[concerned.any((0, 2))]))]
        if concerned.any()
        else []
    )


def _observed_sds(model: PromptModel) -> tuple[Floats, Floats]:
    """Measure by wave: the residual and baseline SDs in an ANCOVA of people's observed means."""
    means = by_wave(model.name, np.where(model.cells.sizes > 0, model.cells.means, np.nan))
    scores = weigh(model.weights[:, :, None], means.swapaxes(0, 1))
    baseline = np.broadcast_to(scores[:, :1], scores.shape)
    ancova = regress(scores, model.groups.ancova_predictors(baseline))
    used = np.where(ancova.used > 0, baseline, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        deviations = (used - used.sum(-1, keepdims=True) / ancova.n[..., None]) * ancova.used
        spreads = ancova.residual_sd, np.sqrt(np.square(deviations).sum(-1) / (ancova.n - 1))
    return np.where(spreads[0] > 0, spreads[0], np.nan), np.where(spreads[1] > 0, spreads[1], np.nan)
