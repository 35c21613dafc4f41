"""Grouping likely items into scales, by how they correlate."""

import numpy as np
import pandas as pd

from emameasure._data.drafting.guessing import named
from emameasure._data.drafting.toml_text import comment, setting

_LEAST_PAIRS = 10
# Items stay together while their mean correlation is above this, and none of them falls as another rises.
_RELATED, _OPPOSED = 0.1, -0.1
_CHANCE = 2.0  # standard errors
_WORDS = {
    "positive": r".*(happ|cheer|relax|calm|content|energ|enthus|joy|satisf|excit|\bpa\b).*",
    "negative": r".*(sad|angr|anxi|nerv|irrit|afraid|lone|tense|down|worr|upset|stress|depress|\bna\b).*",
}


def grouped_items(answers: pd.DataFrame) -> list[list[str]]:
    """Average linkage. Correlations that chance could explain are no reason to part items."""
    correlations = answers.corr(min_periods=_LEAST_PAIRS).to_numpy()
    seen = answers.notna().to_numpy(float)
    upper = np.nan_to_num(correlations + _CHANCE / np.sqrt(np.maximum(seen.T @ seen, 1)), nan=1.0)
    correlations, groups = np.nan_to_num(correlations), [[item] for item in range(answers.shape[1])]
    while True:
        links = [
            (correlations[block].mean(), first, second)
            for first in range(len(groups))
            for second in range(first)
            if upper[block := np.ix_(groups[first], groups[second])].mean() > _RELATED
            and upper[block].min() > _OPPOSED
        ]
        if not links:
            break
        _, first, second = max(links)
        groups[second] += groups.pop(first)
    # Where no items are related, the data give no reason for any grouping.
    related = any(len(group) > 1 for group in groups) or (upper < _OPPOSED).any()
    return (
        [[answers.columns[item] for item in sorted(group)] for group in groups]
        if related
        else [list(answers)]
    )


def scale_lines(answers: pd.DataFrame, groups: list[list[str]]) -> list[str]:
    correlations, names = answers.corr(min_periods=_LEAST_PAIRS), scale_names(groups)
    lines = [
        "",
        *comment(
            "The items are grouped by how they correlate over prompts, so that opposite feelings never "
            "share a score. "
            "Each scale is analysed on its own. Rename, regroup or remove them as you see fit. "
            "If an item only words another scale's feeling the other way round, move it there and list it "
            "under reverse."
        ),
    ]
    for name, items in zip(names, groups, strict=True):
        own = correlations.loc[items, items].mask(np.eye(len(items), dtype=bool)).stack().mean()
        others = (
            f"{correlations.loc[items, other].stack().mean():.2f} with {label}"
            for label, other in zip(names, groups, strict=True)
            if label != name
        )
        parts = [f"{own:.2f} with each other"] * (len(items) > 1) + list(others)
        lines += [
            f"[scales.{name}]",
            *comment(f"The mean correlation of its items is {', '.join(parts)}."),
            setting("items", items),
            "",
        ]
    return lines[:-1]


def scale_names(groups: list[list[str]]) -> list[str]:
    """A valence where the items' names show one, and otherwise a number."""
    names: list[str] = []
    for number, items in enumerate(groups, start=1):
        found = [name for name, words in _WORDS.items() if named(items, words)]
        names.append(found[0] if len(found) == 1 and found[0] not in names else f"scale{number}")
    return names
