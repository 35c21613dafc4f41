"""The examples in the manual run and print what it shows, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from tests.examples import BLOCK, PAGES, missing_lines, outputs

FIGURE = re.compile(r"−?[\d,]*\.?\d+")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_a_pages_examples_run_in_order_and_print_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block, printed in outputs(page):
        assert block[3].strip()
        assert not list(missing_lines(block[3], printed)), printed
    for paragraph in re.findall(r"(?:^> .*\n)+", page.read_text("utf-8"), re.MULTILINE):
        report = Path("results/report.html").read_text("utf-8").partition('<section id="paper">')[2]
        assert set(FIGURE.findall(paragraph)) <= set(FIGURE.findall(report)), "The paragraph misquotes it."


def test_output_that_has_changed_is_noticed():
    assert not list(missing_lines("a 1.23\n...\nc", "a  1.24\nb\nc"))
    assert list(missing_lines("a 1.23", "a 1.25")) == ["a 1.23"]
    assert list(missing_lines("c\na", "a\nc")) == ["a"]


def test_links_to_headings_find_them():
    def headings(page):
        titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}

    for page in PAGES:
        for file, heading in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8")):
            assert heading in headings(page.parent / file if file else page), (page.name, file, heading)


def test_links_lead_to_files_and_the_readme_lists_every_page():
    targets = {
        page: {
            (page.parent / link).resolve()
            for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
        }
        for page in PAGES
    }
    assert not [target for linked in targets.values() for target in linked if not target.exists()]
    assert set(PAGES[1:]) <= targets[PAGES[0]]
