"""Each person's arm, covariates and cluster, as numbers."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats, Ints
from emameasure._common.data_checks import aligned, aligned_column, is_number
from emameasure._common.errors import InputError, suggestion
from emameasure._common.factors import Factor, covariate_columns, factor_of
from emameasure._data.prompts.prompts import Prompts


@dataclass(frozen=True, eq=False)
class Groups:
    arms: tuple[Hashable, ...]  # the control first; none in a study without arms
    arm: Ints  # -1 where unknown
    covariates: dict[str, Floats]  # a factor as indicators; NaN where unknown
    cluster: Ints | None  # -1 where unknown

    @classmethod
    def of(
        cls,
        index: pd.Index,
        arm: pd.Series | None,
        control: Hashable | None = None,
        covariates: pd.DataFrame | None = None,
        cluster: pd.Series | None = None,
    ) -> "Groups":
        arms = Factor(np.zeros(len(index), np.int64), ())
        if arm is not None:
            arms = _control_first(aligned_column(arm, index, name="arm"), control)
        return cls(
            arms.levels,
            arms.codes,
            {}
            if covariates is None
            else dict(_coded(pd.DataFrame(aligned(covariates, index, name="covariates")))),
            None if cluster is None else factor_of(aligned_column(cluster, index, name="cluster")).codes,
        )

    @cached_property
    def indicators(self) -> list[Floats]:
        """One for each arm but the control; NaN for people whose arm or cluster is unknown."""
        return [np.where(self._placed, self.arm == arm, np.nan) for arm in range(1, len(self.arms))]

    @property
    def complete(self) -> Bools:
        return self._placed & ~np.isnan(sum(self.covariates.values()))

    @property
    def _placed(self) -> Bools:
        return self.arm >= 0 if self.cluster is None else (self.arm >= 0) & (self.cluster >= 0)

    def ancova_predictors(self, baseline: Floats | None) -> list[Floats]:
        """The arms come last, so that it is an arm that shows as aliased when it is confounded."""
        return [*self.covariates.values(), *([] if baseline is None else [baseline]), *self.indicators]

    def take(self, people: Ints) -> "Groups":
        covariates = {name: values[people] for name, values in self.covariates.items()}
        return Groups(
            self.arms, self.arm[people], covariates, None if self.cluster is None else self.cluster[people]
        )

    def against_control(self, arm: int) -> "Groups":
        """The control and one other arm alone, without covariates."""
        pair = np.select([self.arm == 0, self.arm == arm], [0, 1], -1)
        return replace(self, arms=(self.arms[0], self.arms[arm]), arm=pair, covariates={})

    def warnings(self) -> Iterator[str]:
        unknown = {"arm": self.arm < 0}
        if self.cluster is not None:
            unknown["cluster"] = self.cluster < 0
        if self.covariates:
            unknown["value of a covariate"] = np.isnan(np.sum(list(self.covariates.values()), axis=0))
        for what, people in unknown.items():
            if people.any():
                yield f"The effects leave out {people.sum()} of {len(people)} people whose {what} is unknown."
        if shared := int((self.arms_by_cluster(self.arm >= 0).sum(1) > 1).sum()):
            yield (
                f"{shared} clusters hold people of several arms, so arms are compared within clusters. "
                "That is right if people were randomised within sites. If whole clusters were randomised and "
                "their labels repeat between arms, the intervals are far too narrow: give each its own label."
            )

    def arms_by_cluster(self, people: Bools) -> Bools:
        """Cluster by arm: whether any of these people is there."""
        if self.cluster is None:
            return np.zeros((0, len(self.arms)), bool)
        known = people & (self.cluster >= 0)
        present = np.zeros((self.cluster.max(initial=-1) + 1, len(self.arms) or 1), bool)
        present[self.cluster[known], self.arm[known]] = True
        return present


def baseline_and_later(scores: Floats) -> tuple[Floats | None, range]:
    """The first wave's scores, and the later waves' numbers. A single wave has no baseline."""
    return (scores[..., 0], range(1, scores.shape[-1])) if scores.shape[-1] > 1 else (None, range(1))


def groups_of(prompts: Prompts) -> Groups:
    people = prompts.people
    covariates = prompts.covariates if "arm" in people else None  # they only adjust a comparison of arms
    return Groups.of(people.index, people.get("arm"), None, covariates, people.get("cluster"))


def _control_first(arm: pd.Series, control: Hashable | None) -> Factor:
    ordered = isinstance(arm.dtype, pd.CategoricalDtype)
    factor = factor_of(arm)
    arms = factor.levels
    if len(arms) < 2:
        raise InputError("There are fewer than two arms.", "arm", "Give each person's arm, control included.")
    if control is None and not ordered and set(arms) != {0, 1}:
        remedy = "Pass control=..., or a Categorical whose first category is the control."
        raise InputError("It is not clear which arm is the control.", "control", remedy)
    if control is not None and control not in arms:
        raise InputError(f"There is no arm {control!r}.", "control", suggestion(control, arms))
    return factor if control is None else factor.reordered([control, *(a for a in arms if a != control)])


def _coded(covariates: pd.DataFrame) -> Iterator[tuple[str, Floats]]:
    for name, column in covariates.items():
        if column.isna().all():
            raise InputError(
                f"The covariate {name!r} has no values.", "covariates", "Fill it in or remove it."
            )
        for number, values in enumerate(covariate_columns(column).T, start=2):
            yield str(name) if is_number(column) else f"{name}, category {number}", values
