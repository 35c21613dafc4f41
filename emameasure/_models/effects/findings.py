"""The rows and warnings that a test yields, and their public form."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from emameasure._common.doubts import Doubt, texts
from emameasure._common.errors import InputError
from emameasure._common.printing import Record

Row = dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Tests(Record):
    """A table of tests, such as `ancova` returns.

    Attributes:
        title: What was tested.
        table: A row for each test. The function that made it describes the columns.
        checks: For `ancova`, the tests of its assumptions, with the columns of a run's table `ancova_checks`.
            It is empty for the other functions.
        warnings: What you should know, such as people who were left out.
    """

    __test__ = False  # not a class for pytest to collect

    title: str
    table: pd.DataFrame
    checks: pd.DataFrame
    warnings: tuple[str, ...]

    def _heading(self) -> str:
        return self.title

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Tests": self.table}


@dataclass
class Findings:
    """Rows are cheap to gather where thousands of analyses run; tables are made once, at the end."""

    rows: list[Row] = field(default_factory=list)
    checks: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)  # about a model, or about findings that were included

    @contextmanager
    def attempt(self, subject: str) -> Iterator[None]:
        """Turn a test that the data cannot support into a warning, so that the others are delivered."""
        try:
            yield
        except InputError as error:
            self.warnings.append(
                f"The {subject} could not be estimated. {error.cause} {error.remedy}".strip()
            )

    def include(self, other: "Findings", **keys: str) -> None:
        """Add another's findings under `keys`, such as its measure and method."""
        self.rows += [keys | row for row in other.rows]
        self.checks += [keys | row for row in other.checks]
        about = "/".join(keys.values())
        self.doubts += [doubt._replace(about=about) for doubt in (*map(Doubt, other.warnings), *other.doubts)]

    def published(self, title: str, *earlier_warnings: str) -> Tests:
        warnings = (*earlier_warnings, *self.warnings, *texts(self.doubts))
        if not self.rows:
            raise InputError(" ".join(warnings) or "There is nothing to test.", title)
        return Tests(title, pd.DataFrame(self.rows), pd.DataFrame(self.checks), warnings)
