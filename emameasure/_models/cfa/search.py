"""Where to start a longitudinal model with free loadings, so that one start reaches the highest peak.

No start depends on the order of the items. Each takes its strongest item as the marker, because the way to a
peak can lead through a marker's loading of 0, where the other loadings are infinite.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.parameter_table import Design, longitudinal_table
from emameasure._models.cfa.peaks import Peak, has_strong_factor, one_factor_peaks
from emameasure._numerics.patterns import Sample

_MOST_COMBINATIONS = 12  # of the waves' own peaks
_MOST_ANCHORS = 10
_LEAST_RESIDUAL_SHARE = 0.005
_LEAST_MARKER = 0.1  # standardized


def starts(design: Design, sample: Sample) -> Iterator[tuple[Design, Floats]]:
    """The same model under a suitable marker, and a loading for each indicator."""
    items, waves = design.items, design.waves
    deviations = sample.people.rows[:, : items * waves]
    moments = deviations.T @ deviations / np.maximum(sample.together, 1)
    by_wave = np.einsum("wiwj->wij", moments.reshape(waves, items, waves, items))
    sd, n = np.sqrt(np.einsum("wii->wi", by_wave)), len(deviations)
    steady = np.array([item for item in range(items) if item not in design.free_loadings])
    for loadings in _candidates(by_wave, n, each_wave=design.loadings == "free"):
        strength = np.abs(loadings / sd).min(0)
        anchor = int(steady[strength[steady].argmax()])
        least = _LEAST_MARKER * sd[:, anchor].mean()
        unit = np.copysign(np.maximum(np.abs(loadings[:, anchor]), least), loadings[:, anchor])
        loadings = loadings / unit[:, None]
        loadings[:, steady if design.loadings == "unit" else anchor] = 1
        yield replace(design, anchor=anchor), loadings.ravel()


def _candidates(by_wave: Floats, n: int, *, each_wave: bool) -> Iterator[Floats]:
    """Loadings, wave by item. With `each_wave`, every wave's factor may stand for another cluster."""
    waves, pooled = len(by_wave), by_wave.mean(0)
    shared = _peaks(pooled, n * waves)
    own = [_peaks(covariance, n) for covariance in by_wave] if waves > 1 else [shared]
    loadings = [peak.loadings for peak in shared]
    if any(len(peaks) > 1 for peaks in (shared, *own)) or not has_strong_factor(pooled, n):
        # Residuals that covary over waves can make a peak that no single wave shows.
        by_item = pooled / np.sqrt(pooled.diagonal())[:, None]
        ties = np.square(by_item / np.sqrt(pooled.diagonal())).sum(1)
        loadings += list(by_item[np.argsort(-ties)[:_MOST_ANCHORS]])
        if each_wave and waves > 1:
            yield from _best_combinations(own)
    yield from (np.tile(row, (waves, 1)) for row in loadings)


def _peaks(covariance: Floats, n: int) -> list[Peak]:
    return one_factor_peaks(covariance, n, _LEAST_RESIDUAL_SHARE * covariance.diagonal())


def _best_combinations(by_wave: list[list[Peak]]) -> Iterator[Floats]:
    chosen: list[tuple[Peak, ...]] = [()]
    for peaks in by_wave:
        longer = [(*earlier, peak) for earlier in chosen for peak in peaks]
        chosen = sorted(longer, key=lambda some: sum(peak.misfit for peak in some))[:_MOST_COMBINATIONS]
    return (np.array([peak.loadings for peak in some]) for some in chosen)


def under_marker(design: Design, anchored: Design, estimates: Floats) -> Floats:
    """The estimates of `anchored` in the unit of `design`'s marker. They imply the same moments."""
    table = longitudinal_table(design)
    values = longitudinal_table(anchored).cell_values(estimates)
    unit = values[[cell.kind == "loading" and cell.item == design.marker for cell in table.cells]]
    for number, cell in enumerate(table.cells):
        if cell.kind == "loading":
            values[number] /= unit[cell.row]
        elif cell.kind in ("factor_mean", "factor_slope"):
            values[number] *= unit[cell.row]
        elif cell.kind in ("factor_variance", "factor_covariance"):
            values[number] *= unit[cell.row] * unit[cell.column]
    parameters, converted = table.layout.cells[:, 3], np.empty(table.size)
    converted[parameters[parameters >= 0]] = values[parameters >= 0]
    return converted
