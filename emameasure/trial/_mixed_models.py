"""The mixed models, under their public names."""

from emameasure._models.mixed.comparing import compare
from emameasure._models.mixed.linear import LinearMixedModel, lmer
from emameasure._models.mixed.logistic import LogisticMixedModel, glmer

__all__ = ["LinearMixedModel", "LogisticMixedModel", "compare", "glmer", "lmer"]
