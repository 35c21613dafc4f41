"""The text follows the numbers."""

import re
from dataclasses import replace

import pytest

import emameasure as ema
from tests.output.helpers import changed
from tests.output.report import cases
from tests.output.report.pages import altered, text_page, words

AVERAGE = "measure == 'average'"
OWN_WAVE = f"{AVERAGE} and method == 'own_wave'"
LEADING = f"{AVERAGE} and method == 'multilevel'"


def paper(results):
    return text_page(results).text("paper")


def led_by(results, method):
    return replace(results, study=changed(results.study, effects={"primary": method}))


def with_effect(**values):
    numbers = {"ci_low": -0.2, "ci_high": -0.04, "df": 96, "statistic": -3, "d": -0.5, "p_adjusted": 0.01}
    others = altered(cases.default(), "effects", "measure != 'average'", p=0.5)
    return altered(others, "effects", LEADING, **numbers | values)


@pytest.mark.parametrize(
    ("values", "summary", "sentence"),
    [
        (
            {"estimate": -0.12, "p": 0.0004},
            "were lower than in the control arm on the average measure (d = −0.50)",
            "the treatment arm scored lower, b = −0.120, 95% CI [−0.200, −0.040], t(96) = −3.00, p < .001, "
            "d = −0.50 (published procedure: b = ",
        ),
        (
            {"estimate": 0.12, "p": 0.01},
            "were higher than",
            "average measure, the treatment arm scored higher",
        ),
        (
            {"estimate": -0.12, "p": 0.05},
            "inconclusive on the average",
            "On the average measure, the difference was not statistically significant",
        ),
    ],
)
def test_direction_and_significance(values, summary, sentence):
    page = text_page(with_effect(**values))
    assert summary in page.text("answer") and sentence in page.text("paper")


def test_a_result_that_other_analyses_do_not_bear_out_is_qualified():
    doubts = [
        "no longer statistically significant on the average measure",
        "With the own-wave method, the difference was not statistically significant on the average measure",
    ]
    shaky = text_page(altered(with_effect(p=0.03, p_adjusted=0.1), "effects", OWN_WAVE, p=0.2))
    firm = text_page(altered(with_effect(p=0.01, p_adjusted=0.02), "effects", OWN_WAVE, p=0.01))
    for doubt in doubts:
        assert doubt in shaky.text("answer") and doubt in shaky.text("paper") and doubt not in firm.text()


def test_a_bootstrap_interval_that_disagrees_is_pointed_out():
    results = altered(cases.three_by_three(), "effects", LEADING, p=0.001, boot_low=-0.3, boot_high=0.01)
    assert "disagreed on whether zero was excluded for the average" in paper(results)


def test_a_poor_fit_and_an_inadmissible_solution_are_called_so():
    results = led_by(cases.poor_fit(), "own_wave")
    assert list(results.fit["verdict"]) == ["inadmissible", "poor", "inadmissible"]
    page = text_page(results)
    assert not re.search(r"was (good|acceptable)", page.text())
    text = page.text("paper")
    assert "The fit of the factor model of the stressor-independent measure was poor" in text
    assert "The solution of the factor model of the average measure (N = 199) was inadmissible" in text
    assert "The data rejected scalar invariance" in text
    # The stressor-present effect is significant, but is not to be reported.
    assert results.effects.query("measure == 'stressor' and method != 'multilevel'")["p"].max() < 0.05
    assert "On the stressor-present measure" not in text and "Scores were" not in page.text("answer")
    assert sum("(inadmissible)" in line[0] for line in page.rows("brief")) == 8
    assert all("(inadmissible)" in line[0] for line in page.rows("waves-average")[1:])


def test_invariance_does_not_hold_above_a_rejected_rung():
    clean = altered(cases.bare(), "invariance", "model != 'configural'", rejected=False)
    assert "scalar invariance, and the restriction to unit loadings were not rejected" in paper(clean)
    text = paper(altered(clean, "invariance", "model == 'metric'", rejected=True))
    assert "rejected metric invariance" in text and "scalar invariance" not in text.lower()


def test_no_chi_square_without_the_saturated_model():
    page = text_page(cases.tiny())
    assert "was not tested, because the saturated model could not be estimated" in page.text("paper")
    assert page.rows("paper-fit")[0] == ["Measure", "Fit", "N"]
    assert not {"χ²", "CFI"} & set(page.rows("ladder-independent")[0])
    assert "χ²" not in page.text("paper")


def test_models_that_gave_nothing():
    text = paper(cases.not_converged())
    assert "The factor model of the average measure (N = 110) did not converge" in text
    assert "In the multilevel method" in text and "We computed two kinds" not in text
    assert "analysis of covariance (ANCOVA)" not in text
    nothing = {name: table for name, table in cases.not_converged().tables.items() if name != "effects"}
    assert "No treatment effect could be estimated" in paper(replace(cases.not_converged(), tables=nothing))
    text = paper(cases.no_stressor_reported())
    assert "did not allow a model to be fitted for the stressor-present measure" in text
    assert "There were no stressor-reactive factor scores" in text and "was the residual" not in text


@pytest.mark.parametrize(
    "phrase",
    [
        "a random intercept for school (24 clusters)",
        "jackknife standard errors",
        "the baseline (pre) score, age, and arm",
        "Loadings were held equal over waves",
        "the loadings and intercepts of angry, and the intercepts of tired, were free",
        "partial scalar invariance",
        "10 bootstrap samples of clusters",
        "each measure's own-wave scores (followup1 minus pre)",
    ],
)
def test_the_method_says_what_this_run_did_and_no_other(phrase):
    assert phrase in paper(cases.three_by_three())
    assert phrase not in paper(cases.default())


def test_baseline_differences_and_unequal_slopes_are_reported():
    results = altered(cases.default(), "baseline", AVERAGE, p=0.01, estimate=0.2)
    text = paper(altered(results, "ancova_checks", OWN_WAVE, slopes_p=0.02))
    assert "on the average measure were higher in the treatment arm" in text and "No baseline" not in text
    assert "a treatment effect can show in them as a baseline difference" in text
    assert "On the average measure at the post wave, the baseline slopes differed" in text


def test_an_effect_that_could_not_be_estimated_is_not_passed_over():
    results = cases.default()
    rest = results.effects.query("measure != 'reactive'")
    page = text_page(replace(results, tables={**results.tables, "effects": rest}))
    sentence = "did not allow a multilevel estimate for the stressor-reactive measure"
    assert (
        sentence in page.text("answer") and sentence in page.text("paper") and sentence not in paper(results)
    )


def test_a_heywood_case_is_called_so():
    trial = ema.simulate(seed=3)
    study = ema.Study(symptoms={"id": "id", "scales": cases.scales(trial), "components": 3})
    results = ema.run(study, symptoms=trial.symptoms)
    assert any("Heywood" in warning for warning in results.warnings)
    assert "Heywood" in paper(results) and "Heywood" not in paper(cases.default())


def test_answered_rows_are_called_compliance_only_when_the_study_says_what_was_offered():
    padded = cases.analysed(ema.simulate(symptoms=False), changes={"expected": None}, stressor=None)
    text = paper(altered(padded, "participation", "people > 0", rate=0.4))
    assert "in the export that were answered was 40.0%" in text and "compliance" not in text
    assert "compliance was" in paper(cases.default())


def test_failed_replicates_are_counted():
    results = altered(cases.three_by_three(), "bootstrap", "part == 'stressor'", failed=2, inadmissible=3)
    assert (
        "stressor-present model failed in 2 of the 10 bootstrap samples, and was inadmissible in 3"
        in paper(results)
    )


def test_components_without_a_general_one():
    page = text_page(cases.no_second_order())
    assert "so no second-order component was formed" in page.text("paper")
    assert "without Kaiser normalization" in page.text("paper")
    assert "general symptom change" not in page.text().lower()


def test_an_unconverged_rotation_is_not_passed_over():
    components = replace(cases.default().components, converged=False)
    assert "The rotation did not converge" in paper(replace(cases.default(), components=components))


@pytest.mark.parametrize("case", [cases.default, cases.without_diagnostics, cases.one_component])
def test_the_references_are_the_works_cited(case):
    page = text_page(case())
    references = [words(entry) for entry in page.root.iterfind(".//p[@class='reference']")]
    listed = [re.match(r"(\w+),.*?\((\d{4})\)", entry).groups() for entry in references]
    cited = re.findall(r"(\w+)(?: & \w+| et al\.)?, (\d{4})\)", page.text("paper"))
    assert listed == sorted(set(cited)) != []


@pytest.mark.parametrize("method", ["multilevel", "own_wave", "latent", "regression"])
def test_the_primary_method_leads_everywhere(method):
    results, name = led_by(cases.default(), method), method.replace("_", "-")
    page = text_page(results)
    [row] = results.effects.query("measure == 'average' and method == @method").itertuples()
    assert f"These are {name} estimates" in page.text("answer")
    assert page.rows("brief")[2][0] == method
    assert f"b = {row.estimate:.3f}, 95%".replace("-", "−") in page.text("paper")
    assert f"({method};" in repr(results) and f"{row.estimate:.3f} [" in " ".join(repr(results).split())
    assert ("published" in repr(results)) == (method != "regression")


def test_low_reliability_is_said_plainly_and_only_where_it_is_low():
    high = altered(cases.default(), "prompt_reliability", "n > 0", reliability=0.5)
    low = text_page(altered(high, "prompt_reliability", "measure == 'rise'", reliability=0.49))
    for part in ("reliability", "paper"):
        assert "for the stressor-rise measure. People's scores on it" in low.text(part)
        assert "The comparison of arms is still valid" in low.text(part)
        assert "mostly noise" not in text_page(high).text(part)
    assert "Reliability over prompts" in low.rows("waves-average")[0]
