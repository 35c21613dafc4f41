"""How results print, in a terminal and in a notebook."""

from collections.abc import Mapping
from html import escape

import pandas as pd

_MOST_ROWS = 60


class Record:
    """A result that shows as a heading, its main tables and its warnings.

    Subclasses are declared with `@dataclass(frozen=True, repr=False, eq=False)`.
    """

    def _heading(self) -> str:
        raise NotImplementedError

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {}

    def __repr__(self) -> str:
        return "\n\n".join([text_of(self), "\n".join(warning_lines(self))]).rstrip()

    def _repr_html_(self) -> str:
        parts = [f'<p style="white-space: pre-line"><strong>{escape(self._heading())}</strong></p>']
        for title, table in self._shown_tables().items():
            parts += [
                f'<p style="white-space: pre-line">{escape(title)}</p>',
                table.to_html(**_display_options(table)),
            ]
        parts += [f"<p>{escape(line)}</p>" for line in warning_lines(self)]
        return "\n".join(parts)


def heading_of(record: Record) -> str:
    return record._heading()


def text_of(record: Record) -> str:
    """A record as it prints, without its warnings."""
    tables = [f"{title}\n{table_text(table)}" for title, table in record._shown_tables().items()]
    return "\n\n".join([record._heading(), *tables])


def warning_lines(record: Record) -> list[str]:
    return [f"Warning: {warning}" for warning in getattr(record, "warnings", ())]


def table_text(table: pd.DataFrame) -> str:
    """A table as aligned plain text."""
    return table.to_string(**_display_options(table)) if len(table) else "(none)"


def _display_options(table: pd.DataFrame) -> dict[str, object]:
    return {
        "index": not isinstance(table.index, pd.RangeIndex),
        "na_rep": "",
        "float_format": _number_text,
        "max_rows": _MOST_ROWS,
    }


def _number_text(value: float) -> str:
    return f"{value:.2e}" if 0 < abs(value) < 0.001 else f"{value:.3f}"
