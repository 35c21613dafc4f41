"""Missing data, compliance and mediation."""

from emameasure.trial._sensitivity.compliance import ComplierEffect, complier_effect
from emameasure.trial._sensitivity.imputation import Imputations, impute
from emameasure.trial._sensitivity.item_filling import FilledItems, fill_items
from emameasure.trial._sensitivity.mediator import Mediation, mediation
from emameasure.trial._sensitivity.missingness import (
    LittleTest,
    MissingPatterns,
    little_test,
    missing_patterns,
    missingness_model,
)
from emameasure.trial._sensitivity.plots import (
    plot_compliance,
    plot_imputations,
    plot_mediation,
    plot_missing,
    plot_tipping_point,
)
from emameasure.trial._sensitivity.pooling import Pooled, pool
from emameasure.trial._sensitivity.tipping import TippingPoint, tipping_point
from emameasure.trial._sensitivity.weighting import (
    ResponseWeights,
    WeightedEffect,
    response_weights,
    weighted_effect,
)

__all__ = [
    "ComplierEffect",
    "FilledItems",
    "Imputations",
    "LittleTest",
    "Mediation",
    "MissingPatterns",
    "Pooled",
    "ResponseWeights",
    "TippingPoint",
    "WeightedEffect",
    "complier_effect",
    "fill_items",
    "impute",
    "little_test",
    "mediation",
    "missing_patterns",
    "missingness_model",
    "plot_compliance",
    "plot_imputations",
    "plot_mediation",
    "plot_missing",
    "plot_tipping_point",
    "pool",
    "response_weights",
    "tipping_point",
    "weighted_effect",
]
