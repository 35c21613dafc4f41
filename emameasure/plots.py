"""The report's figures, for you to save or change.

Each function takes the results of `run`, and returns a matplotlib figure. Show it in a notebook, or call its
`savefig`. A function raises `InputError` if the run has nothing for it to draw.
"""

from typing import TYPE_CHECKING

from emameasure._output import figures as _charts
from emameasure._output.figures.with_matplotlib import figure_of as _figure_of
from emameasure._output.run_record import RunRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "associations",
    "change",
    "effects",
    "loadings",
    "path_diagram",
    "pattern",
    "reactive",
    "reliability",
    "residuals",
    "robustness",
    "scores",
    "scree",
    "second_order",
    "two_level_diagram",
]


def effects(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Draw each arm's or group's difference from the first one, with 95% intervals.

    There is a panel for each wave and arm, and in it a row for each measure and method. Bootstrap intervals
    are thin grey lines. Estimates from an inadmissible solution are hollow.

    Args:
        results: What `run` returns.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.effects(results, scale=scale))


def change(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Draw the change since the first wave, or the observed groups' difference in change.

    Args:
        results: What `run` returns.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.change(results, scale=scale))


def robustness(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Draw each effect under every way of scoring the items, in points of the mean item.

    Args:
        results: What `run` returns.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.robustness(results, scale=scale))


def reliability(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> "Figure":
    """Draw each measure's reliability against the number of prompts that everyone answers.

    The curves assume the study's rate of stressors. A mark shows what the study reached.

    Args:
        results: What `run` returns.
        wave: The wave to draw. By default it is the first.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.reliability(results, wave=wave, scale=scale))


def two_level_diagram(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> "Figure":
    """Draw a wave's two-level CFA. An arrow is dashed if its standardized loading is under .30.

    Args:
        results: What `run` returns.
        wave: The wave to draw. By default it is the first one with a solution.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.two_level_diagram(results, wave=wave, scale=scale))


def path_diagram(results: RunRecord, measure: str = "average", *, scale: str | None = None) -> "Figure":
    """Draw a measure's longitudinal CFA. An arrow is dashed if its standardized loading is under .30.

    The curves are covariances between the factors, and between an item's residuals at successive waves. In a
    large model, dots stand for the middle items, and only successive factors are joined.

    Args:
        results: What `run` returns.
        measure: The measure: "average", "independent" or "stressor".
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.path_diagram(results, measure=measure, scale=scale))


def loadings(results: RunRecord, measure: str = "average", *, scale: str | None = None) -> "Figure":
    """Draw a measure's standardized loadings at each wave, with a line at .30.

    Args:
        results: What `run` returns.
        measure: The measure: "average", "independent" or "stressor".
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.loadings(results, measure=measure, scale=scale))


def scores(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Draw the own-wave scores by wave and arm: a dot for each person, and the mean with one SD.

    Args:
        results: What `run` returns.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.scores(results, scale=scale))


def reactive(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Draw each wave's regression of the stressor-present on the stressor-independent scores.

    These are own-wave scores. A person's stressor-reactive score is their height above the line.

    Args:
        results: What `run` returns.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.reactive(results, scale=scale))


def residuals(results: RunRecord, *, wave: str | None = None, scale: str | None = None) -> "Figure":
    """Draw the residuals of the own-wave ANCOVAs, against the fitted values and normal quantiles.

    Args:
        results: What `run` returns.
        wave: One of the later waves. By default it is the first of them.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.residuals(results, wave=wave, scale=scale))


def scree(results: RunRecord) -> "Figure":
    """Draw the eigenvalues of symptom change, beside those that chance would give.

    Args:
        results: What `run` returns.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.scree(results))


def pattern(results: RunRecord) -> "Figure":
    """Draw the pattern matrix of symptom change. Positive values are blue, and negative ones red.

    Args:
        results: What `run` returns.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.pattern(results))


def second_order(results: RunRecord) -> "Figure":
    """Draw the general component of symptom change, with the components' loadings on it.

    Args:
        results: What `run` returns.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.second_order(results))


def associations(results: RunRecord, *, scale: str | None = None) -> "Figure":
    """Draw each measure's change, from the first wave to the last, against general symptom change.

    Args:
        results: What `run` returns.
        scale: In a study with several scales, the one to draw. By default it is the first.

    Returns:
        A matplotlib figure.
    """
    return _figure_of(_charts.associations(results, scale=scale))
