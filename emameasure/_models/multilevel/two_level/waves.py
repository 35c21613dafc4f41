"""The two-level CFA of each wave of a study's prompts."""

from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError
from emameasure._data.prompts.prompts import Prompts, arrays_of
from emameasure._models.multilevel.cells import item_centres
from emameasure._models.multilevel.two_level.fit import Factors, TwoLevelFit, fit_two_level, scores_of


def fit_each_wave(prompts: Prompts, factors: Factors) -> dict[str, TwoLevelFit | InputError]:
    """Each wave's fit, or why there is none."""
    items = [item for own in factors.values() for item in own]
    centres = np.nan_to_num(item_centres(arrays_of(prompts)))[[prompts.items.index(item) for item in items]]

    def fit(wave: int) -> TwoLevelFit | InputError:
        try:
            return fit_two_level(
                factors, partial(_answers, prompts, items), *_rows_of(prompts, wave), centres
            )
        except InputError as error:
            return error

    with ThreadPoolExecutor(2) as cores:
        return dict(zip(prompts.waves, cores.map(fit, range(len(prompts.waves))), strict=True))


def within_scores(prompts: Prompts, fits: Mapping[str, TwoLevelFit]) -> Floats:
    """Each used prompt's score on the first factor within people; NaN at a wave without a solution."""
    scores = np.full(len(arrays_of(prompts).rows.person), np.nan)
    for wave, fit in fits.items():
        if fit.converged:
            rows, person = _rows_of(prompts, prompts.waves.index(wave))
            scores[rows] = scores_of(fit, partial(_answers, prompts, fit.items), rows, person)[0][:, 0]
    return scores


def _rows_of(prompts: Prompts, wave: int) -> tuple[Ints, Ints]:
    used = arrays_of(prompts).rows
    rows = np.flatnonzero(used.wave == wave)
    return rows, used.person[rows].astype(np.int64)


def _answers(prompts: Prompts, names: Sequence[Hashable], rows: Ints) -> Floats:
    items = [arrays_of(prompts).rows.items[prompts.items.index(name)] for name in names]
    answers = np.empty((len(items), len(rows)))
    for item, out in zip(items, answers, strict=True):
        item.numbers.take(item.codes.take(rows), out=out, mode="wrap")
    return answers.T
