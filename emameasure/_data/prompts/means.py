"""Item means per person and wave, and how much of each item's variance lies between people."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError, counted
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice, require_whole
from emameasure._data.prompts.answers import CALM, STRESSED, UNASKED, Item
from emameasure._data.prompts.prompts import Prompts, arrays_of, free_names, ratio
from emameasure._data.readers.columns import Indices, chunks

_STATES_OF = {"average": [UNASKED, CALM, STRESSED], "independent": [CALM], "stressor": [STRESSED]}
_KEYS = ("id", "wave", "measure", "n_prompts")


@dataclass(frozen=True, repr=False, eq=False)
class ItemMeans(Record):
    """Each person's mean of each item at each wave, which `item_means` returns.

    Attributes:
        ids: The people, in the order of the arrays' rows.
        items: The names of the items.
        waves: The names of the waves, in time order.
        means: For each measure, an array of people by waves by items. A mean is NaN if the person gave no
            answer, or has too few prompts.
        counts: For each measure, an array with the number of prompts of each person at each wave.
        warnings: What you should know, such as means that were left out for having too few prompts.
    """

    ids: pd.Index
    items: tuple[str, ...]
    waves: tuple[str, ...]
    means: dict[str, Floats]
    counts: dict[str, Ints]
    warnings: tuple[str, ...]

    @property
    def measures(self) -> tuple[str, ...]:
        """The names of the measures: "average", and with a stressor question "independent" and "stressor"."""
        return tuple(self.means)

    @cached_property
    def columns(self) -> dict[str, list[str]]:
        """The names of each wave's columns in `wide`, in the form that `fit_cfa` takes."""
        names = iter(free_names((f"{item}_{wave}" for wave in self.waves for item in self.items), (), "_"))
        return {wave: [next(names) for _ in self.items] for wave in self.waves}

    def wide(self, measure: str) -> pd.DataFrame:
        """Lay out one measure's means for `fit_cfa`.

        Args:
            measure: One of the `measures`.

        Returns:
            A frame with a row for each person, and a column such as `sad_pre` for each item and wave.
        """
        require_choice("measure", measure, self.measures)
        names = [name for columns in self.columns.values() for name in columns]
        return pd.DataFrame(self.means[measure].reshape(len(self.ids), -1), self.ids, names, copy=True)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each `id`, `wave` and `measure`, with `n_prompts` and a column for each item.

        An item that has the name of one of those columns gets the suffix `_item`.
        """
        means = np.stack(list(self.means.values())).swapaxes(1, 2)
        counts = np.stack(list(self.counts.values())).swapaxes(1, 2)
        measure, wave, person = kept = np.nonzero(~np.isnan(means).all(axis=3))
        keys = (
            self.ids.take(person),
            pd.Index(self.waves).take(wave),
            pd.Index(self.measures).take(measure),
            counts[kept],
        )
        names = (*_KEYS, *free_names(self.items, _KEYS, "_item"))
        return pd.DataFrame(dict(zip(names, (*keys, *means[kept].T), strict=True)))

    def _heading(self) -> str:
        return f"Means of {len(self.items)} items for {counted(len(self.ids), 'person')}"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        people = {
            measure: (~np.isnan(means).all(axis=2)).sum(axis=0) for measure, means in self.means.items()
        }
        return {"People with means": pd.DataFrame(people, pd.Index(self.waves, name="wave"))}


def item_means(prompts: Prompts, *, min_prompts: int | None = None) -> ItemMeans:
    """Average each item for each person and wave.

    With a stressor question this is done three times: over all prompts, over those without a stressor, and
    over those with one.

    Args:
        prompts: What `read_prompts` returns.
        min_prompts: A mean of fewer prompts than this is missing. The default is the study's own setting.

    Returns:
        The `ItemMeans`, whose method `wide` gives the frame for `fit_cfa`.
    """
    if not isinstance(prompts, Prompts):
        cause = f"item_means takes the result of read_prompts, not a {type(prompts).__name__}."
        raise InputError(cause, remedy="Call item_means(read_prompts(study, frame)).")
    arrays = arrays_of(prompts)
    if arrays.scales:
        cause = "These prompts have several scales, whose items do not belong in one model."
        raise InputError(
            cause, "[scales]", f"Call item_means(scale_prompts(prompts)[{next(iter(arrays.scales))!r}])."
        )
    fewest = arrays.min_prompts if min_prompts is None else min_prompts
    require_whole("min_prompts", fewest, least=1)
    means, counts, warnings = {}, {}, []
    for measure in _STATES_OF if arrays.has_stressor else ["average"]:
        counts[measure] = _over(arrays.counts, measure)
        means[measure] = ratio(_over(arrays.sums.sums, measure), _over(arrays.sums.answers, measure))
        means[measure][counts[measure] < fewest] = np.nan
        if thin := np.count_nonzero(((counts[measure] > 0) & (counts[measure] < fewest)).any(1)):
            warnings.append(
                f"For {measure!r}, min_prompts leaves out the item means of {counted(int(thin), 'person')}"
                f"{' at one wave or more' * (len(prompts.waves) > 1)}, which rest on fewer than {fewest} "
                "prompts. This concerns the factor scores. The multilevel results still use every prompt."
            )
    return ItemMeans(prompts.people.index, prompts.items, prompts.waves, means, counts, tuple(warnings))


def _over(by_state: np.ndarray, measure: str) -> np.ndarray:
    """The total over a measure's states of the stressor, always added in the same order."""
    first, *others = _STATES_OF[measure]
    total = by_state[:, :, first].copy()
    for state in others:
        total += by_state[:, :, state]
    return total


def item_iccs(prompts: Prompts) -> pd.DataFrame:
    """Find the share of each item's variance that lies between people, which is its intraclass correlation.

    The estimator is that of a one-way ANOVA, `(MSB - MSW) / (MSB + (n0 - 1) MSW)`, where `n0` allows for
    unequal numbers of prompts.

    Args:
        prompts: What `read_prompts` returns.

    Returns:
        A row for each `item` and `wave`, with `n_people`, `n_prompts` and `icc`. The ICC can be negative. It
        is NaN for an item that never varies, or when there are too few people or prompts.
    """
    arrays = arrays_of(prompts)
    answers, sums = _over(arrays.sums.answers, "average"), _over(arrays.sums.sums, "average")
    rows = []
    for at, (name, item) in enumerate(zip(prompts.items, arrays.rows.items, strict=True)):
        frequencies = answer_frequencies(item, arrays.rows.wave, len(prompts.waves))
        for w, wave in enumerate(prompts.waves):
            n = answers[:, w, at]
            icc = _anova_icc(n[n > 0], sums[n > 0, w, at], item.numbers, frequencies[w])
            rows.append((name, wave, np.count_nonzero(n), n.sum(), icc))
    return pd.DataFrame(rows, columns=["item", "wave", "n_people", "n_prompts", "icc"])


def answer_frequencies(item: Item, wave: Indices, waves: int) -> Ints:
    """How often each of an item's numbers is given at each wave."""
    size = len(item.numbers)
    frequencies = np.zeros(waves * size, np.int64)
    for rows in chunks(len(wave)):
        np.add.at(frequencies, wave[rows].astype(np.intp) * size + item.codes[rows], 1)
    return frequencies.reshape(waves, size) * ~np.isnan(item.numbers)


def _anova_icc(n: Ints, sums: Floats, numbers: Floats, frequencies: Ints) -> float:
    people, total, given = len(n), int(n.sum()), frequencies > 0
    if people < 2 or total == people or np.ptp(numbers[given]) == 0:
        return np.nan
    mean = sums.sum() / total
    between = (n * (sums / n - mean) ** 2).sum()
    within = max((frequencies[given] * (numbers[given] - mean) ** 2).sum() - between, 0)
    between, within = between / (people - 1), within / (total - people)
    n0 = (total - (n**2).sum() / total) / (people - 1)
    return float((between - within) / (between + (n0 - 1) * within))
