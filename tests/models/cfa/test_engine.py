"""The compiled likelihood against a direct one, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from emameasure._models.cfa.engine import derivatives, estimate, person_gradients
from emameasure._models.cfa.measurement import Measurement
from emameasure._models.cfa.parameter_table import Design, longitudinal_table
from emameasure._numerics.normal import EXPECTED
from emameasure._numerics.patterns import group_by_pattern, reduced
from emameasure._numerics.saturated import fit_saturated
from tests.models.drawing import draw_wide

DESIGNS = [
    Design(4, 2),
    Design(3, 3, "equal"),
    Design(4, 2, "free", equal_intercepts=False),
    Design(3, 3, "equal", equal_residual_variances=True),
    Design(4, 2, "equal", free_loadings=frozenset({0}), free_intercepts=frozenset({2})),
    Design(3, 3, "equal", predictors=2),
]


def off_optimum(design):
    """Data and parameters at which no derivative vanishes."""
    random = np.random.default_rng(0)
    values = draw_wide(3, 120, design.items, design.waves)[0].to_numpy()
    predictors = random.standard_normal((len(values), design.predictors))
    sample = group_by_pattern(values, predictors)
    solution = estimate(design, sample)
    assert solution.converged
    return values, predictors, sample, solution.estimates + random.normal(0, 0.02, len(solution.estimates))


def direct_logliks(design, estimates, values, predictors):
    table, model = longitudinal_table(design), Measurement.from_estimates(design, estimates)
    slopes = table.cell_values(estimates)[[cell.kind == "factor_slope" for cell in table.cells]]
    shifts = predictors @ slopes.reshape(design.waves, design.predictors).T
    means = model.mean + (shifts[:, :, None] * model.loadings).reshape(len(values), -1)
    return np.array(
        [
            stats.multivariate_normal.logpdf(row[seen], mean[seen], model.covariance[np.ix_(seen, seen)])
            for row, mean, seen in zip(values, means, ~np.isnan(values), strict=True)
            if seen.any()
        ]
    )


def central_differences(function, at, step=1e-6):
    return np.array(
        [(function(at + shift) - function(at - shift)) / (2 * step) for shift in step * np.eye(len(at))]
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_the_likelihood_and_its_derivatives(design):
    values, predictors, sample, estimates = off_optimum(design)

    def at(point):
        return derivatives(longitudinal_table(design), point, reduced(sample))

    found = at(estimates)
    assert_allclose(-found.value, direct_logliks(design, estimates, values, predictors).sum(), rtol=1e-12)
    assert_allclose(found.gradient, central_differences(lambda x: at(x).value, estimates), atol=1e-5)
    assert_allclose(found.information, central_differences(lambda x: at(x).gradient, estimates), atol=1e-5)


def test_each_persons_gradient():
    design = Design(3, 2, "equal", predictors=1)
    values, predictors, _, estimates = off_optimum(design)
    values, predictors = values[:25], predictors[:25]
    gradients = central_differences(lambda x: direct_logliks(design, x, values, predictors), estimates)
    found = person_gradients(longitudinal_table(design), estimates, group_by_pattern(values, predictors))
    assert_allclose(found.T @ found, gradients @ gradients.T, atol=1e-6)


def test_the_expected_information_is_the_observed_one_where_the_model_fits_exactly():
    design = Design(3, 2, "equal")
    *_, estimates = off_optimum(design)
    model = Measurement.from_estimates(design, estimates)
    spread = np.linalg.cholesky(model.covariance).T * np.sqrt(6)
    data = reduced(group_by_pattern(model.mean + np.vstack([spread, -spread])))
    table = longitudinal_table(design)
    observed, expected = derivatives(table, estimates, data), derivatives(table, estimates, data, EXPECTED)
    assert_allclose(expected.information, observed.information, atol=1e-9)


def test_a_weight_counts_a_person_that_many_times():
    design = Design(4, 2, "equal")
    values = draw_wide(4)[0].to_numpy()
    copies = np.random.default_rng(1).poisson(1.0, (3, len(values)))
    refits = estimate(design, group_by_pattern(values)).refit(copies.astype(float))
    for counts, found in zip(copies, refits.estimates, strict=True):
        assert_allclose(
            found, estimate(design, group_by_pattern(np.repeat(values, counts, 0))).estimates, atol=1e-7
        )


def test_em_finds_the_closed_form_solution_for_monotone_dropout():
    random = np.random.default_rng(2)
    x = random.standard_normal(200)
    y = np.where(x < 0.5, 1 + 0.6 * x + random.standard_normal(200), np.nan)
    seen = ~np.isnan(y)
    slope, intercept = np.polyfit(x[seen], y[seen], 1)
    noise = np.var(y[seen] - intercept - slope * x[seen])
    found = fit_saturated(np.column_stack([x, y]))
    assert found.converged
    assert_allclose(found.mean, [x.mean(), intercept + slope * x.mean()], atol=1e-6)
    assert_allclose(found.covariance[1], [slope * x.var(), noise + slope**2 * x.var()], atol=1e-6)
