"""Linear and logistic mixed models."""

from emameasure.trial._mixed.linear import LinearMixedModel, lmer
from emameasure.trial._mixed.logistic import LogisticMixedModel, glmer

__all__ = ["LinearMixedModel", "LogisticMixedModel", "glmer", "lmer"]
