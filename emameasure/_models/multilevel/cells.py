"""Each prompt's score, summed up for each person in each cell. A cell is a wave and a condition."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from emameasure._common.array_types import Floats, Ints
from emameasure._data.prompts.answers import CALM, STRESSED
from emameasure._data.prompts.prompts import PromptArrays, ratio


@dataclass(frozen=True, eq=False)
class Cells:
    """What one model needs of the prompts. Cells are numbered wave by wave, and people are the rows."""

    means: Floats  # 0 where the person has no prompt
    sizes: Floats  # the error variance of a mean is that of a prompt over its size
    squares: Floats  # around the person's own means, with a column for each error variance
    df: Floats  # of the squares
    variance_of: Ints  # each cell's error variance

    @classmethod
    def from_sums(cls, counts: Floats, sums: Floats, squares: Floats, origin: float = 0.0) -> "Cells":
        """Cells with an error variance each, from sums of scores less `origin`, and of their squares."""
        means = sums / np.maximum(counts, 1)
        around = np.maximum(squares - sums * means, 0)
        return cls(
            (means + origin) * (counts > 0),
            counts,
            around,
            np.maximum(counts - 1, 0),
            np.arange(sums.shape[1]),
        )

    def take(self, people: Ints) -> "Cells":
        return Cells(
            self.means[people], self.sizes[people], self.squares[people], self.df[people], self.variance_of
        )


def item_centres(arrays: PromptArrays) -> Floats:
    """Each item's mean over all used prompts."""
    return ratio(arrays.sums.sums.sum((0, 1, 2)), arrays.sums.answers.sum((0, 1, 2)))


def cells_by_model(arrays: PromptArrays, centres: Floats) -> dict[str, Cells]:
    """A prompt's score is the mean of its answered items, each less its centre, plus the mean centre."""
    sums, squares = np.zeros((2, arrays.counts.size))
    for cell, deviations in _score_deviations(arrays, centres):
        np.add.at(sums, cell, deviations)
        np.add.at(squares, cell, deviations * deviations)
    parts = [part.reshape(arrays.counts.shape) for part in (arrays.counts.astype(float), sums, squares)]
    origin = float(np.nanmean(centres))
    counts, sums, squares = (part[..., 0] + part[..., 1] + part[..., 2] for part in parts)
    found = {"average": Cells.from_sums(counts, sums, squares, origin)}
    if arrays.has_stressor:
        counts, sums, squares = (part[..., [CALM, STRESSED]].reshape(len(part), -1) for part in parts)
        found["by_stressor"] = Cells.from_sums(counts, sums, squares, origin)
    return found


def _score_deviations(arrays: PromptArrays, centres: Floats) -> Iterator[tuple[Ints, Floats]]:
    items = arrays.rows.items
    # An answer's deviation is the real part and its count the imaginary one, so one look-up gives both.
    tables = [
        np.nan_to_num(item.numbers - centre + 1j) * ~np.isnan(item.numbers)
        for item, centre in zip(items, centres, strict=True)
    ]
    for rows, cell in arrays.rows.cells(arrays.counts.shape[1]):
        total = np.zeros(len(cell), complex)
        for item, table in zip(items, tables, strict=True):
            total += table.take(item.codes[rows])
        yield cell, total.real / total.imag
