"""Medians, clusters, outcomes by visit, many outcomes, and questionnaires with domains and bands."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emameasure import InputError, trial
from tests.trial.answers import assert_as_in_r


def test_medians_rank_tests_the_overall_column_and_each_category(pupils):
    table = trial.baseline_table(
        pupils, ["attended", "band"], arm="arm", medians="attended", overall=True, each_category=True
    )
    assert_as_in_r("quartiles", {"value": table.summary[["q1", "median", "q3"]][:4]}, 1e-9)
    assert_as_in_r("kruskal", table.tests.loc["attended"], 1e-9)
    assert_as_in_r("each category", table.category_tests, 1e-9)
    text = table.formatted().set_index(["variable", "level"])
    count = (pupils["band"] == "low").sum()
    assert (
        text.loc[("band", "low"), f"Overall (n = {len(pupils)})"]
        == f"{count} ({100 * count / len(pupils):.1f}%)"
    )
    assert text["test"].str.startswith("chi-square").sum() == 4
    two = trial.baseline_table(
        pupils[pupils["arm"] != min(pupils["arm"])], "attended", arm="arm", medians="attended"
    )
    assert_as_in_r("wilcoxon", two.tests, 1e-9)


def test_a_schools_column_is_tested_on_the_schools_and_a_pupils_allows_for_them():
    random, school = np.random.default_rng(4), np.repeat(np.arange(24), 20)
    size, score = random.normal(800, 200, 24), random.normal(size=24)[school] + random.normal(size=480)
    data = pd.DataFrame({"school": school, "arm": school % 2, "size": size[school], "score": score})
    data["rural"], data.loc[::20, "size"] = school % 3 == 0, np.nan
    table = trial.baseline_table(data, ["score", "size", "rural"], arm="arm", cluster="school")
    means = score.reshape(24, 20).mean(axis=1)
    assert_allclose(
        table.tests["p"],
        [stats.ttest_ind(means[::2], means[1::2])[1], stats.ttest_ind(size[::2], size[1::2])[1], 1],
    )
    assert table.of_clusters == ("size", "rural")
    assert table.summary.groupby("variable")["n"].max().to_dict() == {"score": 240, "size": 12, "rural": 12}
    assert "0 (n = 240)" in table.formatted()
    with pytest.raises(InputError, match="more than one arm"):
        trial.baseline_table(data.assign(school=school // 2), "score", arm="arm", cluster="school")


def test_clustered_tests_keep_their_level_with_unequal_clusters():
    random, p = np.random.default_rng(0), []
    for _ in range(200):
        school = np.repeat(np.arange(18), random.integers(5, 50, 18))
        score = random.normal(0, 0.4, 18)[school] + random.normal(size=len(school))
        data = pd.DataFrame({"school": school, "arm": school % 3, "score": score, "skewed": np.exp(score)})
        data["band"] = np.digitize(score, [-0.5, 0.6])
        names = ["score", "skewed", "band"]
        table = trial.baseline_table(
            data, names, arm="arm", cluster="school", medians="skewed", categorical="band"
        )
        p.append(table.tests["p"])
    # 200 trials put a true 5% between 1.5% and 9.5%. Ignoring the clusters rejects about half of the time.
    assert (pd.DataFrame(p) < 0.05).mean().between(0.015, 0.095).all()


def test_outcomes_by_visit_and_arm(visits):
    table = trial.outcome_table(visits, "y", arm="arm", time="time")
    assert_as_in_r("by visit", table.summary, 1e-9)
    assert list(table.formatted()) == [
        "variable",
        "visit",
        "n (control)",
        "control",
        "n (treated)",
        "treated",
    ]
    assert len(table.formatted()) == visits["time"].nunique()


def test_one_model_over_many_outcomes(pupils):
    families = {"mood": ["post", "flat"], "other": ["age.years"], "school": ["excluded"]}
    options = {"factor": "arm", "reference": min(pupils["arm"]), "binary": "excluded"}
    found = trial.analyse_outcomes("{outcome} ~ arm + (1 | school)", pupils, families, **options)
    assert_as_in_r("many outcomes", found.table[:6])
    assert found.table["family"].tolist() == ["mood"] * 4 + ["other"] * 2 + ["school"] * 2
    assert_allclose(found.table["odds_ratio"][6:], found.models["excluded"].odds_ratios()["odds_ratio"][1:])
    with pytest.raises(InputError, match="outcome 'flat'"):
        trial.analyse_outcomes("{outcome} ~ {outcome}_pre + arm", pupils, ["flat"], factor="arm")


def test_many_outcomes_after_imputation(pupils):
    renamed = pupils.rename(columns={"pre": "low mood pre", "post": "low mood post"})
    imputed = trial.impute(renamed, ["low mood pre", "low mood post"], arm="arm", imputations=2, iterations=1)
    found = trial.analyse_outcomes(
        "`{outcome} post` ~ `{outcome} pre` + arm", imputed, ["low mood"], factor="arm"
    )
    expected = imputed.analyse("`low mood post` ~ `low mood pre` + arm").contrasts("arm", adjust="none")
    assert_allclose(found.table["p_adjusted"], expected["p"])


def test_recoding_domains_and_bands():
    answers = pd.DataFrame(
        {
            "early": [0, 3, None, 1],
            "late": [2, 1, 1, -99],
            "sad": ["Never", "often ", "often", None],
            "calm": [3, 0, 1, 2],
        }
    )
    options = {"range": (0, 3), "reverse": "calm", "highest": {"sleep": ["early", "late"]}, "min_items": 2}
    recode, bands = {"never": 0, "often": 2, -99: None}, {"severe": 8, "none": 0, "mild": 3}
    table = trial.score_questionnaire(answers, list(answers), recode=recode, bands=bands, **options).table
    assert table["score"].tolist() == [2 + 0 + 0, 3 + 2 + 3, 1 + 2 + 2, (1 + 1) * 3 / 2]
    assert table["band"].tolist() == ["none", "severe", "mild", "mild"]
    by_item = {"sad": recode, "late": {-99: None, 2: 3}}
    assert trial.score_questionnaire(answers, list(answers), recode=by_item, **options).scores[0] == 3
    for changes, message in [
        ({"recode": {"never": 0, -99: None}}, "'often ' is not a number"),
        ({"recode": {"sad": recode}}, "-99 is outside"),
        ({"recode": recode, "bands": {"mild": 3}}, "below the lowest band"),
        ({"recode": recode, "highest": {"a": ["early", "late"], "b": ["late"]}}, "two domains"),
    ]:
        with pytest.raises(InputError, match=message):
            trial.score_questionnaire(answers, list(answers), **options | changes)
