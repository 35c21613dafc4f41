"""Start values for a longitudinal table, from pairwise moments."""

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._models.cfa.likelihood import Model
from emameasure._models.cfa.parameter_table import FACTOR_MEANS, FACTORS, INTERCEPTS, LOADINGS, RESIDUALS
from emameasure._numerics.compiling import inlined, lean_kernel
from emameasure._numerics.normal import fill
from emameasure._numerics.patterns import Blocks

# Correlations over waves start shrunk, and are capped so that any number of waves is positive definite.
_SHRINKAGE = 0.9
_LEAST_RESIDUAL_SHARE = 0.1


@lean_kernel
def find_start(model: Model, data: Blocks, together: Floats, loadings: Floats, out: Floats) -> None:
    """Write estimates with a positive definite covariance to `out`, given each indicator's loading."""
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

    for cell in range(len(cells)):
        if cells[cell, 0] == LOADINGS:
            matrices[LOADINGS, cells[cell, 1], cells[cell, 2]] = loadings[cells[cell, 2]]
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


@inlined
def _fill_covariances(matrices: Floats, moments: Floats, loadings: Floats, items: int, waves: int) -> None:
    for wave in range(waves):
        for later in range(wave, waves):
            product, weight, ceiling = 0.0, 0.0, 0.0
            for item in range(items):
                i = wave * items + item
                ceiling += loadings[i] * loadings[i] / moments[i, i] / items
                for other in range(items):
                    j = later * items + other
                    if item != other:
                        both = loadings[i] * loadings[j]
                        precision = 1 / (moments[i, i] * moments[j, j])
                        product += both * moments[i, j] * precision
                        weight += both * both * precision
            common = product / weight if weight > 0 else 0.0
            if later == wave:
                common = max(common, 0.05 / ceiling)
            matrices[FACTORS, wave, later] = common
            for item in range(items):
                i, j = wave * items + item, later * items + item
                residual = moments[i, j] - loadings[i] * loadings[j] * common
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


@inlined
def _fill_means(matrices: Floats, means: Floats, loadings: Floats, items: int, waves: int) -> None:
    for wave in range(waves):
        product, square = 0.0, 0.0
        for item in range(items):
            i = wave * items + item
            product += loadings[i] * (means[i] - means[item])
            square += loadings[i] * loadings[i]
        shift = matrices[FACTOR_MEANS, wave, 0] = product / square
        for i in range(wave * items, (wave + 1) * items):
            matrices[INTERCEPTS, 0, i] = means[i] - loadings[i] * shift
