"""`symptom_components` and its result."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from emameasure._common.array_types import Bools, Floats
from emameasure._common.data_checks import numeric_columns
from emameasure._common.errors import InputError, listed
from emameasure._common.printing import Record
from emameasure._common.setting_checks import require_choice, require_whole
from emameasure._models.components.retention import chance_eigenvalues, leading, scree_count
from emameasure._models.components.rotation import Rotated, oblimin, oblimin_like, principal_loadings
from emameasure._models.components.second_order import general_loadings, on_boundary

_SINGULAR_EIGENVALUE = 1e-9
_LEAST_KMO = 0.5


def symptom_components(
    change: pd.DataFrame, components: str | int = "scree", *, kaiser: bool = True, seed: int = 0
) -> "Components":
    """Find the oblimin-rotated principal components of symptom change, and the general component.

    Args:
        change: A frame with one row for each person and one column for each scale, which holds the score
            after minus the score before. Only complete rows are analysed.
        components: How many components to keep. Give a number, "scree" for the optimal-coordinates scree
            test, or "parallel" for parallel analysis.
        kaiser: Whether to rotate with Kaiser normalisation, as SPSS does. R's default is not to.
        seed: The seed for the random samples of the parallel analysis.

    Returns:
        The `Components`, with their loadings and each person's scores.

    Examples:
        >>> study = ema.simulate(seed=1)
        >>> change = ema.read_symptoms(study.study, study.symptoms).change
        >>> list(ema.symptom_components(change).scores)
        ['PC1', 'PC2', 'second_order']
    """
    values = numeric_columns(change, name="change")
    complete = ~np.isnan(values).any(1)
    standard = _standardized(values[complete], change.columns)
    people, scales = standard.shape
    correlations = standard.T @ standard / (people - 1)
    _require_independent(correlations, change.columns)
    eigenvalues, loadings = principal_loadings(correlations, scales)
    chance = chance_eigenvalues(people, scales, seed)
    counts = {"scree": scree_count(eigenvalues), "parallel": leading(eigenvalues > chance)}
    if isinstance(components, str):
        require_choice("components", components, counts)
    else:
        require_whole("components", components, least=1)
        if components > scales:
            raise InputError(
                f"{scales} scales cannot give {components} components.", "components", "Ask for fewer."
            )
    count = max(counts[components], 1) if isinstance(components, str) else int(components)
    rotated = oblimin(loadings[:, :count], kaiser)
    general = general_loadings(rotated.phi)
    adequacy = _adequacy(standard) | {f"{rule}_components": number for rule, number in counts.items()}

    names = pd.Index([f"PC{number + 1}" for number in range(count)], name="component")
    scale_names = change.columns.rename("scale")
    scores = standard @ np.linalg.solve(correlations, rotated.pattern @ rotated.phi)
    weights = np.linalg.solve(rotated.phi, general)
    return Components(
        eigenvalues=pd.DataFrame(
            {"eigenvalue": eigenvalues, "share": eigenvalues / scales, "parallel": chance}
            | {"kept": np.arange(scales) < count},
            pd.RangeIndex(1, scales + 1, name="component"),
        ),
        adequacy=pd.Series({"n": people, "components": count} | adequacy),
        pattern=pd.DataFrame(rotated.pattern, scale_names, names),
        correlations=pd.DataFrame(rotated.phi, names, names.rename("component2")),
        second_order=pd.Series(general, names, name="loading"),
        determinacy=float(np.sqrt(general @ weights)),
        scores=pd.DataFrame(scores, change.index[complete], names.rename(None)).assign(
            second_order=scores @ weights
        ),
        converged=bool(rotated.converged),
        warnings=tuple(
            _warnings(int((~complete).sum()), components, counts, adequacy["kmo"], rotated, general)
        ),
        _standard=standard,
        _kaiser=kaiser,
    )


@dataclass(frozen=True, repr=False, eq=False)
class Components(Record):
    """The principal components of symptom change, which `symptom_components` returns.

    If there is no general component, then `second_order`, `determinacy` and the general score are NaN, and a
    warning says why.

    Attributes:
        eigenvalues: Each unrotated component's `eigenvalue` and `share` of the variance, the value that it
            must beat in a `parallel` analysis, and whether it was `kept`.
        adequacy: Whether the data suit the analysis. It has the entries of a run's table `adequacy`, such as
            the Kaiser-Meyer-Olkin measure and Bartlett's test.
        pattern: The loadings after rotation, with a row for each scale and a column for each component.
        correlations: The correlations between the components.
        second_order: Each component's loading on the general component.
        determinacy: The correlation between the general component and its score.
        scores: Each person's standardized score on each component. The general score is `second_order`.
        converged: Whether the rotation converged.
        warnings: What you should know about the analysis.
    """

    eigenvalues: pd.DataFrame
    adequacy: pd.Series
    pattern: pd.DataFrame
    correlations: pd.DataFrame
    second_order: pd.Series
    determinacy: float
    scores: pd.DataFrame
    converged: bool  # the rotation
    warnings: tuple[str, ...]
    _standard: Floats
    _kaiser: bool

    @cached_property
    def structure(self) -> pd.DataFrame:
        """The scales' correlations with the components."""
        structure = self.pattern.to_numpy() @ self.correlations.to_numpy()
        return pd.DataFrame(structure, self.pattern.index, self.pattern.columns)

    def _heading(self) -> str:
        return (
            f"Symptom change of {len(self.scores)} people on {len(self.pattern)} scales, rotated by oblimin; "
            f"KMO {self.adequacy['kmo']:.2f}, second-order determinacy {self.determinacy:.2f}"
        )

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"Pattern": self.pattern, "Correlations": self.correlations.join(self.second_order)}


def replicate_general_scores(components: Components, weights: Floats) -> tuple[Floats, Bools]:
    """Redo everything for each row of weights: general scores (NaN if none), and Heywood cases."""
    solution = Rotated(components.pattern.to_numpy(), components.correlations.to_numpy(), True)
    shares = weights / np.maximum(weights.sum(1, keepdims=True), 1)
    centred = components._standard - (shares @ components._standard)[:, None]
    covariances = (centred * shares[..., None]).swapaxes(1, 2) @ centred
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    usable = np.flatnonzero(variances.min(1) > _SINGULAR_EIGENVALUE)
    scores, heywood = np.full(weights.shape, np.nan), np.zeros(len(weights), bool)
    if not len(usable):
        return scores, heywood
    sd = np.sqrt(variances[usable])
    correlations = covariances[usable] / (sd[:, :, None] * sd[:, None, :])
    eigenvalues, loadings = principal_loadings(correlations, len(solution.phi))
    rotated = oblimin_like(loadings, components._kaiser, solution)
    good = rotated.converged & (eigenvalues[:, -1] > _SINGULAR_EIGENVALUE)
    general = np.array([general_loadings(phi) for phi in rotated.phi[good]]).reshape(-1, len(solution.phi), 1)
    general *= np.sign(components.second_order.to_numpy() @ general)[:, None]
    coefficients = np.linalg.solve(correlations[good], rotated.pattern[good] @ general) / sd[good, :, None]
    scores[usable[good]] = (centred[usable[good]] @ coefficients)[..., 0]
    heywood[usable[good]] = on_boundary(general[..., 0])
    return scores, heywood


def _adequacy(standard: Floats) -> dict[str, float]:
    from factor_analyzer import calculate_bartlett_sphericity, calculate_kmo

    with warnings.catch_warnings():
        # It takes the small determinant of many scales for singularity, which has been ruled out.
        warnings.filterwarnings("ignore", "The inverse of the variance-covariance matrix")
        kmo = calculate_kmo(standard)[1]
    chisq, p = calculate_bartlett_sphericity(standard)
    scales = standard.shape[1]
    return {"kmo": kmo, "bartlett_chisq": chisq, "bartlett_df": scales * (scales - 1) // 2, "bartlett_p": p}


def _standardized(values: Floats, scales: pd.Index) -> Floats:
    people, count = values.shape
    if count < 2:
        raise InputError("Components need two or more scales.", "symptom scales", "List more scales.")
    if people <= count:
        cause = (
            f"Only {people} people are complete on all {count} scales; more people than scales are needed."
        )
        raise InputError(cause, "symptom scales", "Leave out the scales with many missing values.")
    sd = values.std(0, ddof=1)
    # Subtracting decimals leaves rounding error where the change is really constant.
    constant = sd <= 1e-11 * np.abs(values).max(0)
    if constant.any():
        cause = f"Everyone has the same change on {listed(scales[constant])}."
        raise InputError(cause, "symptom scales", "Check the pre and post columns, or leave the scale out.")
    return (values - values.mean(0)) / sd


def _require_independent(correlations: Floats, scales: pd.Index) -> None:
    eigenvalues, vectors = np.linalg.eigh(correlations)
    involved = np.linalg.norm(vectors[:, eigenvalues < _SINGULAR_EIGENVALUE], axis=1) > 1e-4
    if involved.any():
        cause = (
            f"The changes on {listed(scales[involved], limit=30)} can be computed exactly from one another."
        )
        raise InputError(
            cause, "symptom scales", "Leave out a total that stands beside its subscales, or a copy."
        )


def _warnings(
    incomplete: int, rule: str | int, counts: Mapping[str, int], kmo: float, rotated: Rotated, general: Floats
) -> Iterator[str]:
    if incomplete:
        yield f"The components leave out {incomplete} people who lack a symptom scale before or after."
    if isinstance(rule, str) and counts[rule] == 0:
        yield f"The {rule} rule finds no component that stands out, but one was kept."
    elif isinstance(rule, str) and counts["scree"] != counts["parallel"]:
        yield f"The scree test keeps {counts['scree']} components, parallel analysis {counts['parallel']}."
    if kmo < _LEAST_KMO - 1e-9:
        yield f"KMO is {kmo:.2f}: the scales have too little in common for the components to mean much."
    if not rotated.converged:
        yield "The oblimin rotation did not converge, so the components should not be trusted."
    if np.isnan(general).any():
        yield f"There is no second-order component: the two components correlate {rotated.phi[0, 1]:.2f}."
    elif on_boundary(general):
        yield (
            "The second-order solution is a Heywood case: the general component is in effect "
            f"PC{general.argmax() + 1} alone, and its determinacy means little."
        )
