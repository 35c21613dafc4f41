"""Covariate-constrained randomisation of clusters."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from emameasure._common.array_types import Floats, Ints
from emameasure._common.data_checks import as_names, require_columns, require_complete
from emameasure._common.errors import InputError, listed, suggestion
from emameasure._common.setting_checks import SHARE, require_choice, require_whole
from emameasure._common.version import __version__
from emameasure.trial._planning.allocation import Allocation
from emameasure.trial._planning.allocation_space import Allocations, AllocationSpace, excess
from emameasure.trial._planning.balance import balance_variables, kruskal_wallis_p

_FEW_ACCEPTED = 100
_MOST_ARMS = 12
_NEW = -1


def randomise(
    clusters: pd.DataFrame,
    *,
    id: str,
    arms: Mapping[str, int] | Sequence[str],
    seed: int,
    covariates: str | Sequence[str] = (),
    strata: str | Sequence[str] = (),
    earlier: pd.DataFrame | None = None,
    ratio_within: str = "trial",
    threshold: float = 0.30,
    candidates: int = 100_000,
    arm: str = "arm",
) -> Allocation:
    """Allocate clusters or people to arms, by a seeded draw from the allocations that are balanced.

    The ratio holds, to within rounding, in each stratum and overall. The order of the rows does not affect
    the draw.

    Args:
        clusters: A row for each cluster, or for each person.
        id: The column that names them.
        arms: Each arm's part of the ratio, as in `{"control": 1, "a": 3, "b": 3}`, or a list of equal arms.
        seed: The same seed gives the same allocation. Fix it before anyone sees a result.
        covariates: The columns to balance. Without any, this is a plain stratified randomisation.
        strata: The columns whose combinations are the strata.
        earlier: The clusters of earlier waves with their arms, such as an earlier result's `clusters`. They
            keep their arms, and count towards the balance.
        ratio_within: "trial" keeps the ratio over all the waves together, so this wave makes up for earlier
            ones. "wave" keeps it within this wave alone.
        threshold: An allocation is accepted when the Kruskal-Wallis p of every covariate is above this.
        candidates: All the possible allocations are examined if there are at most this many. Otherwise this
            many are sampled.
        arm: The name of the column of arms.

    Returns:
        The `Allocation`, whose `save` writes it with its audit record.
    """
    ratio, covariates, strata = _ratio(arms), as_names(covariates), as_names(strata)
    threshold = SHARE.require("threshold", threshold)
    require_whole("seed", seed, least=0)
    require_whole("candidates", candidates, least=1)
    require_choice("ratio_within", ratio_within, ("trial", "wave"))
    used = list(dict.fromkeys([id, *strata, *covariates]))
    table = _all_waves(clusters, earlier, used, arm, list(ratio))
    ordered = table.iloc[np.argsort(table[id].astype(str).to_numpy())]
    assigned = pd.Index(list(ratio)).get_indexer(ordered[arm]).astype(np.int8)
    new = assigned == _NEW
    variables = balance_variables(ordered[covariates])

    generator = np.random.default_rng(seed)
    space = _space(ordered[strata], assigned, list(ratio.values()), ratio_within == "trial")
    proposals = space.everything() if space.count <= candidates else space.sample(candidates, generator)
    proposals = _distinct(proposals)
    examined = np.tile(assigned, (len(proposals), 1))
    examined[:, new] = proposals
    p = kruskal_wallis_p(variables, examined)
    accepted = np.flatnonzero((p > threshold).all(axis=1))
    if not len(accepted):
        raise _none_acceptable(p, variables.columns, threshold, space.count <= candidates)
    drawn = int(generator.integers(len(accepted)))
    labels = np.array(list(ratio), dtype=object)[examined[accepted[drawn]]]

    balance = variables.groupby(labels).mean().reindex(list(ratio)).T.add_prefix("mean ")
    balance = balance.assign(p=p[accepted[drawn]]).rename_axis("covariate")
    pairs, chances = _frequencies(proposals[accepted], ordered[id][new], list(ratio))
    warnings = _warnings(pairs, chances, len(accepted), space.keeps_ratio)
    warnings += _own_ratio_warnings(ratio, examined[accepted[drawn], new])
    settings: dict[str, Any] = {
        "id": id,
        "arm": arm,
        "arms": ratio,
        "covariates": covariates,
        "strata": strata,
    }
    settings |= {"threshold": threshold, "candidates": int(candidates), "seed": int(seed)}
    settings |= {} if earlier is None else {"ratio_within": ratio_within}
    audit = {
        **_provenance(ordered[[*used, arm]]),
        "settings": settings,
        "possible": space.count,
        "exhaustive": bool(space.count <= candidates),
        "examined": len(examined),
        "accepted": len(accepted),
        "drawn": drawn + 1,
        "earlier": dict(zip(ordered[id][~new].astype(str), labels[~new], strict=True)),
        "allocation": dict(zip(ordered[id][new].astype(str), labels[new], strict=True)),
        "p": balance["p"].to_dict(),
        "warnings": warnings,
    }
    table[arm] = pd.Series(labels, index=ordered.index)
    return Allocation(table, balance, pairs, chances, audit, tuple(warnings))


def _ratio(arms: Mapping[str, int] | Sequence[str]) -> dict[str, int]:
    names = [str(name) for name in as_names(arms)]
    if not 2 <= len(set(names)) == len(names) <= _MOST_ARMS or "" in names:
        raise InputError(
            f"The arms are {listed(names) or 'not named'}.",
            "arms",
            f"Name 2 to {_MOST_ARMS} arms, each once.",
        )
    parts = list(arms.values()) if isinstance(arms, Mapping) else [1] * len(names)
    for name, part in zip(names, parts, strict=True):
        require_whole(f"the ratio's part for {name!r}", part, least=1)
    return dict(zip(names, map(int, parts), strict=True))


def _all_waves(
    clusters: pd.DataFrame, earlier: pd.DataFrame | None, used: list[str], arm: str, arms: list[str]
) -> pd.DataFrame:
    """The earlier clusters and then the new ones, whose arm is missing. `used` starts with the id."""
    require_columns(clusters, used, "the clusters")
    require_complete(clusters, used, "Fill in every cluster's id, strata and covariates.")
    if arm in clusters.columns and clusters[arm].notna().any():
        raise InputError(
            f"The column {arm!r} already holds arms.",
            "the clusters",
            "Give clusters that are already allocated as `earlier`, or name another column for the arm.",
        )
    waves = [clusters.assign(**{arm: None})]
    if earlier is not None:
        require_columns(earlier, [*used, arm], "the earlier clusters")
        require_complete(earlier, [*used, arm], "Fill in every earlier cluster's arm, strata and covariates.")
        before = earlier[arm].astype(str).astype(object)
        for unknown in before[~before.isin(arms)]:
            raise InputError(
                f"{unknown!r} is not among the arms.", "the earlier clusters", suggestion(unknown, arms)
            )
        waves.insert(0, earlier.assign(**{arm: before}))
    table = pd.concat(waves, ignore_index=True)
    ids = table[used[0]].astype(str)
    if ids.duplicated().any():
        raise InputError(
            f"Clusters appear more than once: {listed(ids[ids.duplicated()].unique())}.",
            f"column {used[0]!r}",
            "Give each cluster one row, in one wave.",
        )
    return table


def _space(
    strata: pd.DataFrame, assigned: Allocations, ratio: list[int], with_earlier: bool
) -> AllocationSpace:
    stratum: Ints = np.zeros(len(assigned), dtype=np.int64)
    if len(strata.columns):
        stratum = strata.astype(str).groupby(list(strata.columns), sort=False).ngroup().to_numpy()
    new = assigned == _NEW
    earlier = np.zeros((stratum.max() + 1, len(ratio)), dtype=np.int64)
    np.add.at(earlier, (stratum[~new], assigned[~new]), int(with_earlier))
    return AllocationSpace(ratio, [np.flatnonzero(stratum[new] == s) for s in range(len(earlier))], earlier)


def _distinct(allocations: Allocations) -> Allocations:
    """Each allocation once, in sorted order. Rows sort far faster as single byte strings."""
    rows = np.ascontiguousarray(allocations).view(f"V{allocations.shape[1]}").ravel()
    return allocations[np.unique(rows, return_index=True)[1]]


def _none_acceptable(p: Floats, names: pd.Index, threshold: float, exhaustive: bool) -> InputError:
    worst = np.nan_to_num(p).min(axis=1)
    hardest = names[(p > threshold).sum(axis=0).argmin()]
    return InputError(
        f"None of the {len(p):,} allocations examined has every p above {threshold:g}. "
        f"In the best, the smallest p is {worst.max():.3f}.",
        f"{hardest!r} is the covariate that fails most often",
        "Lower the threshold, or use fewer covariates or strata"
        + ("." if exhaustive else ", or more candidates."),
    )


def _frequencies(accepted: Allocations, ids: pd.Series, arms: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    together = np.zeros((len(ids), len(ids)))
    chances = {}
    for number, name in enumerate(arms):
        members = (accepted == number).astype(float)
        together += members.T @ members
        chances[name] = members.mean(axis=0)
    first, second = np.triu_indices(len(ids), 1)
    names = ids.to_numpy()
    pairs = {
        "first": names[first],
        "second": names[second],
        "together": together[first, second] / len(accepted),
    }
    return pd.DataFrame(pairs), pd.DataFrame(chances, index=pd.Index(ids))


def _warnings(pairs: pd.DataFrame, chances: pd.DataFrame, accepted: int, keeps_ratio: bool) -> list[str]:
    loosen = "A lower threshold, or fewer covariates or strata, leaves more to chance."
    warnings = [
        f"{count} of {len(pairs)} pairs of clusters {how_often} share an arm in the accepted "
        f"allocations; see the table of pairs. {loosen}"
        for how_often, share in (("always", 1), ("never", 0))
        if (count := (pairs["together"] == share).sum())
    ]
    if fixed := (chances == 1).any(axis=1).sum():
        warnings.append(
            f"{fixed} of {len(chances)} clusters have the same arm in every accepted allocation, "
            "so chance did not decide it."
        )
    if accepted < _FEW_ACCEPTED:
        warnings.append(f"The draw was from only {accepted} accepted allocation{'s' * (accepted > 1)}.")
    if not keeps_ratio:
        warnings.append(
            "The earlier waves leave no way to keep the ratio exactly; "
            "this wave comes as near to it as it can."
        )
    return warnings


def _own_ratio_warnings(ratio: Mapping[str, int], wave: Allocations) -> list[str]:
    sizes = tuple(np.bincount(wave, minlength=len(ratio)).tolist())
    if not excess(list(ratio.values()), sizes):
        return []
    got, wanted = (":".join(map(str, parts)) for parts in (sizes, ratio.values()))
    return [
        f"This wave alone has {got} clusters in {listed(ratio)}, which is not the ratio of {wanted}. That "
        "is because the earlier waves count towards the ratio. To keep it within this wave, give "
        'ratio_within="wave", or --ratio-within wave on the command line.'
    ]


def _provenance(inputs: pd.DataFrame) -> dict[str, Any]:
    rows = [[None if pd.isna(cell) else str(cell) for cell in row] for row in inputs.itertuples(index=False)]
    return {
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": {"emameasure": __version__, "numpy": np.__version__},
        "input_sha256": hashlib.sha256(json.dumps([list(map(str, inputs)), *rows]).encode()).hexdigest(),
    }
