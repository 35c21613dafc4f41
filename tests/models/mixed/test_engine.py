"""The engine against the textbook's n-by-n formulas."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emameasure import trial
from emameasure._common.errors import InputError
from emameasure._models.mixed import deviance, newton
from emameasure._models.mixed.estimation import prepare, solve
from emameasure._models.mixed.inference import kenward_roger
from emameasure._models.mixed.random_intercept import fit_random_intercept
from emameasure._models.mixed.structure import Grouping

ROWS = 150


@pytest.fixture(scope="module")
def tangled():
    """Slopes at two nested levels and on a crossed factor, with weights."""
    rng = np.random.default_rng(3)
    person, rater = np.arange(ROWS) % 30, rng.permutation(ROWS) % 5
    fixed = np.vstack([np.ones(ROWS), rng.normal(size=(2, ROWS))])
    groupings = [
        Grouping("rater", rater, 5, 2),
        Grouping("person", person, 30, 3),
        Grouping("site", person % 7, 7, 2),
    ]
    random = [fixed[:2], fixed, fixed[::2]]
    designs = [
        (np.eye(g.groups)[g.codes][:, :, None] * z.T[:, None]).reshape(ROWS, -1)
        for g, z in zip(groupings, random, strict=True)
    ]
    weights = rng.uniform(0.5, 2, ROWS)
    y = sum(z @ rng.normal(size=z.shape[1]) for z in designs) + rng.normal(size=ROWS) / weights**0.5
    solution = solve(prepare(fixed, groupings, random, weights), y)
    blocks = [np.kron(np.eye(g.groups), solution.term_covariance(t)) for t, g in enumerate(groupings)]
    total = sum(z @ block @ z.T for z, block in zip(designs, blocks, strict=True))
    precision = np.linalg.inv(total + np.diag(solution.residual_variance / weights))
    return solution, fixed.T, y, weights, designs, blocks, precision


def test_estimates_and_likelihood(tangled):
    solution, x, y, _, _, _, precision = tangled
    covariance = np.linalg.inv(x.T @ precision @ x)
    assert_allclose(solution.covariance, covariance, rtol=1e-9)
    assert_allclose(solution.coefficients, covariance @ x.T @ precision @ y, rtol=1e-9)
    residual = y - x @ solution.coefficients
    determinants = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(covariance)[1]
    expected = (determinants - residual @ precision @ residual - (ROWS - 3) * np.log(2 * np.pi)) / 2
    assert solution.loglik == pytest.approx(expected, abs=1e-8)


def test_predicted_effects_and_fitted_values(tangled):
    solution, x, y, _, designs, blocks, precision = tangled
    fitted = x @ solution.coefficients
    for (means, sds), z, block in zip(solution.predicted_effects(), designs, blocks, strict=True):
        gain = block @ z.T @ precision
        assert_allclose(means.ravel(), gain @ (y - x @ solution.coefficients), atol=1e-9)
        assert_allclose(sds.ravel() ** 2, np.diag(block - gain @ z @ block), atol=1e-9)
        fitted = fitted + z @ means.ravel()
    assert_allclose(solution.fitted(), fitted, atol=1e-9)


def test_kenward_roger_with_weights(tangled):
    """pbkrtest 0.5 ignores prior weights, so the paper's formulas are the reference."""
    solution, x, _, weights, designs, _, precision = tangled
    slopes = [np.diag(1 / weights)]
    for z, grouping in zip(designs, solution.problem.groupings, strict=True):
        for i, j in zip(*np.tril_indices(grouping.size), strict=True):
            half = z[:, i :: grouping.size] @ z[:, j :: grouping.size].T
            slopes.append(half + half.T)
    slopes, phi, weighted = np.array(slopes), solution.covariance, precision @ x
    projected = (precision - weighted @ phi @ weighted.T) @ slopes
    w = np.linalg.inv(np.einsum("iab,jba->ij", projected, projected) / 2)
    p, moved = weighted.T @ slopes @ weighted, slopes @ weighted
    q = np.einsum("ina,jnb->ijab", moved, precision @ moved)
    bias = np.einsum("ij,ijab->ab", w, q - (p @ phi)[:, None] @ p)
    changes = np.einsum("iaa->ia", phi @ p @ phi)
    _, se, df = kenward_roger(solution).t_tests(solution.problem.to_coefficients)
    assert_allclose(se**2, np.diag(phi + 2 * phi @ bias @ phi), rtol=1e-7)
    assert_allclose(df, 2 * np.diag(phi) ** 2 / np.einsum("ia,ij,ja->a", changes, w, changes), rtol=1e-7)


@pytest.mark.parametrize("reml", [True, False])
def test_derivatives_equal_finite_differences(tangled, reml):
    solution, _, y, weights, *_ = tangled
    problem = solution.problem
    products = problem.structure.cross_products(
        y * weights**0.5, problem.basis.vectors, problem.random, np.ones(ROWS)
    )
    centre = np.random.default_rng(0).normal(size=len(problem.start))

    def at(parameters):
        return deviance.evaluate(problem.structure, products, ROWS - 3 * reml, reml, parameters)

    pairs = [(at(centre + step), at(centre - step)) for step in 1e-5 * np.eye(len(centre))]
    assert_allclose(at(centre).gradient, [(a.deviance - b.deviance) / 2e-5 for a, b in pairs], atol=1e-5)
    assert_allclose(at(centre).hessian, [(a.gradient - b.gradient) / 2e-5 for a, b in pairs], atol=1e-5)


def test_simulated_responses_have_the_fitted_distribution(tangled):
    solution, x, *_, precision = tangled
    rng = np.random.default_rng(1)
    draws = np.array([solution.simulate(rng) for _ in range(4000)]) - x @ solution.coefficients
    whitened = draws @ np.linalg.cholesky(precision)
    assert np.abs(whitened.T @ whitened / 4000 - np.eye(ROWS)).max() < 0.09


def test_many_groups_need_no_large_matrix():
    rng = np.random.default_rng(2)
    person = np.repeat(np.arange(40_000), 3)
    y = rng.normal(0, 2, 40_000)[person] + rng.normal(size=4000)[person // 10] + rng.normal(size=len(person))
    model = trial.lmer(
        "y ~ 1 + (1 | site/person)", pd.DataFrame({"y": y, "person": person, "site": person // 10})
    )
    assert_allclose(model.variances.sd, [2, 1, 1], rtol=0.05)


def test_too_many_crossed_effects_are_refused():
    rows = np.arange(60_000)
    data = pd.DataFrame({"y": np.sin(rows), "a": rows % 20_000, "b": rows // 3})
    with pytest.raises(InputError, match="too many crossed"):
        trial.lmer("y ~ 1 + (1 | a) + (1 | b)", data)


def test_a_search_that_is_cut_short_says_so(visits, monkeypatch):
    monkeypatch.setattr(newton, "MOST_STEPS", 1)
    linear = trial.lmer("y ~ time + (time | person)", visits)
    logistic = trial.glmer("I(y > 10) ~ time + (1 | person)", visits)
    for model in (linear, logistic):
        assert not model.converged
        assert "did not converge" in repr(model)


def test_the_array_entry_equals_the_formula(pupils):
    data = pupils.dropna()
    model = trial.lmer("post ~ pre + (1 | school)", data)
    arrays = data.post.to_numpy(), np.column_stack([np.ones(len(data)), data.pre]), 3 * data.school.to_numpy()
    fit = pickle.loads(pickle.dumps(fit_random_intercept(*arrays)))
    found = np.column_stack([fit.coefficients, np.diag(fit.covariance) ** 0.5, fit.df])
    assert_allclose(found, model.coefficients()[["estimate", "se", "df"]], rtol=1e-9)
    assert_allclose([fit.between_variance, fit.residual_variance], model.variances.variance, rtol=1e-9)
    assert (fit.converged, fit.singular) == (True, False)


@pytest.mark.parametrize(
    ("predictor", "groups", "message"),
    [
        (np.ones(12), np.arange(12) % 4, "constant"),
        (np.full(12, np.nan), np.arange(12) % 4, "missing"),
        (np.arange(12) % 2, np.arange(12) % 2, "tell every group"),
        (np.arange(12), np.zeros(12, int), "only one group"),
    ],
)
def test_the_array_entry_refuses_what_it_cannot_fit(predictor, groups, message):
    with pytest.raises(InputError, match=message):
        fit_random_intercept(np.sin(np.arange(12)), np.column_stack([np.ones(12), predictor]), groups)
