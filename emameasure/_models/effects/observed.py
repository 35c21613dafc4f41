"""Tests that treat scores as data: regressed change, baseline differences and correlations."""

from collections.abc import Hashable, Sequence

import numpy as np

from emameasure._common.array_types import Floats
from emameasure._common.errors import InputError, listed
from emameasure._models.effects.contrasts import LinearFit, confounded, fit_linear, interval_columns
from emameasure._models.effects.findings import Findings, Row
from emameasure._models.effects.groups import Groups, baseline_and_later
from emameasure._models.effects.jackknife import jackknife_se
from emameasure._numerics.distributions import critical_value, f_p, two_sided_p
from emameasure._numerics.least_squares import Regression, regress


def regressed_change(scores: Floats, waves: Sequence[Hashable], groups: Groups, *, checks: bool) -> Findings:
    """Regress each later wave on the first, the covariates and the arm; a single wave on the last two."""
    found = Findings()
    (baseline, numbers), arms = baseline_and_later(scores), len(groups.indicators)
    predictors = groups.ancova_predictors(baseline)
    for wave, later in ((waves[number], scores[:, number]) for number in numbers):
        with found.attempt(f"effect at wave {wave!r}"):
            fit = fit_linear(later, predictors, groups.cluster)
            found.warnings += design_warnings(fit.ordinary, groups, f" at wave {wave!r}")
            baseline_sd = np.nan if baseline is None else baseline[fit.ordinary.used > 0].std(ddof=1)
            for arm, contrast in _contrasts(fit, groups):
                d_baseline = contrast["estimate"] / baseline_sd
                found.rows.append({"wave": wave, "arm": arm, **contrast, "d_baseline": d_baseline})
            if fit.singular:
                found.warnings.append(
                    f"The effect at wave {wave!r} comes from a singular fit: the variance between clusters "
                    "is estimated as 0, so its degrees of freedom are those of people, and may be too many."
                )
            if checks and baseline is not None:
                slopes = {
                    "wave": wave,
                    "baseline_slope": fit.slopes[-arms - 1],
                    "residual_sd": fit.residual_sd,
                }
                found.checks.append(slopes | _equal_slopes(later, predictors, groups) | _shape(fit, groups))
    return found


def mean_changes(scores: Floats, waves: Sequence[Hashable], groups: Groups) -> Findings:
    """Each later wave's paired t test against the first. With clusters, the jackknife gives its error."""
    found = Findings()
    for wave, later in zip(waves[1:], scores.T[1:], strict=True):
        used = groups.complete & ~np.isnan(later - scores[:, 0])
        change = (later - scores[:, 0])[used]
        units = np.arange(len(used)) if groups.cluster is None else groups.cluster
        unit = np.unique(units[used], return_inverse=True)[1]
        sums, sizes = np.bincount(unit, change), np.bincount(unit)
        if len(sizes) > 1 and (se := float(jackknife_se((sums.sum() - sums) / (sizes.sum() - sizes)))) > 0:
            found.rows.append(
                {"wave": wave, "n": len(change)} | interval_columns(change.mean(), se, len(sizes) - 1)
            )
    return found


def ancova_residuals(baseline: Floats, later: Floats, groups: Groups) -> Floats:
    return fit_linear(later, groups.ancova_predictors(baseline), groups.cluster).residuals


def design_warnings(ordinary: Regression, groups: Groups, when: str = "") -> list[str]:
    """Name the covariates and arms that drop out of a regression; refuse one that cannot compare arms."""
    arms = len(groups.indicators)
    estimated = np.isfinite(ordinary.slopes)
    if confounded(ordinary, arms) or not estimated[-arms:].any():
        cause = "An arm has nobody with complete data, or cannot be told apart from the covariates."
        raise InputError(cause, remedy="Check the arm and the covariates.")
    dropped = [name for name, kept in zip(groups.covariates, estimated, strict=False) if not kept]
    absent = [arm for arm, kept in zip(groups.arms[1:], estimated[-arms:], strict=True) if not kept]
    warnings = []
    if dropped:
        warnings.append(
            f"Left out{when}, as constant or a combination of other covariates: {listed(dropped)}."
        )
    if absent:
        warnings.append(
            f"Nobody in {listed(absent)} has complete data{when}, so its effect is not estimated."
        )
    return warnings


def baseline_differences(baseline: Floats, groups: Groups) -> Findings:
    """Each arm against the control: the pooled-variance t test, or its mixed-model form for clusters."""
    found = Findings()
    for number, arm in enumerate(groups.arms[1:], start=1):
        pair = groups.against_control(number)
        with found.attempt(f"baseline test of {arm!r}"):
            fit = fit_linear(baseline, pair.indicators, pair.cluster)
            design_warnings(fit.ordinary, pair)
            [(_, contrast)] = _contrasts(fit, pair)
            found.rows.append(
                {"arm": arm} | {"t" if key == "statistic" else key: v for key, v in contrast.items()}
            )
    return found


def correlation_test(first: Floats, second: Floats) -> Row:
    """Pearson's r over complete pairs, with its t test and Fisher's 95% interval."""
    line = regress(second, [first])
    n, r = int(line.n), float(np.clip(line.correlation, -1, 1)) if line.n > 2 else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = critical_value() / np.sqrt(n - 3.0) if n > 3 else np.nan
        low, high = np.tanh(np.arctanh(r) + np.array([-margin, margin]))
        p = two_sided_p(r * np.sqrt((n - 2) / np.float64(1 - r * r)), n - 2)
    return {"n": n, "r": r, "p": p, "ci_low": low, "ci_high": high}


def _contrasts(fit: LinearFit, groups: Groups) -> list[tuple[Hashable, Row]]:
    counts: Row = {"n": int(fit.ordinary.n)}
    if groups.cluster is not None:
        present = groups.arms_by_cluster(fit.ordinary.used > 0)
        if ((present.sum(0) == 1) & present[present.sum(1) == 1].any(0)).any():
            cause = "An arm is a single cluster, so its effect cannot be told from that cluster's."
            raise InputError(cause, remedy="Every arm needs two clusters or more.")
        counts |= {"clustering": "random intercept", "n_clusters": int(present.any(1).sum())}
        counts |= {"icc": fit.icc, "singular": fit.singular}
    arms = len(groups.indicators)
    errors = np.sqrt(fit.covariance.diagonal())
    tests = zip(groups.arms[1:], fit.slopes[-arms:], errors[-arms:], fit.df[-arms:], strict=True)
    return [
        (arm, counts | interval_columns(estimate, se, df) | {"d": estimate / fit.residual_sd})
        for arm, estimate, se, df in tests
        if np.isfinite(estimate)
    ]


def _equal_slopes(later: Floats, predictors: list[Floats], groups: Groups) -> Row:
    """The Wald F test of the baseline-by-arm interaction."""
    arms = len(groups.indicators)
    baseline = predictors[-arms - 1] - np.nanmean(predictors[-arms - 1])
    products = [baseline * indicator for indicator in groups.indicators]
    test = dict.fromkeys(["slopes_f", "slopes_df", "slopes_df2", "slopes_p"], np.nan)
    try:
        fit = fit_linear(later, [*predictors, *products], groups.cluster)
    except InputError:
        return test
    tested = len(predictors) + np.flatnonzero(np.isfinite(fit.slopes[-arms:]))
    if not len(tested):
        return test
    slopes, df = fit.slopes[tested], fit.df[tested].min()
    f = slopes @ np.linalg.solve(fit.covariance[np.ix_(tested, tested)], slopes) / len(tested)
    return dict(zip(test, [f, len(tested), df, f_p(f, len(tested), df)], strict=True))


def _shape(fit: LinearFit, groups: Groups) -> Row:
    used = fit.ordinary.used > 0
    residuals, arm = fit.residuals[used] - fit.residuals[used].mean(), groups.arm[used]
    spreads = [residuals[arm == number].std(ddof=1) for number in np.flatnonzero(np.bincount(arm) > 1)]
    standard = residuals / residuals.std()
    return {
        "skewness": np.mean(standard**3),
        "excess_kurtosis": np.mean(standard**4) - 3,
        "sd_ratio": max(spreads) / min(spreads) if len(spreads) > 1 and min(spreads) > 0 else np.nan,
    }
