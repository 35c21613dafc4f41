"""Nothing in the page points to a participant."""

import json
import re
import tomllib
from dataclasses import replace

import emameasure as ema
from tests.output.report import cases
from tests.output.report.pages import text_page, whole_page


def shown_settings(page):
    return tomllib.loads(page.root.find(".//pre").text)


def test_ids_and_free_text_reach_neither_the_page_nor_its_pictures(tmp_path):
    trial = ema.simulate(24, items=3, symptoms=False)
    prompts = trial.prompts.assign(
        id="Zq" + trial.prompts["id"],
        diary="secret diary",
        stressor=trial.prompts["stressor"].map({0: "no", 1: "secret quarrel"}),
    )
    (tmp_path / "secret folder").mkdir()
    for id, rows in prompts.groupby("id"):
        # The title line draws a warning that names the file.
        (tmp_path / "secret folder" / f"{id}.csv").write_text("Export\n" + rows.to_csv(index=False))
    arms = prompts.groupby("arm")["id"].unique().map(list).map(json.dumps)
    (tmp_path / "study.toml").write_text(f"""
        # ZqP01 told us a secret
        [prompts]
        file = "secret folder/Zq*.csv"
        id = "id"
        items = ["sad", "tired", "irritable"]
        where = {{ id = {json.dumps(sorted(set(prompts["id"]))[1:])}, diary = "secret diary" }}
        [waves]
        column = "wave"
        values = {{ pre = "pre", post = "post" }}
        [stressor]
        columns = ["stressor"]
        yes = ["secret quarrel"]
        no = ["no"]
        [arm]
        column = "id"
        values = {{ control = {arms["control"]}, treatment = {arms["treatment"]} }}
    """)
    results = ema.run(tmp_path / "study.toml")
    assert any("ZqP01.csv" in warning for warning in results.warnings)
    page = whole_page(results)
    without_pictures = re.sub(r'src="data:[^"]*"', "", page.source)
    assert not re.search(r"ZqP|secret", "".join([without_pictures, *page.pictures]))
    assert "above the column names in file 1." in page.text()
    assert all(sha256 in page.source for sha256 in results.sources.values())
    assert shown_settings(page)["prompts"]["where"] == {"id": "(withheld)", "diary": "(withheld)"}
    assert shown_settings(page)["stressor"]["no"] == ["no"]


def test_a_file_or_sheet_named_after_someone_who_was_not_analysed():
    sources = {"without_p999.xlsx": "a" * 64, "symptoms_2024.csv": "b" * 64}
    warning = "Of the 2 tables in without_p999.xlsx, only the sheet 'not P999' was read."
    page = text_page(replace(cases.bare(), sources=sources, warnings=(warning,)))
    assert "p999" not in page.source.lower() and "symptoms_2024.csv" in page.text()


def test_the_settings_shown_are_the_study():
    for results in (cases.odd_names(), cases.three_by_three()):
        assert ema.Study(**shown_settings(text_page(results))) == results.study


def test_dots_do_not_keep_the_order_of_the_people():
    results = cases.default()
    shuffled = {"scores": results.scores.sample(frac=1, random_state=0)}
    first, second = (
        [line.get_xydata().tolist() for line in ema.plots.reactive(one).axes[0].lines]
        for one in (results, replace(results, tables={**results.tables, **shuffled}))
    )
    assert first == second
