"""The report's figures. Each function takes the results of `run` and returns a matplotlib Figure.

No figure is registered with pyplot: show one in a notebook, or call its `savefig`. A function raises
`InputError` when the run has nothing for it to draw.
"""

from emameasure.plots._effects import effects, residuals
from emameasure.plots._measurement import loadings, path_diagram
from emameasure.plots._scores import reactive, scores
from emameasure.plots._symptoms import associations, pattern, scree, second_order

__all__ = [
    "associations",
    "effects",
    "loadings",
    "path_diagram",
    "pattern",
    "reactive",
    "residuals",
    "scores",
    "scree",
    "second_order",
]
