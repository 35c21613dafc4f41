"""What commands print: results on standard output, warnings and errors on standard error."""

import sys
from collections.abc import Iterable

BAD_INPUT = 2


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_error(error: object) -> None:
    print(f"Error: {error}", file=sys.stderr)
