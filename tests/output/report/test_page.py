"""What the page holds, and what it must not."""

import re
from unittest import mock
from xml.etree import ElementTree

import matplotlib
import pytest
from jinja2 import DictLoader, Environment

import emameasure as ema
from emameasure._output import report
from emameasure._output.report import render_report
from emameasure._output.report.template_cache import TemplateCache
from tests.designs import SECTIONS, analysed
from tests.output.report import cases
from tests.output.report.pages import text_page, whole_page, words

EVERYTHING = [
    "answer",
    "sample",
    "reliability",
    "two_level",
    "measurement",
    "scores",
    "checks",
    "symptoms",
    "paper",
    "provenance",
    "terms",
]
ABSENT = {
    cases.default: [],
    cases.odd_names: [],
    cases.three_by_three: [],
    cases.poor_fit: [],
    cases.without_diagnostics: ["two_level"],
    cases.no_second_order: [],
    cases.tiny: ["symptoms"],
    cases.large: ["two_level", "symptoms"],
    cases.no_stressor_reported: ["symptoms"],
    cases.bare: ["checks", "symptoms"],
    cases.not_converged: ["two_level", "checks"],
    cases.one_component: ["sample", "reliability", "two_level", "measurement", "scores", "checks", "terms"],
}


def require_sound(page):
    text = page.text().replace(page.text("provenance"), "")
    assert not re.search(r"\b(nan|None|inf|NA)\b|−0?\.0+(?!\d)|= —| [,;]| \.(?!\d)|\( | \)", text)
    assert not re.search(r"improv|no effect|no difference", text)
    ids = [element.get("id") for element in page.root.iter() if element.get("id")]
    assert len(ids) == len(set(ids))
    assert {link.get("href").removeprefix("#") for link in page.root.iter("a")} <= set(ids)
    for label in ("Table S", "Table ", "Figure S"):
        numbers = re.findall(rf"<b>{label}(\d+)</b>", page.source)
        assert numbers == [str(n + 1) for n in range(len(numbers))]
    for table in page.root.iter("table"):
        assert len({sum(int(cell.get("colspan", 1)) for cell in row) for row in table.iter("tr")}) == 1
        assert table.find("tbody/tr/td") is not None
    assert all(len(image.get("alt")) > 40 for image in page.root.iter("img"))


@pytest.mark.parametrize("case", ABSENT)
def test_a_page_has_the_sections_of_its_stages_and_every_warning(case):
    page = text_page(case())
    assert page.sections == [section for section in EVERYTHING if section not in ABSENT[case]]
    assert all(" ".join(warning.split()) in page.text("answer") for warning in case().warnings)
    require_sound(page)


@pytest.mark.parametrize(
    ("name", "sentence"),
    [
        (
            "youth",
            "The fit of the factor model of the average measure was good, "
            "χ²(87, N = 110) = 99.63, p = .167, CFI = .980",
        ),
        ("mindmaastricht", "1 person: answered no prompt"),
        (
            "mclean",
            "The factor model's fit was poor for the average, stressor-independent, and stressor-present "
            "measures.",
        ),
        ("leiden", "Change on 21 symptom scales in 77 people was reduced to three components"),
    ],
)
def test_real_studies(shared, name, sentence):
    results = ema.run(shared / "studies" / name / "study.toml")
    page = text_page(results)
    require_sound(page)
    assert sentence in page.text()
    assert all(f"{file}, SHA-256 {sha}" in page.text("provenance") for file, sha in results.sources.items())


def test_it_leads_with_the_answer_then_the_cautions():
    results = cases.poor_fit()
    page = text_page(results)
    box = page.part("answer").find("div[@class='cautions']")
    assert [words(line) for line in box.iter("li")] == list(results.cautions)
    marks = ["treatment against control", results.cautions[0], "Read the multilevel rows first", "Table S1"]
    places = [page.text("answer").index(mark) for mark in marks]
    assert places == sorted(places)


def test_stages_that_are_off_are_not_spoken_of():
    assert not re.search(r"stressor|\barms?\b|symptom|bootstrap|ancova", text_page(cases.bare()).text(), re.I)
    assert not re.search(r"invarian|CFI|salien", text_page(cases.without_diagnostics()).text("paper"))


def test_the_effects_table_holds_every_effect_under_its_own_heading():
    results = cases.three_by_three()
    header, *lines = text_page(results).rows("paper-effects")
    shown = {}
    for line in lines:
        if len(line) == 1:
            [heading] = line
        else:
            shown[heading, line[0]] = dict(zip(header, line, strict=True))
    assert len(shown) == len(results.effects) == 64
    names = {"average": "Average", "stressor": "Stressor-present"}
    columns = {"n": "n", "b": "estimate", "SE": "se", "t": "statistic", "d": "d"}
    for row in results.effects.itertuples():
        heading = f"{names.get(row.measure, f'Stressor-{row.measure}')}: {row.arm} − control at {row.wave}"
        cells = shown[heading, row.method.replace("_", "-").capitalize()]
        for title, column in columns.items():
            assert float(cells[title].replace("−", "-")) == pytest.approx(getattr(row, column), abs=0.005)
        assert cells["95% CI"].replace("−", "-") == f"[{row.ci_low:z.3f}, {row.ci_high:z.3f}]"
        resampled = "—" if row.method == "latent" else f"[{row.boot_low:z.3f}, {row.boot_high:z.3f}]"
        assert cells["Bootstrap 95% CI"].replace("−", "-") == resampled


def test_tables_with_arms_or_thresholds_side_by_side():
    results = cases.default()
    page = text_page(results)
    means = results.descriptives.query("measure == 'average' and method == 'own_wave' and wave == 'post'")
    expected = [f"{row.n} {row.answer_mean:z.2f} {row.answer_sd:.2f}" for row in means.itertuples()]
    assert page.rows("paper-descriptives")[0] == ["", "control", "treatment"]
    assert " ".join(page.rows("paper-descriptives")[4]).replace("−", "-") == " ".join(["post", *expected])
    effects = results.min_prompts.query("measure == 'stressor' and method == 'own_wave'")
    [line] = [line for line in page.rows("min-prompts") if line[0] == "Stressor-present"]
    for cell, row in zip(line[1:], effects.itertuples(), strict=True):
        assert cell.replace("−", "-").startswith(f"{row.estimate:.3f} [") and f"n = {row.n}" in cell


def test_it_is_small_and_needs_nothing_else():
    page = whole_page(cases.odd_names())
    assert len(page.source) < 800_000 and len(page.pictures) == 17
    assert not re.search(r"https?:|@import|url\(|<script|<link", page.source)
    for svg in page.pictures:
        assert set(re.findall(r'href="(.)', svg)) <= {"#"} and "<metadata" not in svg


def test_names_stay_text_in_the_page_and_in_its_pictures():
    page = whole_page(cases.odd_names())
    assert not {"script", "u", "s"} & {element.tag for element in page.root.iter()}
    assert not {"x", "care"} & {element.text for element in page.root.iter() if element.tag in ("b", "i")}
    for name in [*cases.ODD_ITEMS, *cases.ODD_ARMS, *cases.ODD_WAVES, "<u>age</u>", "<s>main</s>"]:
        assert name in page.text("paper")
    drawn = {text.strip() for svg in page.pictures for text in ElementTree.fromstring(svg).itertext()}
    assert {*cases.ODD_ITEMS[:5], cases.ODD_ARMS[0], cases.ODD_WAVES[0]} <= drawn


def test_the_same_results_give_the_same_page_whatever_matplotlib_is_set_to():
    first = whole_page(cases.bare()).source
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "font.size": 30}):
        assert render_report(cases.bare()) == first
        assert matplotlib.rcParams["font.size"] == 30


CAUSAL, REPEATED = (
    r"[Tt]reatment|\barms?\b|\btrial\b|ANCOVA",
    r"each wave|first wave|[Ss]tability|[Ii]nvariance ladder",
)
FALSE_OF = {
    "scales": r"\bsad\b|\bnegative\b|\bpost\b",
    "one_burst": f"{CAUSAL}|baseline|[Ss]tability|first wave",
    "no_baseline": r"adjusted for the baseline|first wave|[Ss]tability|ANCOVA",
    "no_arms": f"{CAUSAL}|baseline",
    "groups": f"{CAUSAL}|stressor-present",
    "groups_once": f"{CAUSAL}|{REPEATED}|baseline|in change",
    "scales_in_groups": CAUSAL,
    "one_item": r"[Dd]eterminacy|factor score|confirmatory|ANCOVA",
}


@pytest.mark.parametrize("design", SECTIONS)
def test_a_page_speaks_only_of_what_its_design_has(design):
    page = text_page(analysed(design))
    require_sound(page)
    assert not re.findall(f".{{30}}(?:{FALSE_OF[design]})", page.text().replace(page.text("provenance"), ""))


def test_a_stored_template_is_used_until_its_text_changes():
    def rendered(text):
        environment = Environment(
            loader=DictLoader({"a": text}), bytecode_cache=TemplateCache(report.__name__)
        )
        with mock.patch.object(environment, "compile", wraps=environment.compile) as compiling:
            return environment.get_template("a").render(), compiling.called

    rendered("{{ 1 + 1 }}")
    assert rendered("{{ 1 + 1 }}") == ("2", False)
    assert rendered("{{ 1 + 2 }}") == ("3", True)
