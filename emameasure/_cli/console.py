"""What commands print: results on standard output, warnings and errors on standard error."""

import shlex
import subprocess
import sys
from collections.abc import Iterable
from typing import Any

BAD_INPUT = 2


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_error(error: object) -> None:
    print(f"Error: {error}", file=sys.stderr)


def print_record(record: Any) -> None:
    from emameasure._common.printing import text_of

    print(text_of(record))
    print_warnings(record.warnings)


def typed_command(*arguments: object) -> str:
    """A command as the user would type it. Windows' command prompt does not know single quotes."""
    words = ["emameasure", *map(str, arguments)]
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
