"""Start values for a longitudinal table, from pairwise moments."""

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.likelihood import Model
from emameasure._models.cfa.parameter_table import FACTOR_MEANS, FACTORS, INTERCEPTS, LOADINGS, RESIDUALS
from emameasure._numerics.compiling import lean_kernel, lean_subkernel
from emameasure._numerics.normal import fill
from emameasure._numerics.patterns import Blocks

# Correlations over waves start shrunk, and are capped so that any number of waves is positive definite.
_SHRINKAGE = 0.9
_LEAST_RESIDUAL_SHARE = 0.1


@lean_kernel
def find_start(model: Model, data: Blocks, together: Floats, marker: int, out: Floats) -> None:
    """Write estimates whose covariance is positive definite to `out`."""
    moments, matrices, cells = model.normal.covariance, model.matrices, model.layout.cells
    waves, width = model.spread_loadings.shape
    items = width // waves
    fill(moments, 0.0)
    for row in range(data.starts[len(data.counts)]):
        for i in range(width):
            for j in range(width):
                moments[i, j] += data.rows[row, i] * data.rows[row, j]
    for i in range(width):
        for j in range(width):
            moments[i, j] /= max(together[i, j], 1.0)

    loadings = model.normal.extended
    for item in range(items):
        loadings[item] = 1.0
    if len(model.normal.mixes):
        _pooled_loadings(moments, items, marker, loadings, model.normal.scratch)
    for cell in range(len(cells)):
        if cells[cell, 0] == LOADINGS:
            item = cells[cell, 2] % items
            if cells[cell, 3] < 0:
                loadings[item] = 1.0
            matrices[LOADINGS, cells[cell, 1], cells[cell, 2]] = loadings[item]
    _fill_covariances(matrices, moments, loadings, items, waves)
    _fill_means(matrices, data.centre, loadings, items, waves)

    shared = model.gradient
    for parameter in range(len(out)):
        out[parameter] = shared[parameter] = 0.0
    for cell in range(len(cells)):
        parameter = cells[cell, 3]
        if parameter >= 0:
            shared[parameter] += 1
            value = matrices[cells[cell, 0], cells[cell, 1], cells[cell, 2]]
            out[parameter] += (value - out[parameter]) / shared[parameter]


@lean_subkernel
def _pooled_loadings(moments: Floats, items: int, marker: int, loadings: Floats, scratch: Floats) -> None:
    """One factor of the within-wave correlations, by least squares; it finds reversed items' signs."""
    width = len(moments)
    for item in range(items):
        scratch[item] = 0.0
        loadings[item] = 0.5 if item == marker else 0.0
    for i in range(width):
        scratch[i % items] += moments[i, i]
    for _ in range(8):
        for item in range(items):
            product, square = 0.0, 0.0
            for other in range(items):
                if other != item:
                    pooled = 0.0
                    for first in range(0, width, items):
                        pooled += moments[first + item, first + other]
                    product += pooled / np.sqrt(scratch[item] * scratch[other]) * loadings[other]
                    square += loadings[other] * loadings[other]
            if square > 0:
                loadings[item] = max(-0.95, min(0.95, product / square))
    unit = np.copysign(max(abs(loadings[marker]), 0.05), loadings[marker]) * np.sqrt(scratch[marker])
    for item in range(items):
        loadings[item] *= np.sqrt(scratch[item]) / unit


@lean_subkernel
def _fill_covariances(matrices: Floats, moments: Floats, loadings: Floats, items: int, waves: int) -> None:
    for wave in range(waves):
        for later in range(wave, waves):
            product, weight, ceiling = 0.0, 0.0, 0.0
            for item in range(items):
                i = wave * items + item
                ceiling += loadings[item] * loadings[item] / moments[i, i] / items
                for other in range(items):
                    j = later * items + other
                    if item != other:
                        both = loadings[item] * loadings[other]
                        precision = 1 / (moments[i, i] * moments[j, j])
                        product += both * moments[i, j] * precision
                        weight += both * both * precision
            common = product / weight if weight > 0 else 0.0
            if later == wave:
                common = max(common, 0.05 / ceiling)
            matrices[FACTORS, wave, later] = common
            for item in range(items):
                i, j = wave * items + item, later * items + item
                residual = moments[i, j] - loadings[item] * loadings[item] * common
                matrices[RESIDUALS, i, j] = (
                    max(residual, _LEAST_RESIDUAL_SHARE * moments[i, i]) if i == j else residual
                )
    for item in range(items + 1):
        # The factors' covariances are capped in the same way as each item's.
        matrix, first, stride = (RESIDUALS, item, items) if item < items else (FACTORS, 0, 1)
        for i in range(first, first + waves * stride, stride):
            for j in range(i + stride, first + waves * stride, stride):
                cap = _SHRINKAGE * np.sqrt(matrices[matrix, i, i] * matrices[matrix, j, j]) / (waves - 1)
                matrices[matrix, i, j] = max(-cap, min(cap, matrices[matrix, i, j]))


@lean_subkernel
def _fill_means(matrices: Floats, means: Floats, loadings: Floats, items: int, waves: int) -> None:
    for wave in range(waves):
        product, square = 0.0, 0.0
        for item in range(items):
            product += loadings[item] * (means[wave * items + item] - means[item])
            square += loadings[item] * loadings[item]
        shift = matrices[FACTOR_MEANS, wave, 0] = product / square
        for item in range(items):
            matrices[INTERCEPTS, 0, wave * items + item] = means[wave * items + item] - loadings[item] * shift
