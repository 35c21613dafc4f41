"""The results while the stages are still adding to them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd


@dataclass
class Draft:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: dict[str, bool] = field(default_factory=dict)  # each warning, and whether it is a caution

    def warn(self, warnings: Iterable[str], about: str = "") -> None:
        self._note(warnings, about, caution=False)

    def caution(self, warnings: Iterable[str], about: str = "") -> None:
        """Add warnings that should change how the effects are read."""
        self._note(warnings, about, caution=True)

    def add(self, name: str, rows: pd.DataFrame | list[dict[str, object]]) -> None:
        """Add a table, unless it has no rows."""
        if len(rows):
            self.tables[name] = pd.DataFrame(rows)

    def add_by_measure(self, name: str, parts: dict[str, pd.DataFrame]) -> None:
        if parts:
            stacked = pd.concat(parts, names=["measure"])
            keys = [level for level in stacked.index.names if level]
            self.add(name, stacked.reset_index(keys).reset_index(drop=True))

    def _note(self, warnings: Iterable[str], about: str, *, caution: bool) -> None:
        for warning in warnings:
            self.notes[f"{about}: {warning}" if about else warning] = caution
