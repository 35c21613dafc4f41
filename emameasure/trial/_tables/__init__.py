"""The descriptive tables of a trial report."""

from emameasure.trial._tables.baseline import BaselineTable, baseline_table
from emameasure.trial._tables.change import PairedChange, paired_change
from emameasure.trial._tables.families import AdjustedTests, benjamini_hochberg
from emameasure.trial._tables.questionnaires import QuestionnaireScores, score_questionnaire

__all__ = [
    "AdjustedTests",
    "BaselineTable",
    "PairedChange",
    "QuestionnaireScores",
    "baseline_table",
    "benjamini_hochberg",
    "paired_change",
    "score_questionnaire",
]
