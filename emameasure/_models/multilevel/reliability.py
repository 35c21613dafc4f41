"""Reliability over prompts: the share of the variance of people's observed measures that is true."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from emameasure._common.errors import InputError
from emameasure._models.effects.findings import Row
from emameasure._models.multilevel.measures import (
    MEASURES_OF,
    by_wave,
    measure_weights,
    true_variances,
    weigh,
)
from emameasure._models.multilevel.prompt_model import Population, PromptModel
from emameasure._numerics.distributions import critical_value

LOW_RELIABILITY, WANTED_RELIABILITY = 0.50, 0.70
_NO_RELIABILITY = 1e-6


def reliability_rows(model: PromptModel) -> Iterator[Row]:
    name, people, sizes = model.name, model.observed, by_wave(model.name, model.cells.sizes)
    counts = people.sum(-1)
    inverse_sizes = np.einsum("mwp,pwc->mwc", people, 1 / np.where(sizes > 0, sizes, np.inf))
    inverse_sizes /= np.where(counts > 0, counts, np.nan)[..., None]

    def noise(population: Population, inverse_sizes: Any) -> Any:
        errors = by_wave(name, population.noise)[..., None, :, :] * inverse_sizes
        return weigh(measure_weights(name, population.total) ** 2, errors)

    def log_ratio(population: Population) -> Any:
        """The logarithm of observed over error variance, which is nearly normal."""
        return np.log(1 + true_variances(name, population.total) / noise(population, inverse_sizes))

    with np.errstate(invalid="ignore"):
        ratio, margin = log_ratio(model.population), np.nan
        with suppress(InputError):  # too few clusters: the effects' warning says so
            _, se, df = model.sandwich(log_ratio, people)
            margin = critical_value(df) * se
    reliability, low, high = (-np.expm1(-np.maximum(ratio + shift, 0)) for shift in (0, -margin, margin))
    true, shares = (
        np.maximum(true_variances(name, model.population.total), 0),
        sizes.sum(0) / model.cells.prompts.sum(0)[:, None],
    )
    per_prompt = noise(model.population, 1 / shares)
    odds = WANTED_RELIABILITY / (1 - WANTED_RELIABILITY)
    needed = odds * per_prompt / np.where(reliability > _NO_RELIABILITY, true, np.nan)
    stressors = (
        needed * shares[:, -1] * np.where((model.weights[..., -1] != 0) & (name == "by_stressor"), 1, np.nan)
    )
    columns = {
        "n": counts,
        "true_variance": true,
        "error_variance": noise(model.population, inverse_sizes),
        "reliability": reliability,
        "ci_low": low,
        "ci_high": high,
        "mean_prompts": (people * model.cells.prompts.T).sum(-1) / np.maximum(counts, 1),
        "error_per_prompt": per_prompt,
        "prompts_needed": np.ceil(needed),
        "stressors_needed": np.ceil(stressors),
    }
    for measure, wave in np.argwhere(np.isfinite(reliability)):
        keys = {"measure": MEASURES_OF[name][measure], "wave": model.waves[wave]}
        yield keys | {column: values[measure, wave] for column, values in columns.items()}
