"""Fit indices as lavaan defines them, plain and scaled for non-normality (MLR)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import blas

from emameasure._models.cfa.engine import Solution, derivatives, person_gradients
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.parameter_table import saturated_table
from emameasure._models.cfa.size import MOST_FOR_SCALING
from emameasure._numerics.delta_method import cholesky_factor
from emameasure._numerics.distributions import chi_square_p
from emameasure._numerics.normal import LOG_2PI
from emameasure._numerics.patterns import Sample, reduced
from emameasure._numerics.saturated import Saturated, fit_saturated_sample, observed_variances
from emameasure._numerics.threads import blas_threads_for

# The least CFI and the most RMSEA and SRMR for each word. A model must meet all three.
FIT_VERDICTS = {"good": (0.95, 0.06, 0.08), "acceptable": (0.90, 0.08, 0.10)}
INDEX_NAMES = (
    *("n", "n_parameters", "loglik", "aic", "bic", "df"),
    *("chisq", "p", "cfi", "tli", "rmsea", "rmsea_low", "rmsea_high", "srmr"),
    *("scaling_factor", "chisq_scaled", "p_scaled", "cfi_scaled", "tli_scaled", "rmsea_scaled"),
)


@dataclass(frozen=True, eq=False)
class Yardsticks:
    """The saturated and the independence model of a sample, between which any other model is judged."""

    sample: Sample
    saturated: Saturated
    scaled: bool  # whether the scaled chi-square is worked out

    @classmethod
    def of(cls, sample: Sample, *, all_checks: bool) -> "Yardsticks":
        return cls(
            sample, fit_saturated_sample(sample), all_checks or len(sample.together) <= MOST_FOR_SCALING
        )

    @property
    def usable(self) -> bool:
        """Whether the saturated model converged to a solution that the data determine."""
        return self.saturated.converged and bool(self.sample.together.all())

    @cached_property
    def saturated_trace(self) -> float:
        if not self.scaled:
            return np.nan
        table = saturated_table(len(self.saturated.mean))
        lower = np.tri(table.indicators, dtype=bool)
        estimates = np.concatenate([self.saturated.mean, self.saturated.covariance[lower]])
        factor = cholesky_factor(derivatives(table, estimates, reduced(self.sample)).information)
        if factor is None:
            return np.nan
        slopes = person_gradients(table, estimates, self.sample)
        with blas_threads_for(table.size):
            whitened = blas.dtrsm(1.0, factor, slopes.T, lower=True, overwrite_b=True)
        return float(np.einsum("ij,ij->", whitened, whitened))

    @cached_property
    def independence(self) -> tuple[float, int, float]:
        """Its chi-square, degrees of freedom and scaling factor."""
        counts, variances = self.sample.together.diagonal(), observed_variances(self.sample)
        loglik = -0.5 * float(counts @ (LOG_2PI + np.log(variances) + 1))
        squares = np.square(self.sample.people.rows[:, : len(counts)])
        kurtosis = np.einsum("ij,ij->j", squares, squares) / counts / variances**2
        df = len(counts) * (len(counts) - 1) // 2
        return (
            2 * (self.saturated.loglik - loglik),
            df,
            (self.saturated_trace - (kurtosis + 1).sum() / 2) / df,
        )


def fit_indices(solution: Solution, yardsticks: Yardsticks | None) -> dict[str, float]:
    """Every index of `INDEX_NAMES`; NaN for those that rest on a model that was not fitted or failed."""
    n, size, df = solution.n, solution.table.size, solution.table.df
    indices = dict.fromkeys(INDEX_NAMES, np.nan) | {"n": n, "n_parameters": size, "df": df}
    if not solution.converged:
        return indices
    deviance = -2 * solution.loglik
    indices |= {"loglik": solution.loglik, "aic": deviance + 2 * size, "bic": deviance + np.log(n) * size}
    if yardsticks is None or not yardsticks.usable:
        return indices
    chisq = deviance + 2 * yardsticks.saturated.loglik
    null_chisq, null_df, null_scaling = yardsticks.independence
    indices |= chi_square_indices(chisq, df, null_chisq, null_df, n)
    indices["srmr"] = _srmr(
        Measurement.from_estimates(solution.design, solution.estimates), yardsticks.saturated
    )
    scaling = (yardsticks.saturated_trace - solution.robust_trace) / df if df else np.nan
    if scaling > 0 and null_scaling > 0:
        scaled = _from_chi_square(chisq / scaling, df, null_chisq / null_scaling, null_df, n)
        indices |= {"scaling_factor": scaling} | {f"{name}_scaled": value for name, value in scaled.items()}
    return indices


def chi_square_indices(chisq: float, df: int, null_chisq: float, null_df: int, n: int) -> dict[str, float]:
    """A model without degrees of freedom cannot be tested, and gets none of the indices."""
    if df == 0:
        return {"chisq": max(chisq, 0.0)}
    bounds = {"rmsea_low": _rmsea_bound(chisq, df, n, 0.95), "rmsea_high": _rmsea_bound(chisq, df, n, 0.05)}
    return _from_chi_square(chisq, df, null_chisq, null_df, n) | bounds


def _from_chi_square(chisq: float, df: int, null_chisq: float, null_df: int, n: int) -> dict[str, float]:
    excess = max(chisq - df, 0.0)
    return {
        "chisq": chisq,
        "p": float(chi_square_p(chisq, df)),
        "cfi": 1 - excess / max(excess, null_chisq - null_df) if excess else 1.0,
        "tli": 1 - (chisq - df) * null_df / ((null_chisq - null_df) * df),
        "rmsea": (excess / (df * n)) ** 0.5,
    }


def _rmsea_bound(chisq: float, df: int, n: int, probability: float) -> float:
    if special.chdtr(df, chisq) < probability:
        return 0.0
    return float(np.sqrt(special.chndtrinc(chisq, df, probability) / (df * n)))


def _srmr(measurement: Measurement, saturated: Saturated) -> float:
    sd = np.sqrt(saturated.covariance.diagonal())
    covariances = np.tril((saturated.covariance - measurement.covariance) / np.outer(sd, sd))
    means = (saturated.mean - measurement.mean) / sd
    return float(np.sqrt((np.vdot(covariances, covariances) + means @ means) / (len(sd) * (len(sd) + 3) / 2)))


def fit_verdict(cfi: float, rmsea: float, srmr: float) -> str:
    met = (
        word
        for word, limit in FIT_VERDICTS.items()
        if cfi >= limit[0] and rmsea <= limit[1] and srmr <= limit[2]
    )
    return "not tested" if np.isnan(cfi) else next(met, "poor")
