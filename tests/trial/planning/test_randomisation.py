import json
from collections import Counter
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from emameasure import trial
from emameasure._common.errors import InputError
from emameasure.trial._planning.allocation_space import AllocationSpace

RATIO = {"control": 1, "a": 3, "b": 3}


def schools(count, seed=0, prefix="s"):
    generator = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "id": [f"{prefix}{number:03}" for number in range(count)],
            "size": generator.integers(3, 12, count) * 50,
            "x-y": generator.random(count),
            "kind": np.resize(["state", "free", "state", "faith"], count),
            "region": np.resize(["north", "south"], count),
        }
    )


def randomise(frame, **changes):
    settings = {"id": "id", "arms": RATIO, "covariates": ["size", "x-y"], "seed": 1, "candidates": 5000}
    return trial.randomise(frame, **(settings | changes))


def by_brute_force(ratio, strata, earlier):
    stratum = np.repeat(np.arange(len(strata)), strata)
    for arms in product(range(len(ratio)), repeat=len(stratum)):
        sizes = np.array(earlier)
        np.add.at(sizes, (stratum, arms), 1)
        sizes = np.vstack([sizes, sizes.sum(axis=0)])
        if (np.abs(sizes * sum(ratio) - np.outer(sizes.sum(axis=1), ratio)) < sum(ratio)).all():
            yield arms


@pytest.mark.parametrize(
    ("ratio", "strata", "earlier"),
    [
        ([1, 3, 3], [7], [[0, 0, 0]]),
        ([1, 3, 3], [4, 3], [[0, 0, 0]] * 2),
        ([1, 1], [3, 3, 1, 1], [[0, 0]] * 4),
        ([1, 3, 3], [2, 0, 4], [[1, 1, 1], [0, 1, 0], [0, 2, 1]]),
    ],
)
def test_the_possible_allocations_are_those_that_brute_force_finds(ratio, strata, earlier):
    space = AllocationSpace(
        ratio, np.split(np.arange(sum(strata)), np.cumsum(strata)[:-1]), np.array(earlier)
    )
    expected = sorted(by_brute_force(ratio, strata, earlier))
    assert space.count == len(expected) > 1
    assert sorted(map(tuple, space.everything().tolist())) == expected
    sampled = Counter(map(tuple, space.sample(100 * space.count, np.random.default_rng(0)).tolist()))
    assert sorted(sampled) == expected
    assert stats.chisquare(list(sampled.values())).pvalue > 0.001


def test_the_accepted_set_is_that_of_scipys_kruskal_wallis_and_the_draw_is_even():
    frame = schools(7)

    def p(name, arms):
        return stats.kruskal(*(frame[name][np.array(arms) == arm] for arm in range(3))).pvalue

    possible = list(by_brute_force([1, 3, 3], [7], [[0, 0, 0]]))
    accepted = [arms for arms in possible if min(p("size", arms), p("x-y", arms)) > 0.5]
    results = [randomise(frame, threshold=0.5, seed=seed) for seed in range(80)]
    drawn = [tuple(result.clusters["arm"].map(list(RATIO).index)) for result in results]
    assert set(drawn) <= set(accepted)
    assert stats.chisquare([drawn.count(arms) for arms in accepted]).pvalue > 0.001
    result = results[0]
    assert (result.audit["possible"], result.audit["accepted"]) == (140, len(accepted))
    assert result.balance["p"].tolist() == pytest.approx([p("size", drawn[0]), p("x-y", drawn[0])])
    together = [np.mean([arms[i] == arms[j] for arms in accepted]) for i in range(7) for j in range(i + 1, 7)]
    assert result.pairs["together"].tolist() == pytest.approx(together)
    assert f"{together.count(0)} of 21 pairs of clusters never share an arm" in repr(result)


def test_strata_and_categories_in_a_trial_too_large_to_list():
    result = randomise(schools(84), strata="region", covariates=["size", "kind"])
    table = result.clusters
    assert pd.crosstab(table["region"], table["arm"])[list(RATIO)].to_numpy().tolist() == [[6, 18, 18]] * 2
    faith = stats.kruskal(*(rows == "faith" for _, rows in table.groupby("arm")["kind"])).pvalue
    assert result.balance.loc["kind = faith", "p"] == pytest.approx(faith)
    assert (result.balance["p"] > 0.3).all()
    assert not result.audit["exhaustive"]
    assert result.warnings == ()


def test_the_seed_decides_the_draw_and_the_order_of_rows_does_not():
    frame = schools(21)
    first, shuffled = randomise(frame), randomise(frame.sample(frac=1, random_state=0))
    assert first.audit | {"time": ""} == shuffled.audit | {"time": ""}
    assert shuffled.clusters.set_index("id")["arm"].to_dict() == first.audit["allocation"]
    assert randomise(frame, seed=2).audit["allocation"] != first.audit["allocation"]
    assert (
        randomise(frame.assign(size=frame["size"] + 1)).audit["input_sha256"] != first.audit["input_sha256"]
    )
    pd.testing.assert_frame_equal(frame, schools(21))


def test_a_later_wave_keeps_earlier_arms_and_balances_the_whole():
    first = randomise(schools(10))
    table = (second := randomise(schools(11, 1, "a"), earlier=first.clusters)).clusters
    assert table["arm"].head(10).tolist() == first.clusters["arm"].tolist()
    assert table["arm"].value_counts().to_dict() == {"control": 3, "a": 9, "b": 9}
    assert second.balance.loc["size", "p"] == pytest.approx(
        stats.kruskal(*(s for _, s in table.groupby("arm")["size"])).pvalue
    )
    assert second.audit["earlier"] == first.audit["allocation"]


def test_a_later_wave_catches_up_on_a_ratio_that_was_missed():
    result = randomise(schools(2, 1, "t"), earlier=schools(6).assign(arm="a"), arms=["a", "b"], threshold=0)
    assert result.clusters["arm"].tail(2).tolist() == ["b", "b"]
    for phrase in (
        "no way to keep the ratio",
        "2 of 2 clusters have the same arm",
        "1 of 1 pairs of clusters always",
    ):
        assert phrase in repr(result)


def test_the_record_repeats_the_draw_and_is_never_replaced(tmp_path):
    frame = schools(14, prefix="=s")
    randomise(frame).save(tmp_path)
    audit = json.loads((tmp_path / "audit.json").read_text(encoding="utf-8"))
    assert trial.randomise(frame, **audit["settings"]).audit["allocation"] == audit["allocation"]
    assert pd.read_csv(tmp_path / "allocation.csv")["id"][0] == "'=s000"
    with pytest.raises(InputError, match="never replaced"):
        randomise(frame, seed=2).save(tmp_path)
    assert json.loads((tmp_path / "audit.json").read_text(encoding="utf-8")) == audit


@pytest.mark.parametrize(
    ("edit", "changes", "message"),
    [
        ({}, {"threshold": 0.999}, "(?s)None of the 140 allocations.*Lower the threshold"),
        ({}, {"threshold": 30}, "below 1"),
        ({}, {"arms": ["a"]}, "Name 2 to"),
        ({}, {"arms": {"a": 1, "b": 1.5}}, "whole number"),
        ({}, {"covariates": ["sise"]}, "Did you mean 'size'"),
        ({}, {"ratio_within": "waves"}, "Did you mean 'wave'"),
        ({}, {"earlier": schools(7).assign(arm="a")}, "more than once"),
        ({}, {"earlier": schools(7, prefix="t").assign(arm="contrl")}, "Did you mean 'control'"),
        ({"size": 5}, {}, "same for every cluster"),
        ({"size": [1, 2, 3, 4, 5, 6, None]}, {}, "empty in 1 of 7 rows"),
        ({"size": [*"123456", "n/a"]}, {}, "numbers as text"),
        ({"arm": "a"}, {}, "already holds arms"),
    ],
)
def test_refusals(edit, changes, message):
    with pytest.raises(InputError, match=message):
        randomise(schools(7).assign(**edit), **changes)
