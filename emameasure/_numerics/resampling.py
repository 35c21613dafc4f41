"""Drawing people, or clusters, within arm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from emameasure._common.array_types import Floats, Ints

_MIXED_ARMS = -2


# Gives a whole number below each size. Which one an analysis uses is part of what its seed means.
Draw = Callable[[np.random.Generator, Ints], Ints]


def scaled_uniforms(random: np.random.Generator, sizes: Ints) -> Ints:
    return (random.random(len(sizes)) * sizes).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Resampler:
    """Units are numbered stratum by stratum."""

    unit_of: Ints  # each person's
    stratum_starts: Ints  # each unit's
    stratum_sizes: Ints  # each unit's

    @classmethod
    def of(cls, id_ranks: Ints, arm: Ints, cluster: Ints) -> "Resampler":
        """A person whose cluster is -1 is a unit alone. Ranking by id makes the order of rows irrelevant."""
        alone = cluster < 0
        unit_of = np.unique(np.where(alone, cluster.max() + 1 + id_ranks, cluster), return_inverse=True)[1]
        units = unit_of.max() + 1
        lowest, highest, single = np.full(units, arm.max() + 1), np.full(units, -1), np.zeros(units, bool)
        np.minimum.at(lowest, unit_of[arm >= 0], arm[arm >= 0])
        np.maximum.at(highest, unit_of, arm)
        single[unit_of] = alone
        # Where any cluster spans arms, clusters were not what was randomised, and they form one stratum.
        strata = 2 * np.where(~single & (lowest < highest).any(), _MIXED_ARMS, highest) + single
        order = np.argsort(strata, kind="stable")
        _, starts, sizes = np.unique(strata[order], return_index=True, return_counts=True)
        return cls(np.argsort(order)[unit_of], np.repeat(starts, sizes), np.repeat(sizes, sizes))

    def weights(self, generators: Sequence[np.random.Generator], draw: Draw = scaled_uniforms) -> Floats:
        """How many times each person is drawn, replicate by person."""
        units = len(self.stratum_sizes)
        drawn = self.stratum_starts + np.array([draw(random, self.stratum_sizes) for random in generators])
        drawn += units * np.arange(len(generators))[:, None]
        counts = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
        return counts[:, self.unit_of].astype(np.float64)
