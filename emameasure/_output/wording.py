"""What a design's comparisons are called, in the summary, the figures and the report."""

from dataclasses import dataclass
from itertools import compress

from emameasure._data.prompts.prompts import Prompts
from emameasure._data.study import Study
from emameasure._data.study.design import StudyDesign

_MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class Wording:
    """A comparison is a row of the table `effects` or `change`. Only randomised arms get causal words."""

    design: StudyDesign
    covariates: tuple[str, ...]

    @classmethod
    def of(cls, study: Study, prompts: Prompts | None) -> "Wording":
        """No text may claim an adjustment for a covariate that is the same for everyone who is compared."""
        if study.arm is None or prompts is None:
            return cls(StudyDesign.of(study), ())
        varies = prompts.covariates[prompts.people["arm"].notna()].dropna().nunique() > 1
        return cls(StudyDesign.of(study), tuple(compress(study.effects.covariates, varies)))

    @property
    def group(self) -> str:
        return "arm" if self.design.randomised else "group"

    @property
    def compared(self) -> str:
        """What the study compares, if anything."""
        return f"{self.group}s" if self.design.arms else "waves" * self.design.repeated

    @property
    def adjusted_for(self) -> list[str]:
        return [*["the baseline score"] * self.design.has_baseline, *self.covariates]

    def at(self, wave: str) -> str:
        return f" at {wave}" if self.design.repeated else ""

    def title(self, table: str) -> str:
        if table == "effects":
            return "Treatment Effects" if self.design.randomised else "Differences Between Groups"
        return "Differences in Change" if self.design.arms else "Change Over Waves"

    def label(self, table: str, wave: str, arm: str | None) -> str:
        """One comparison, as a subtraction."""
        if arm is None:
            return f"{wave} {_MINUS} {self.design.waves[0]}"
        pair = f"{arm} {_MINUS} {self.design.arms[0]}"
        return pair + self.at(wave) if table == "effects" else f"{pair} in change to {wave}"
