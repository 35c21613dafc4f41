"""The examples in the manual run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(python|console|toml title="(.+?)")\n(.*?)^```', re.MULTILINE | re.DOTALL)


def examples(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_a_pages_examples_run_in_order(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, file, text in examples(page):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        else:
            commands = re.findall(r"^\$ emameasure (.*)", text.replace("\\\n", " "), re.MULTILINE)
            assert commands, text
            for command in commands:
                done = cli(*shlex.split(command, comments=True))
                assert done.returncode == 0, f"{command}\n{done.stderr}"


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
