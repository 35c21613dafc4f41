"""The page in Chromium. Select with `-m browser`."""

import json
import os
import re
import shutil
import subprocess
from html import escape, unescape

import pytest

from tests.output.report import cases
from tests.output.report.pages import whole_page

# Headless windows are never as narrow as a phone, so the report goes into frames.
WIDTHS = (360, 1280)
MEASURE = """
onload = () => document.querySelector("output").textContent = JSON.stringify(
  [...document.querySelectorAll("iframe")].map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    pictures: [...page.images].filter(image => image.naturalWidth > 0).length,
  })));
"""
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


def chromium(folder, *arguments):
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    assert program, "Chromium is not on the PATH"
    as_root = ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [program, *FLAGS.split(), *as_root, f"--user-data-dir={folder / 'profile'}", *arguments]
    return subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=120).stdout


@pytest.mark.browser
def test_the_page_draws_its_pictures_fits_the_screen_and_prints(tmp_path):
    page = whole_page(cases.odd_names())
    frames = "".join(f'<iframe width="{width}" srcdoc="{escape(page.source)}"></iframe>' for width in WIDTHS)
    harness, report, pdf = (tmp_path / name for name in ("harness.html", "report.html", "report.pdf"))
    harness.write_text(f'<meta charset="utf-8"><output></output>{frames}<script>{MEASURE}</script>', "utf-8")
    shown = re.search(r"<output>(.*?)</output>", chromium(tmp_path, "--dump-dom", harness.as_uri()))
    assert json.loads(unescape(shown[1])) == [{"overflow": 0, "pictures": len(page.pictures)}] * len(WIDTHS)

    report.write_text(page.source, "utf-8")
    chromium(tmp_path, f"--print-to-pdf={pdf}", report.as_uri())
    assert 10 < len(re.findall(rb"/Type /Page\b", pdf.read_bytes())) < 35
