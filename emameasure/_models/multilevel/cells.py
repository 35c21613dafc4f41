"""Each prompt's score, summed up for each person in each cell. A cell is a wave and a condition."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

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
    prompts: Floats  # by wave
    mean_ratings: Floats | None = None  # by wave; NaN without a rated prompt

    @classmethod
    def from_sums(
        cls, counts: Floats, sums: Floats, squares: Floats, origin: float = 0.0, conditions: int = 1
    ) -> "Cells":
        """Cells with an error variance each, from sums of scores less `origin`, and of their squares."""
        means = sums / np.maximum(counts, 1)
        around = np.maximum(squares - sums * means, 0)
        return cls(
            (means + origin) * (counts > 0),
            counts,
            around,
            np.maximum(counts - 1, 0),
            np.arange(sums.shape[1]),
            counts.reshape(len(counts), sums.shape[1] // conditions, conditions).sum(2),
        )

    def take(self, people: Ints) -> "Cells":
        parts = {
            name: part[people] for name, part in vars(self).items() if part is not None and part.ndim == 2
        }
        return replace(self, **parts)


def item_centres(arrays: PromptArrays) -> Floats:
    """Each item's mean over all used prompts."""
    return ratio(arrays.sums.sums.sum((0, 1, 2)), arrays.sums.answers.sum((0, 1, 2)))


def cells_by_model(arrays: PromptArrays, centres: Floats) -> dict[str, Cells]:
    """A prompt's score is the mean of its answered items, each less its centre, plus the mean centre."""
    sums, squares = np.zeros((2, arrays.counts.size))
    for _, cell, deviations in _score_deviations(arrays, centres):
        np.add.at(sums, cell, deviations)
        np.add.at(squares, cell, deviations * deviations)
    parts = [part.reshape(arrays.counts.shape) for part in (arrays.counts.astype(float), sums, squares)]
    origin = float(np.nanmean(centres))
    counts, sums, squares = (part[..., 0] + part[..., 1] + part[..., 2] for part in parts)
    found = {"average": Cells.from_sums(counts, sums, squares, origin)}
    if arrays.has_stressor:
        counts, sums, squares = (part[..., [CALM, STRESSED]].reshape(len(part), -1) for part in parts)
        found["by_stressor"] = Cells.from_sums(counts, sums, squares, origin, conditions=2)
    if arrays.rows.rating is not None:
        found["by_rating"] = _rating_cells(arrays, arrays.rows.rating, centres, origin)
    return found


def _rating_cells(arrays: PromptArrays, rating: Floats, centres: Floats, origin: float) -> Cells:
    """A wave's cells are the mean score and its slope on the rating, which share an error variance.

    With the rating centred within person and wave, the two are independent given the person's true values.
    """
    people, waves, states = arrays.counts.shape
    totals = np.zeros((6, people * waves))
    for rows, cell, scores in _score_deviations(arrays, centres):
        rated = ~np.isnan(rating[rows])
        x, y, at = rating[rows][rated], scores[rated], cell[rated] // states
        for total, values in zip(totals, (np.ones(len(x)), x, y, x * x, x * y, y * y), strict=True):
            np.add.at(total, at, values)
    n, x, y, xx, xy, yy = totals.reshape(6, people, waves)
    count = np.maximum(n, 1)
    spread = np.where(xx - x * x / count > 1e-12 * xx, xx - x * x / count, 0)
    slope = (xy - x * y / count) / np.where(spread > 0, spread, np.inf)
    df = np.maximum(n - 1 - (spread > 0), 0)
    squares = np.maximum(yy - y * y / count - slope**2 * spread, 0) * (df > 0)
    means, sizes = (
        np.stack(pair, axis=2).reshape(people, -1)
        for pair in (((y / count + origin) * (n > 0), slope), (n, spread))
    )
    return Cells(means, sizes, squares, df, np.arange(waves).repeat(2), n, ratio(x, n))


def _score_deviations(arrays: PromptArrays, centres: Floats) -> Iterator[tuple[slice, Ints, Floats]]:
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
        yield rows, cell, total.real / total.imag
