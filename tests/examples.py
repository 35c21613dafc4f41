"""Running the manual's examples. `python -m tests.examples PAGE...` writes their output into the pages."""

import io
import re
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r'^```(python|console|toml title="(.+?)"|text title="output")\n(.*?)^```', re.MULTILINE | re.DOTALL
)
LEFT_OUT = "..."  # a line of shown output that stands for any lines
_NUMBER = re.compile(r"(-?\d+\.\d+(?:e[+-]\d+)?)")


def outputs(page):
    """Run a page's examples in the present folder. Give each block of output, and what was printed."""
    namespace, printed = {}, ""
    for linked in re.findall(r"\]\((example/.+?\.csv)\)", page.read_text(encoding="utf-8")):
        shutil.copy(page.parent / linked, ".")
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, file, text = block.groups()
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language.startswith("text"):
            yield block, printed
        else:
            wide = pd.option_context("display.width", 200, "display.max_columns", 30)
            with wide, redirect_stdout(io.StringIO()) as caught:
                exec(compile(text, str(page), "exec"), namespace) if language == "python" else _commands(text)
            printed = caught.getvalue().replace(str(Path.cwd()), "/your/folder")


def _commands(text):
    from emameasure._cli.app import main

    commands = re.findall(r"^\$ emameasure (.*)", text.replace("\\\n", " "), re.MULTILINE)
    assert commands, text
    for command in commands:
        arguments = mock.patch.object(sys, "argv", ["emameasure", *shlex.split(command, comments=True)])
        with arguments, redirect_stderr(io.StringIO()) as errors, pytest.raises(SystemExit) as stop:
            main()
        assert not stop.value.code, f"{command}\n{errors.getvalue()}"
        print(
            *(line for line in errors.getvalue().splitlines(True) if line.startswith("Warning")),
            sep="",
            end="",
        )


def missing_lines(shown, printed):
    """The shown lines that were not printed, in that order. A number may differ by one in its last digit."""
    lines = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", LEFT_OUT) and not any(_same(line, other) for other in lines):
            yield line


def _same(shown, printed):
    ours, theirs = (_NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(_near, ours[1::2], theirs[1::2]))


def _near(shown, printed):
    digits, _, power = shown.partition("e")
    return abs(float(shown) - float(printed)) < 1.5 * 10 ** (int(power or 0) - len(digits.partition(".")[2]))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            found = list(outputs(page))
        text = page.read_text(encoding="utf-8")
        for block, printed in reversed(found):
            if LEFT_OUT not in block[3].splitlines():
                tidy = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
                text = text[: block.start(3)] + tidy + text[block.end(3) :]
        page.write_text(text, encoding="utf-8")
