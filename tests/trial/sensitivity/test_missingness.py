import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from tests.trial.sensitivity.helpers import reference

COLUMNS = ["pre", "mid", "post", "late"]
NAN = np.nan


def test_patterns_and_rates():
    frame = pd.DataFrame({"arm": list("aabbb"), "rows": [1, 2, 3, 4, NAN], "x-y": [1, NAN, NAN, NAN, NAN]})
    result = trial.missing_patterns(frame, ["rows", "x-y"], arm="arm")
    assert result.patterns.to_numpy().tolist() == [[False, True], [False, False], [True, True]]
    assert result.counts.tolist() == [3, 1, 1]
    assert result.rates["share"].tolist() == pytest.approx([0, 1 / 3, 1 / 2, 1])
    assert result.monotone
    assert "1 of 5 rows are complete" in repr(result)
    assert not trial.missing_patterns(frame, ["x-y", "rows"]).monotone


def test_littles_test_equals_that_from_lavaans_moments():
    result = trial.little_test(reference("trial").reindex(range(150)), COLUMNS)
    assert [result.chi_square, result.df, result.p] == pytest.approx(
        reference("little").iloc[0].tolist(), rel=1e-4
    )
    assert result.warnings == ("The test leaves out 6 rows with none of the columns.",)


def test_littles_test_holds_its_level():
    generator = np.random.default_rng(0)
    p = []
    for _ in range(200):
        values = generator.normal(size=(150, 3)) + generator.normal(size=(150, 1))
        p.append(trial.little_test(pd.DataFrame(values).mask(generator.random((150, 3)) < 0.2), [0, 1, 2]).p)
    assert np.quantile(p, [0.1, 0.5, 0.9]) == pytest.approx([0.1, 0.5, 0.9], abs=0.08)


@pytest.mark.parametrize(
    ("edit", "columns", "message"),
    [
        ({}, ["pre", "mid"], "nothing to compare"),
        ({"mid": lambda f: f["mid"].astype(object).mask(f.index == 3, "n/a")}, COLUMNS, "is not a number"),
        ({"late": NAN}, COLUMNS, "no observed value"),
        ({"mid": 1.0}, COLUMNS, "same value in every row"),
        ({"mid": lambda f: 2 * f["pre"]}, COLUMNS, "did not converge"),
    ],
)
def test_littles_test_refuses(edit, columns, message):
    with pytest.raises(InputError, match=message):
        trial.little_test(reference("trial").assign(**edit), columns)


def test_the_model_of_missingness_equals_lme4():
    frame = reference("trial").rename(columns={"post": "x-y", "school": "b b"})
    table = trial.missingness_model(frame, "x-y", predictors=["arm", "pre"], cluster="b b").coefficients()
    expected = reference("missingness").set_index("term")
    assert table.index.tolist() == expected.index.tolist()
    assert ((table["estimate"] - expected["estimate"]).abs() < 0.005 * expected["se"]).all()
    np.testing.assert_allclose(table["se"], expected["se"], rtol=0.005)
