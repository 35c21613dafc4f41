"""What a run says about how far to trust its results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import emameasure as ema
from emameasure._common.doubts import ITEMS, Doubt, Gravity, said_once, texts
from emameasure._output.number_format import bounded
from tests.designs import ARM, ONE, POST, SCALES, WAVES, analysed, draw
from tests.models.multilevel import drawing
from tests.output.report.pages import altered, text_page


def mean_answers(frame):
    return (
        frame.assign(mean=frame[drawing.ITEMS].mean(axis=1))
        .pivot_table("mean", ["id", "arm"], "wave")
        .dropna()
    )


def plain_row(results):
    return results.robustness.query("measure == 'average' and model == 'item_mean'").iloc[0]


def test_the_item_mean_rows_are_the_textbook_tests():
    means = mean_answers(draw()).reset_index()
    design = np.column_stack([np.ones(len(means)), means[0], means["arm"]])
    assert plain_row(analysed("scales"))["estimate"] == pytest.approx(np.linalg.lstsq(design, means[1])[0][2])
    paired, row = stats.ttest_rel(means[1], means[0]), plain_row(analysed("no_arms"))
    assert_allclose([row["p"], row["ci_low"], row["ci_high"]], [paired.pvalue, *paired.confidence_interval()])


def test_the_scorings_share_one_scale_whatever_the_first_items_unit():
    frame = draw(people=400).assign(sad=lambda f: 3 * f["sad"])
    results = ema.run(ema.Study(prompts=ONE, waves=WAVES, arm=ARM, model={"loadings": "equal"}), frame)
    assert len(results.robustness) == 5
    assert_allclose(results.robustness["estimate"], plain_row(results)["estimate"], rtol=0.07)


def test_partial_invariance_frees_the_item_that_drifts():
    frame = draw(people=300).assign(cross=lambda f: f["cross"] + 0.5 * f["wave"])
    table = ema.run(ema.Study(prompts=ONE, waves=WAVES), frame).robustness.set_index("model")
    assert table.loc["partial_invariance", "freed"] == "cross"
    unmoved = (mean_answers(draw(people=300)) @ np.array([-1, 1])).mean()
    assert table.loc["partial_invariance", "estimate"] == pytest.approx(unmoved, abs=0.02)
    assert table.loc["item_mean", "estimate"] == pytest.approx(unmoved + 0.5 / 4)


def test_the_summary_says_whether_the_scorings_agree():
    results, where = analysed("groups_once"), "model == 'fitted'"
    assert "The conclusions are the same under each model" in repr(results)
    assert "no second model for the stress-slope measure" in repr(analysed("groups"))
    split = altered(results, "robustness", where, ci_high=0.1)
    for text in (repr(split), text_page(split).text("answer")):
        assert "depend on the model for the average measure" in text
        assert "3 of 4 intervals exclude zero" in text
    unsound = altered(split, "robustness", where, admissible=False)
    assert "was tried (inadmissible solutions are not counted)" in repr(unsound)


def test_shared_cautions_are_said_once_and_the_gravest_first():
    doubts = [
        Doubt("Noisy.", Gravity.NOISY, about="a"),
        Doubt("x misfits by 1.", Gravity.MISFIT, f"{ITEMS} misfit.", ("x",), "a"),
        Doubt("y misfits by 2.", Gravity.MISFIT, f"{ITEMS} misfit.", ("y",), "b"),
        Doubt("Wrong by 3.", Gravity.MISLEADING, "Wrong.", about="b"),
    ]
    assert texts(said_once(doubts)) == ("b: Wrong by 3.", "a, b: 'x', 'y' misfit.", "a: Noisy.")


def test_a_real_trial_has_four_cautions_and_keeps_their_figures(shared):
    results = ema.run(shared / "studies/mindmaastricht/study.toml")
    assert len(results.cautions) <= 4 and len(results.measurement_notes) == 9
    assert "scaled chi-square difference 20.8 on 2 df" in text_page(results).text("measurement")


def case(shared, name):
    return ema.run(shared / "cases/results" / name / "study.toml")


def test_the_higher_of_two_peaks(shared):
    assert case(shared, "local-optimum").fit["loglik"].item() == pytest.approx(-335.065, abs=1e-3)


def test_rare_items_that_take_the_weight(shared):
    results = case(shared, "floor-items-take-the-weight")
    assert "of the factor score's weight is on 'afraid', 'scared'" in results.cautions[0]
    assert "reverse" not in " ".join(results.warnings)


def test_arms_that_differ_at_baseline():
    frame = draw()
    frame[drawing.ITEMS] = frame[drawing.ITEMS].add(frame["arm"], axis=0)
    study = ema.Study(prompts=ONE, waves=WAVES, arm=ARM)
    assert "set randomised = false" in ema.run(study, frame).cautions[0]
    assert "randomised" not in " ".join(ema.run(study, draw()).warnings)


def test_the_papers_means_are_on_the_answer_scale():
    frame = draw().query("wave == 0 and stressor == 1")
    raw = frame.groupby("id")[drawing.ITEMS].mean().to_numpy().mean()
    rows = text_page(analysed("no_arms")).rows("paper-descriptives")
    assert f"{raw:.2f}" in rows[rows.index(["Stressor-present"]) + 1]


def test_an_unrelated_symptom_scale_does_not_steer_the_rotation():
    target = np.eye(7)
    target[:6, :6], target[:3, :3], target[3:6, 3:6] = 0.2, 0.6, 0.5
    np.fill_diagonal(target, 1)
    noise = np.random.default_rng(0).normal(size=(200, 7))
    change = pd.DataFrame(
        np.linalg.qr(noise - noise.mean(0))[0] @ np.linalg.cholesky(target).T, columns=list("abcdefg")
    )
    with_it, without = (
        ema.symptom_components(data, 2).correlations for data in (change, change.drop(columns="g"))
    )
    assert_allclose(with_it, without, atol=1e-5)


def test_the_first_line_says_when_no_cfa_converged():
    results = ema.run(ema.Study(prompts=ONE, waves=WAVES), draw().assign(tired=lambda f: f["sad"]))
    assert repr(results).startswith("No CFA of the item means converged")
    assert text_page(results).text("answer").startswith("Summary No CFA of the item means converged")


def test_a_caution_names_its_scales_even_when_all_of_them_share_it():
    trial = ema.simulate(items=6, stressor_rate=0.1, symptoms=False)
    items = trial.study.prompts.items
    scales = {"low": {"items": items[:3]}, "tense": {"items": items[3:]}}
    results = ema.run(ema.Study(prompts={}, scales=scales, stressor={"columns": ["stressor"]}), trial.prompts)
    assert any(caution.startswith("low, tense: stressor: ") for caution in results.cautions)
    assert all(caution.startswith(("low", "tense")) for caution in results.cautions)


def test_a_study_without_comparisons_says_so_and_gives_the_mean_answer():
    results = analysed("one_burst")
    mean = results.multilevel_means.set_index("measure").loc["average"]
    assert "it tests only how the answers relate to stress" in repr(results)
    assert "no change or effect to test" in repr(ema.run(ema.Study(prompts=POST), draw()))
    assert f"{mean.estimate:.3f} [{mean.ci_low:.3f}, {mean.ci_high:.3f}]" in repr(results)
    assert f"The mean answer was {mean.estimate:.2f}" in text_page(results).text("answer")
    assert "one wave and no groups" not in repr(analysed("no_arms")) + text_page(analysed("no_arms")).text()


def test_poor_indices_may_be_chance_only_where_chi_square_is_not_significant():
    seen = set()
    for seed, people, pair in [(seed, 14, 0) for seed in range(6)] + [(0, 200, 0.5)]:
        frame = ema.simulate(people, items=5, symptoms=False, seed=seed).prompts
        shift = pair * np.random.default_rng(0).normal(size=people)[pd.factorize(frame["id"])[0]]
        frame = frame.assign(sad=frame["sad"] + shift, tired=frame["tired"] + shift)
        results = ema.run(ema.Study(prompts={"items": list(frame)[-5:]}), frame)
        for caution in (caution for caution in results.cautions if "fits poorly" in caution):
            assert ("may be chance" in caution) == (results.fit["p"][0] >= 0.05)
            seen.add("may be chance" in caution)
    assert seen == {True, False}


@pytest.mark.parametrize("value", [0, "north"])
def test_no_text_claims_an_adjustment_for_a_covariate_that_never_varies(value):
    sections = {"prompts": ONE, "waves": WAVES, "arm": ARM, "effects": {"covariates": ["region", "age"]}}
    study = ema.Study(**sections, names={"age": "years"})
    results = ema.run(study, draw().assign(region=value), diagnostics=False)
    assert "adjusted for the baseline score, age)" in repr(results)
    assert "'region' is the same for everyone" in repr(results)
    paper = text_page(results).text("paper")
    assert "adjusted for years." in paper
    assert "region" not in paper


@pytest.mark.parametrize(("p", "claim"), [(0.01, "points higher at prompts"), (0.2, "It is inconclusive")])
def test_mean_reactivity_is_a_finding_only_where_it_is_significant(p, claim):
    page = text_page(altered(analysed("one_burst"), "multilevel_means", "n > 0", p=p))
    for section in ("answer", "paper"):
        assert claim in page.text(section)
        assert ("points higher" in page.text(section)) == (p < 0.05)
        assert "The mean answer was" in page.text(section)


def test_correlations_of_scales_come_with_their_intervals_and_each_caution_with_its_display_names():
    scales = {name: SCALES[name] for name in ("negative", "positive")}
    study = ema.Study(prompts={"where": {"wave": 1}}, scales=scales, names={"positive": "Joy"})
    results = ema.run(study, draw(people=25))
    page = text_page(replace(results, cautions=("negative, positive: average: A positive doubt.",)))
    for row in results.scale_correlations.itertuples():
        assert f"{row.r:.3f} [{row.ci_low:.3f}, {row.ci_high:.3f}]" in repr(results)
        for section in ("answer", "paper"):
            assert f"{bounded(row.r)} {row.level} people (95% CI [{bounded(row.ci_low)}," in page.text(
                section
            )
    assert "negative, Joy: average: A positive doubt." in page.text("answer")
    assert sum("robust standard errors are imprecise" in warning for warning in results.warnings) == 1


def test_an_item_of_two_scales_gets_a_caution_and_the_sum_scores_correlation():
    random = np.random.default_rng(0)
    person = np.arange(60).repeat(12)
    low, high = random.normal(size=(2, len(person))) + random.normal(size=(2, 60))[:, person]
    frame = pd.DataFrame(
        {name: random.normal(low, 0.6) for name in "abc"} | {name: random.normal(high, 0.6) for name in "xyz"}
    ).assign(id=person)
    study = ema.Study(prompts={}, scales={"low": {"items": list("abc")}, "high": {"items": list("xyz")}})
    sound = ema.run(study, frame)
    assert not any("behind the correlations" in text or "hardly moved" in text for text in sound.warnings)

    mixed = frame.assign(c=random.normal(0.1 * low - high, 0.6))
    results = ema.run(study, mixed)
    assert any("behind the correlations of the scales fits poorly" in text for text in results.cautions)
    assert any("'c' hardly moved" in text for text in results.warnings)
    sums = pd.DataFrame({"low": mixed[list("abc")].sum(axis=1), "high": mixed[list("xyz")].sum(axis=1)})
    within = (sums - sums.groupby(person).transform("mean")).corr().iloc[0, 1]
    found = results.scale_correlations.set_index("level").loc["within"]
    assert found["r_sums"] == pytest.approx(within, abs=0.01)
    assert f"sum scores correlated {bounded(found['r_sums'])} within" in text_page(results).text("answer")


def test_min_prompts_says_which_results_it_concerns():
    results = ema.run(ema.Study(prompts=POST | {"min_prompts": 12}), draw(), diagnostics=False)
    thin = int((results.compliance["answered"] < 12).sum())
    assert any(f"means of {thin} people" in text and "still use every" in text for text in results.warnings)
    assert "The models of the prompts used every prompt." in text_page(results).text("paper")
