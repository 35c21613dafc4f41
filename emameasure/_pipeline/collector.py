"""The results while the stages are still adding to them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import pandas as pd

from emameasure._common.doubts import Doubt, Gravity


@dataclass
class Collector:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    remarks: list[Doubt] = field(default_factory=list)
    cautions: list[Doubt] = field(default_factory=list)
    score_cautions: list[Doubt] = field(default_factory=list)

    def warn(self, warnings: Iterable[str], about: str = "") -> None:
        self.remarks += _labelled(warnings, about)

    def caution(
        self, warnings: Iterable[str | Doubt], about: str = "", gravity: Gravity = Gravity.QUALIFIED
    ) -> None:
        """Add warnings that should change how the effects are read. `gravity` is that of plain texts."""
        self.cautions += _labelled(warnings, about, gravity)

    def caution_scores(
        self, warnings: Iterable[str | Doubt], measure: str, gravity: Gravity = Gravity.UNUSABLE
    ) -> None:
        """Add cautions about a measure's scores, which stay with the saved model."""
        labelled = _labelled(warnings, measure, gravity)
        self.cautions += labelled
        self.score_cautions += labelled

    def include(self, other: "Collector") -> None:
        self.tables |= other.tables
        self.remarks += other.remarks
        self.cautions += other.cautions

    def add(self, name: str, rows: pd.DataFrame | list[dict[str, object]]) -> None:
        """Add a table, unless it has no rows."""
        if len(rows):
            self.tables[name] = pd.DataFrame(rows)

    def add_by(self, key: str, name: str, parts: dict[str, pd.DataFrame]) -> None:
        if parts:
            stacked = pd.concat(parts, names=[key])
            keys = [level for level in stacked.index.names if level]
            self.add(name, stacked.reset_index(keys).reset_index(drop=True))


def _labelled(
    warnings: Iterable[str | Doubt], about: str, gravity: Gravity = Gravity.QUALIFIED
) -> list[Doubt]:
    doubts = (Doubt(warning, gravity) if isinstance(warning, str) else warning for warning in warnings)
    return [doubt._replace(about=about or doubt.about) for doubt in doubts]
