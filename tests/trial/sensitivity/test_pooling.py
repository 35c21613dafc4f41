import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError
from emameasure.trial._sensitivity.formula_fit import fit_formula
from tests.trial.sensitivity.helpers import ARMS, reference


def completed_by_mice():
    frame = reference("trial").assign(taught=lambda f: (f["arm"] == "taught").astype(int))
    absent = frame.index[frame["post"].isna()]
    return [frame.fillna({"post": column.set_axis(absent)}) for _, column in reference("imputed").items()]


@pytest.mark.parametrize(
    ("case", "outcome", "df"),
    [
        ("default", "post", None),
        ("small", "post", 12),
        ("infinite", "post", np.inf),
        ("complete", "mid", None),
    ],
)
def test_equals_mice(case, outcome, df):
    pooled = trial.pool(
        [fit_formula(f"{outcome} ~ taught + pre", frame) for frame in completed_by_mice()], df=df
    )
    expected = reference("pooled").set_index(["case", "term"]).loc[case]
    pd.testing.assert_frame_equal(pooled.estimates[expected.columns], expected, rtol=1e-9, atol=1e-14)


def test_terms_are_matched_by_name():
    tables = [fit_formula("post ~ taught + pre", frame).coefficients() for frame in completed_by_mice()]
    shuffled = [tables[0], *(table.iloc[::-1].reset_index() for table in tables[1:])]
    pd.testing.assert_frame_equal(trial.pool(shuffled).estimates, trial.pool(tables).estimates)


def test_pools_complier_effects_and_passes_on_their_warnings():
    settings = {**ARMS, "compliance": "sessions", "threshold": 5, "cluster": "school", "covariates": "late"}
    results = [trial.complier_effect(frame, "post", **settings) for frame in completed_by_mice()]
    pooled = trial.pool(results)
    assert pooled.estimates["estimate"].tolist() == pytest.approx(
        np.mean([r.effects["estimate"] for r in results], 0)
    )
    assert (pooled.estimates["df"] < 12).all()
    assert pooled.warnings[0] == f"In 5 of 5 analyses: {results[0].warnings[0]}"


def test_one_singular_fit_does_not_inflate_the_degrees_of_freedom():
    tables = [pd.DataFrame({"estimate": [1.0], "se": 0.5, "df": df}) for df in [18] * 9 + [297]]
    assert trial.pool(tables).estimates["df"].item() < 20


def test_refusals():
    table = pd.DataFrame({"estimate": [1.0, 2.0], "se": 0.5}, index=["a", "b"])
    for results, message in [
        ([table], "at least two"),
        ([table, table.iloc[:1]], "same terms"),
        ([table, table.assign(se=[0.5, np.nan])], "of 'b' is missing or impossible"),
        ([table, 3.0], "no estimates"),
    ]:
        with pytest.raises(InputError, match=message):
            trial.pool(results)


def test_contrasts_keep_their_labels_and_say_if_their_adjustment_is_unknown():
    models = [trial.lmer("post ~ site * taught + (1 | school)", frame) for frame in completed_by_mice()]
    tables = [model.contrasts("site", by="taught") for model in models]
    pooled = trial.pool([tables[0], *(table.iloc[::-1].reset_index(drop=True) for table in tables[1:])])
    expected = pd.concat(tables).groupby(["taught", "contrast"], sort=False)["estimate"].mean()
    pd.testing.assert_series_equal(pooled.estimates["estimate"], expected)
    assert pooled.warnings == ()
    rebuilt = trial.pool(pd.DataFrame(table.to_dict("list")) for table in tables)
    assert "not adjusted for multiple comparisons" in rebuilt.warnings[0]
    assert (rebuilt.estimates["p"] < pooled.estimates["p"]).all()
    assert trial.pool(model.contrasts("taught", by="site") for model in models).warnings == ()
    assert trial.pool(model.marginal_means("site") for model in models).estimates.index.name == "site"
