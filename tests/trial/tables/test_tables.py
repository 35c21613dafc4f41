import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emameasure import trial
from emameasure._common.errors import InputError
from tests.models.mixed.comparing import REFERENCE

IN_R = pd.read_csv(REFERENCE / "tables.csv", index_col="name")
ITEMS = ["a", "b b", "c"]
ANSWERS = pd.DataFrame([[1, 4, 2], [2, None, 4], [None, None, 3]], ["x", "y", "z"], ITEMS, dtype="Int64")


@pytest.mark.parametrize("name", ["pre by arm", "pre by sex", "year by arm", "risk by sex"])
def test_baseline_tests_equal_rs(pupils, name):
    variable, arm = name.split(" by ")
    table = trial.baseline_table(pupils, ["pre", "year", "risk"], arm=arm, categorical="year")
    columns = ["statistic", "df", "p"]
    assert_allclose(table.tests.loc[variable, columns].astype(float), IN_R.loc[name, columns], rtol=1e-10)


def test_the_baseline_table_counts_everyone():
    data = pd.DataFrame(
        {
            "arm": pd.Categorical([*"ttttccc", None], [*"xtc"]),
            "age": [10, 12, 14, None, 9, 11, 13, 99],
            "sex": [*"ffmf", None, *"mmf"],
        }
    )
    table = trial.baseline_table(data, ["age", "sex"], arm="arm")
    assert table.formatted(decimals=1).to_dict("list") == {
        "variable": ["age", "age", "sex", "sex", "sex"],
        "level": ["", "(missing)", "f", "m", "(missing)"],
        "t (n = 4)": ["12.0 (2.0)", "1", "3 (75.0%)", "1 (25.0%)", "0"],
        "c (n = 3)": ["11.0 (2.0)", "0", "0 (0.0%)", "2 (100.0%)", "1"],
        "test": ["t(4) = -0.61", "", "chi-square(1) = 3.00", "", ""],
        "p": ["0.573", "", "0.083", "", ""],
    }
    assert table.warnings[0] == "The table leaves out 1 row with no arm."
    assert "expected counts below 5" in repr(table)


def test_a_variable_that_cannot_be_tested_says_so(pupils):
    data = pupils.assign(same=0.1, word="a", empty=np.nan, partial=pupils.w.mask(pupils.arm == "control"))
    table = trial.baseline_table(data, ["same", "word", "empty", "partial"], arm="arm")
    assert list(table.tests.p.isna()) == [True, True, True, False]
    assert [warning.split()[0] for warning in table.warnings] == ["same", "word", "empty", "Nobody"]
    assert "partial" in repr(table)


def test_paired_change_equals_rs(pupils):
    result = trial.paired_change(pupils, "pre", "post", by="arm")
    expected = IN_R.loc["change in " + result.table.group]
    assert_allclose(result.table[["t", "df", "p", "ci_low"]], expected, rtol=1e-10)
    assert_allclose(result.table.post_mean - result.table.pre_mean, result.table.change)
    assert result.warnings == ("The change leaves out 17 rows without pre or post.",)


def test_a_change_that_is_the_same_for_everyone_has_no_test(pupils):
    result = trial.paired_change(pupils.assign(later=pupils.w + 0.1), ["w", "pre"], ["later", "post"])
    assert list(result.table.t.isna()) == [True, False]
    assert "later has no test" in repr(result)


def test_questionnaires_are_reversed_and_prorated():
    whole = trial.score_questionnaire(ANSWERS, ITEMS, range=(1, 4), reverse="c")
    assert_allclose(whole.scores, [8, np.nan, np.nan])
    prorated = trial.score_questionnaire(ANSWERS, ITEMS, range=(1, 4), reverse=["c"], min_items=2)
    assert_allclose(prorated.scores, [8, 4.5, np.nan])
    assert prorated.table.prorated.to_dict() == {"x": False, "y": True, "z": False}
    assert "1 scores were prorated" in repr(prorated)
    means = trial.score_questionnaire(ANSWERS, ITEMS, range=(1, 4), method="mean", min_items=1)
    assert_allclose(means.scores, [7 / 3, 3, 3])


def test_false_discoveries_are_controlled_within_each_family():
    p = {"a": 0.01, "b": 0.04, "c": 0.03, "d": 0.04, "e": 0.5, "f": np.nan}
    result = trial.benjamini_hochberg(p, families={"mood": ["a", "b", "c"], "school": ["d", "e", "f"]})
    assert_allclose(result.table.p_adjusted, [0.03, 0.04, 0.04, 0.08, 0.5, np.nan])
    assert list(result.table.significant) == [True] * 3 + [False] * 3
    assert "'f'" in repr(result)
    assert_allclose(trial.benjamini_hochberg(pd.Series(p)).table.p_adjusted, [0.05] * 4 + [0.5, np.nan])


def test_bad_requests(pupils):
    for request, message in [
        (lambda: trial.baseline_table(pupils[:3], "pre", arm="arm"), "only one arm"),
        (lambda: trial.baseline_table(pupils, "pree", arm="arm"), "Did you mean 'pre'"),
        (lambda: trial.baseline_table(pupils, "pre", arm="arm", categorical="year"), "not among"),
        (lambda: trial.baseline_table(pupils.astype({"w": str}), "w", arm="arm"), "categories"),
        (lambda: trial.paired_change(pupils, ["pre", "w"], "post"), "do not pair up"),
        (lambda: trial.paired_change(pupils, "sex", "post"), "not a number"),
        (lambda: trial.score_questionnaire(ANSWERS, ITEMS, range=(0, 3)), "column 'b b', row x"),
        (lambda: trial.score_questionnaire(ANSWERS, ITEMS, range=(4, 1)), "not a range"),
        (lambda: trial.score_questionnaire(ANSWERS, ["a", "a"], range=(1, 4)), "more than once"),
        (lambda: trial.score_questionnaire(ANSWERS, ITEMS, range=(1, 4), reverse="d"), "not among"),
        (lambda: trial.score_questionnaire(ANSWERS, ITEMS, range=(1, 4), min_items=4), "only 3 items"),
        (lambda: trial.benjamini_hochberg({"a": 1.2}), "outside 0 to 1"),
        (
            lambda: trial.benjamini_hochberg({"a": 0.1, "b": 0.2}, families={"f": ["a"]}),
            "'b' is in no family",
        ),
        (lambda: trial.benjamini_hochberg({"a": 0.1}, families={"f": "a", "g": "a"}), "more than once"),
        (lambda: trial.benjamini_hochberg({"a": 0.1}, families={"f": ["a", "z"]}), "no p-value for 'z'"),
    ]:
        with pytest.raises(InputError, match=message):
            request()
