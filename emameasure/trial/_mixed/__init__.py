"""Linear and logistic mixed models."""

from emameasure.trial._mixed.linear import LinearMixedModel, lmer

__all__ = ["LinearMixedModel", "lmer"]
