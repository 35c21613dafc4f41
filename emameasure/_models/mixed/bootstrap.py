"""Percentile intervals from a parametric bootstrap."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError
from emameasure._common.setting_checks import require_whole
from emameasure._numerics.replicates import run_batches

# Simulates from a fit, fits again and gives some numbers; or None, where that fit failed.
Replicate = Callable[[np.random.Generator], Floats | None]


def percentile_limits(
    replicate: Replicate, count: int, *, level: float, seed: int, jobs: int | None
) -> tuple[Floats, Floats, int]:
    """The lower and upper limits, and the number of replicates behind them."""
    require_whole("bootstrap", count, least=2)
    task = partial(_draws, replicate)
    batches = run_batches(task, count, seed=seed, batch_size=100, jobs=jobs, progress="Bootstrap")
    draws = np.array([draw for batch in batches for draw in batch])
    if len(draws) < count / 2:
        raise InputError("Most bootstrap fits gave no estimate.", "bootstrap", "Try a simpler model.")
    # numpy's default quantiles lie too far in when the replicates are few.
    low, high = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="weibull")
    return low, high, len(draws)


def _draws(replicate: Replicate, generators: Sequence[np.random.Generator]) -> list[Floats]:
    draws = map(replicate, generators)
    return [draw for draw in draws if draw is not None and not np.isnan(draw).all()]
