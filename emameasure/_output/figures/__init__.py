"""The charts of a run. `emameasure.plots` gives them as figures, and the report as pictures."""

from emameasure._output.figures.cfa_plots import loadings, path_diagram
from emameasure._output.figures.effect_plots import change, effects, residuals, robustness
from emameasure._output.figures.prompt_plots import reliability, two_level_diagram
from emameasure._output.figures.score_plots import reactive, scores
from emameasure._output.figures.symptom_plots import associations, pattern, scree, second_order

__all__ = [
    "associations",
    "change",
    "effects",
    "loadings",
    "path_diagram",
    "pattern",
    "reactive",
    "reliability",
    "residuals",
    "robustness",
    "scores",
    "scree",
    "second_order",
    "two_level_diagram",
]
