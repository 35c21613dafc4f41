"""Each design through the whole pipeline."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import emameasure as ema
from tests.designs import ARM, ONE, SCALES, SECTIONS, STRESSOR, WAVES, analysed, draw

TRIAL = {"waves": WAVES, "stressor": STRESSOR, "arm": ARM}


@pytest.mark.parametrize("scale", SCALES)
def test_a_scale_is_analysed_as_if_it_were_the_only_one(scale):
    alone, together = ema.run(ema.Study(prompts=SCALES[scale], **TRIAL), draw()), analysed("scales")
    for name in ("scores", "effects", "prompt_reliability"):
        table = together.tables[name].query("scale == @scale")[list(alone.tables[name])]
        assert_frame_equal(
            table.reset_index(drop=True), alone.tables[name], check_dtype=False, check_categorical=False
        )


def test_a_scale_that_cannot_be_fitted_does_not_stop_the_others():
    results = ema.run(ema.Study(prompts={}, scales=SCALES, **TRIAL), draw().assign(sad=1, hungry=2))
    assert set(results.effects.query("method == 'multilevel'")["scale"]) == {"negative", "positive"}
    assert any(caution.startswith("hunger: There is no multilevel") for caution in results.cautions)


def test_each_scale_has_its_own_range_and_reverse_keys():
    frame = pd.DataFrame({"id": 1, "sad": [1, 2], "happy": [10, 100], "bored": [30, 0]})
    scales = {
        "low": {"items": ["sad"]},
        "high": {"items": ["happy", "bored"], "range": [0, 100], "reverse": ["bored"]},
    }
    study = ema.Study(prompts={"range": [1, 7]}, scales=scales)
    high = ema.scale_prompts(ema.read_prompts(study, frame))["high"]
    assert list(ema.item_means(high).wide("average").iloc[0]) == [55, 85]
    with pytest.raises(ema.InputError, match="sad"):
        ema.read_prompts(study, frame.assign(sad=10))


@pytest.mark.parametrize("design", SECTIONS)
def test_a_saved_model_gives_the_runs_scores(design, tmp_path):
    results = analysed(design)
    results.model.save(tmp_path / "model.json")
    batch = ema.load_model(tmp_path / "model.json").score(draw()).scores
    numbers = [name for name in batch.select_dtypes(float) if name in results.scores]
    assert "average_eb" in numbers
    assert_frame_equal(batch[numbers], results.scores[numbers], rtol=1e-9)


@pytest.mark.parametrize(
    ("design", "tested"),
    [
        ("one_burst", set()),
        ("no_baseline", {"effects"}),
        ("no_arms", {"change"}),
        ("groups", {"effects", "change"}),
        ("groups_once", {"effects"}),
    ],
)
def test_what_each_design_tests_has_a_bootstrap_interval(design, tested):
    tables = analysed(design).tables
    assert {"effects", "change", "baseline"} & set(tables) == tested
    for name in tested:
        rows = tables[name].query("method == 'multilevel'")
        assert rows["estimate"].between(rows["boot_low"], rows["boot_high"]).all()
        assert len(rows) == len(tables[name]) or design == "no_baseline"


def test_a_question_in_the_evening_holds_for_the_days_prompts():
    prompts = draw().drop(columns="stressor")
    evenings = (
        prompts[["id", "wave", "day"]].drop_duplicates().assign(stressor=lambda f: (f["id"] + f["day"]) % 2)
    )
    export, sections = (
        pd.concat([prompts, evenings], ignore_index=True),
        {"prompts": ONE | {"day": "day"}, "waves": WAVES},
    )
    daily = ema.run(
        ema.Study(**sections, stressor=STRESSOR | {"applies_to": "day"}), export, diagnostics=False
    )
    by_prompt = ema.Study(**sections, stressor=STRESSOR)
    assert_frame_equal(daily.scores, ema.run(by_prompt, prompts.merge(evenings), diagnostics=False).scores)
    assert any('applies_to = "day"' in warning for warning in ema.check(by_prompt, prompts=export).warnings)


def test_waves_by_dates_include_both_of_their_ends():
    times = ["2024-03-01 00:00", "2024-03-14 23:59", "2024-03-15 00:00", "2024-05-01 08:00"]
    dates = {"pre": ["2024-03-01", "2024-03-14"], "post": ["2024-05-01", "2024-05-14"]}
    study = ema.Study(prompts={"items": ["sad"], "time": "time"}, waves={"dates": dates})
    prompts = ema.read_prompts(study, pd.DataFrame({"id": 1, "time": times, "sad": [1, 2, 7, 4]}))
    assert list(ema.item_means(prompts).wide("average").iloc[0]) == [1.5, 4]
    assert any("1 answered" in warning for warning in prompts.warnings)


def test_display_names_reach_the_figures_and_leave_the_tables_alone():
    results = analysed("scales")
    assert "Sadness" in [label.get_text() for label in ema.plots.loadings(results).axes[0].get_yticklabels()]
    assert "sad" in set(results.parameters["item"])


def test_a_draft_of_one_burst_keeps_a_constant_treatment_effect(cli, tmp_path):
    frame = draw().query("wave == 1")[["id", "arm", "day", "sad", "tense", "cross"]]
    frame.assign(**np.round(frame[["sad", "tense", "cross"]]).clip(1, 7)).to_csv(
        tmp_path / "export.csv", index=False
    )
    assert cli("init", tmp_path / "export.csv", "-o", tmp_path / "study.toml").returncode == 0
    assert "randomised = true" in (tmp_path / "study.toml").read_text(encoding="utf-8")
    effect = ema.run(tmp_path / "study.toml").effects.iloc[-1]
    assert effect["wave"] == "all" and effect["ci_high"] < 0


def test_an_item_that_one_wave_lacks_gets_the_first_caution():
    study, frame = ema.Study(prompts=SCALES["positive"], waves=WAVES), draw()
    lacking = frame.assign(happy=frame["happy"].where(frame["wave"] == 0))
    assert (
        ema.run(study, lacking).cautions[0].startswith("'happy' was answered far less often at wave 'post'")
    )
    assert not ema.run(study, frame).cautions


def test_correlations_of_one_wave_say_so():
    frame = draw()
    frame.loc[frame["wave"] == 0, ["happy", "calm"]] = np.nan
    results = ema.run(ema.Study(prompts={}, scales=SCALES, waves=WAVES), frame)
    assert "Correlations of the scales within and between people (waves: post)" in repr(results)
