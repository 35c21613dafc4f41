import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from emameasure._models.components.analysis import replicate_general_scores
from emameasure._models.components.retention import chance_eigenvalues, scree_count


def draw_change(sizes=(3, 5, 4), correlation=0.4, people=250, seed=0):
    random = np.random.default_rng(seed)
    phi = correlation + (1 - correlation) * np.eye(len(sizes))
    factors = np.repeat(random.multivariate_normal(np.zeros(len(sizes)), phi, people), sizes, axis=1)
    values = factors + random.normal(0, 0.7, factors.shape)
    return pd.DataFrame(values, columns=[f"scale {number}" for number in range(sum(sizes))])


@pytest.mark.parametrize("sizes", [(3, 5, 4), (3, 6, 4, 5)])
def test_pattern_structure_phi_and_scores_belong_together(sizes):
    change = draw_change(sizes)
    found = ema.symptom_components(change, len(sizes))
    scores = found.scores.drop(columns="second_order")
    assert_allclose(scores.corr(), found.correlations, atol=1e-10)
    assert_allclose(
        change.join(scores).corr().loc[change.columns, scores.columns], found.structure, atol=1e-10
    )
    assert list(found.pattern.idxmax(axis=1).value_counts().sort_index()) == sorted(sizes, reverse=True)
    assert found.scores["second_order"].std() == pytest.approx(found.determinacy)


@pytest.mark.parametrize("seed", range(3))
def test_permuting_or_rescaling_the_scales_gives_the_same_solution(seed):
    change = draw_change(seed=seed)
    found = ema.symptom_components(change, 3)
    moved = (change * np.geomspace(0.01, 1000, 12) + 50).sample(frac=1, axis=1, random_state=seed)
    other = ema.symptom_components(moved.sample(frac=1, random_state=seed), 3)
    assert_allclose(other.pattern.loc[change.columns], found.pattern, atol=1e-6)
    assert_allclose(other.scores.loc[change.index], found.scores, atol=1e-5)


def test_a_constant_change_is_named_even_under_rounding_error():
    before = np.linspace(0, 30, 250)
    with pytest.raises(ema.InputError, match="same change on 'flat'"):
        ema.symptom_components(draw_change().assign(flat=(before + 0.1) - before))


def test_a_total_beside_its_subscales_is_named_with_them():
    change = draw_change()
    with pytest.raises(ema.InputError, match="on 'scale 0', 'scale 1', 'scale 2', 'total' can be computed"):
        ema.symptom_components(change.assign(total=change.iloc[:, :3].sum(axis=1)))


def test_the_scree_test_keeps_two_of_the_published_eigenvalues():
    assert scree_count(np.array([4.16, 1.38, 0.65, 0.57, 0.43, 0.29, 0.29, 0.24])) == 2


def test_parallel_analysis_matches_eigenvalues_of_random_data_and_finds_the_true_number():
    noise = np.random.default_rng(0).standard_normal((3000, 6, 40))
    direct = np.percentile([np.linalg.eigvalsh(np.corrcoef(sample))[::-1] for sample in noise], 95, axis=0)
    assert_allclose(chance_eigenvalues(40, 6, seed=1), direct, rtol=0.03)
    assert ema.symptom_components(draw_change(correlation=0.2), "parallel").adequacy["components"] == 3


def test_one_component_is_itself_the_general_score():
    found = ema.symptom_components(draw_change((6,)))
    assert_allclose(found.scores["second_order"], found.scores["PC1"])
    assert found.determinacy == pytest.approx(1)


def test_two_opposed_components_have_no_general_one():
    found = ema.symptom_components(draw_change((4, 4), correlation=-0.3), 2)
    assert found.scores["second_order"].isna().all()
    assert "There is no second-order component: the two components correlate -0." in found.warnings[0]


@pytest.mark.parametrize(
    ("sizes", "kaiser"), [((6,), True), ((4, 4), True), ((4, 4), False), ((3, 5, 4), True)]
)
def test_each_replicate_equals_a_fresh_analysis_of_the_resampled_people(sizes, kaiser):
    change = draw_change(sizes, people=150)
    weights = np.random.default_rng(1).multinomial(150, np.full(150, 1 / 150), 6)
    replicates, _ = replicate_general_scores(
        ema.symptom_components(change, len(sizes), kaiser=kaiser), 1.0 * weights
    )
    for copies, scores in zip(weights, replicates, strict=True):
        fresh = ema.symptom_components(change.loc[change.index.repeat(copies)], len(sizes), kaiser=kaiser)
        assert_allclose(
            np.repeat(scores, copies), fresh.scores["second_order"] * np.sqrt(150 / 149), atol=2e-5
        )


def test_replicates_keep_their_direction_where_the_sign_rule_alone_would_flip_them():
    change = draw_change((6,), people=100) * [1, 1, 1, -1, -1, -1]
    found = ema.symptom_components(change, 1)
    weights = np.random.default_rng(1).multinomial(100, np.full(100, 0.01), 50)
    replicates, _ = replicate_general_scores(found, 1.0 * weights)
    assert np.corrcoef(found.scores["second_order"], replicates)[0].min() > 0.99


@pytest.mark.parametrize(
    ("people", "components", "message"),
    [
        (12, 2, "Only 12 people are complete"),
        (250, 13, "12 scales cannot give 13"),
        (250, "scre", "Did you mean 'scree'"),
    ],
)
def test_mistakes_are_explained(people, components, message):
    with pytest.raises(ema.InputError, match=message):
        ema.symptom_components(draw_change(people=people), components)
