"""The result of a randomisation, and its files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._output.files.csv_text import write_csv


@dataclass(frozen=True, repr=False, eq=False)
class Allocation(Record):
    """Clusters that were allocated to arms.

    Attributes:
        clusters: The given table with the arms added, after the rows of any earlier waves.
        balance: Each covariate's mean in each arm, and its Kruskal-Wallis `p`.
        pairs: For each two clusters of this wave, the share of the accepted allocations that put them
            `together`.
        chances: For each cluster, the share of the accepted allocations that put it in each arm.
        audit: What is needed to check the draw, and to repeat it.
        warnings: Where the constraints left little to chance, or the ratio was not kept.
    """

    clusters: pd.DataFrame
    balance: pd.DataFrame
    pairs: pd.DataFrame
    chances: pd.DataFrame
    audit: Mapping[str, Any]
    warnings: tuple[str, ...]

    def save(self, folder: str | Path) -> None:
        """Write allocation.csv, balance.csv, pairs.csv and audit.json. Earlier ones are never replaced.

        Args:
            folder: The folder to write to. It is made if it does not exist.
        """
        folder = Path(folder)
        tables = {
            "allocation.csv": self.clusters,
            "balance.csv": self.balance.reset_index(allow_duplicates=True),
            "pairs.csv": self.pairs,
        }
        for name in (*tables, "audit.json"):
            if (folder / name).exists():
                raise InputError(
                    f"The folder already holds {name}, and the record of a randomisation is never replaced.",
                    str(folder),
                    "Choose a new folder.",
                )
        try:
            folder.mkdir(parents=True, exist_ok=True)
            audit = json.dumps(self.audit, indent=2, ensure_ascii=False)
            (folder / "audit.json").write_text(audit + "\n", encoding="utf-8")
            for name, table in tables.items():
                write_csv(table, folder / name)
        except OSError as error:
            raise InputError(
                f"Cannot write there: {error.strerror}.", str(folder), "Choose another folder."
            ) from error

    def _heading(self) -> str:
        audit = self.audit
        searched = "possible" if audit["exhaustive"] else "sampled"
        if not len(self.balance):
            kind = "Stratified randomisation" if audit["settings"]["strata"] else "Randomisation"
            return f"{kind} of {len(self.chances)} clusters, seed {audit['settings']['seed']}"
        return (
            f"Constrained randomisation of {len(self.chances)} clusters, seed {audit['settings']['seed']}\n"
            f"Drawn from the {audit['accepted']:,} of {audit['examined']:,} {searched} allocations "
            f"with every p above {audit['settings']['threshold']:g}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        settings = self.audit["settings"]
        shown = self.clusters[[settings["id"], *settings["strata"], settings["arm"]]]
        return {"Allocation": shown} | ({"Balance": self.balance} if len(self.balance) else {})
