import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import emameasure as ema
from emameasure._numerics.resampling import Resampler
from emameasure._pipeline.bootstrap import Bootstrap

TABLES = {
    "effects": ("estimate", ["measure", "method", "wave", "arm"]),
    "stability": ("r", ["measure", "wave"]),
}
TABLES["associations"] = ("r", ["measure"])


def resampled(table, copies, cluster):
    """The people of a replicate as a new export, each copy under an id and a cluster of its own."""
    rows = table.loc[table.index.repeat(table["id"].map(copies))]
    suffix = "/" + rows.groupby(level=0).cumcount().astype(str).to_numpy(object)
    return rows.assign(
        **{name: rows[name].astype(str).to_numpy(object) + suffix for name in ("id", cluster) if name in rows}
    )


@pytest.mark.parametrize("clusters", [None, 24])
def test_a_replicate_is_the_whole_pipeline_run_on_the_resampled_export(monkeypatch, clusters):
    trial = ema.simulate(
        144, arms=3, waves=3, items=4, clusters=clusters, icc=0.2 if clusters else None, seed=4
    )
    settings = trial.study.model_dump(exclude_unset=True)
    settings["effects"] = settings.get("effects", {}) | {"covariates": ["age"]}
    settings["symptoms"]["components"] = 2
    study, seen = ema.Study(**settings), {}

    def spy(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: seen.setdefault(name, original(*arguments)))

    spy(Resampler, "weights")
    spy(Bootstrap, "_replicate")
    ids = ema.run(study, trial.prompts, trial.symptoms, bootstrap=2, diagnostics=False).prompts.people.index
    copies = pd.Series(seen["weights"][1].astype(int), ids)
    prompts, symptoms = (resampled(table, copies, "school") for table in (trial.prompts, trial.symptoms))
    fresh = ema.run(study, prompts, symptoms, diagnostics=False)
    for name, (column, keys) in TABLES.items():
        table = fresh.tables[name].query("method != 'latent'") if name == "effects" else fresh.tables[name]
        assert_allclose(
            [seen["_replicate"][name, *key][1] for key in table[keys].to_numpy()], table[column], atol=1e-5
        )


def test_people_and_whole_clusters_are_drawn_within_arm():
    arm, generators = np.repeat([0, 1, 2], [6, 12, 9]), np.random.default_rng(0).spawn(4000)
    for cluster in (np.full(27, -1), np.arange(27) // 3):
        weights = Resampler.of(np.arange(27), arm, cluster).weights(generators)
        for number, size in enumerate([6, 12, 9]):
            assert (weights[:, arm == number].sum(1) == size).all()
        assert_allclose(weights.mean(0), 1, atol=0.06)
        assert (weights[:, 0] == weights[:, 1]).all() == (cluster[0] >= 0)


@pytest.fixture(scope="module")
def trial():
    return ema.simulate(seed=1)


def test_the_seed_alone_decides_the_numbers(trial):
    def run(prompts=trial.prompts, **options):
        return ema.run(trial.study, prompts, trial.symptoms, bootstrap=300, diagnostics=False, **options)

    one, two = run(seed=7, jobs=1), run(seed=7, jobs=2)
    for name in TABLES:
        pd.testing.assert_frame_equal(one.tables[name], two.tables[name], check_exact=True)
    pd.testing.assert_frame_equal(run(trial.prompts[::-1], seed=7).effects, one.effects)
    assert not run(seed=8).effects["boot_low"].equals(one.effects["boot_low"])


def test_the_interval_is_close_to_the_exact_one_where_that_holds(trial):
    effects = ema.run(trial.study, trial.prompts, trial.symptoms, bootstrap=1000, diagnostics=False).effects
    own = effects.query("method == 'own_wave' and measure != 'reactive'")
    for end in ("low", "high"):
        assert (abs(own[f"boot_{end}"] - own[f"ci_{end}"]) < 0.4 * own["se"]).all()
    assert effects.query("method == 'latent'")["boot_low"].isna().all()


def test_failed_and_inadmissible_replicates_are_counted_and_reported():
    trial = ema.simulate(16, items=3, symptoms=False, seed=3)
    results = ema.run(trial.study, trial.prompts, bootstrap=200, diagnostics=False)
    counts = results.bootstrap.set_index("part").loc["stressor"]
    assert counts["failed"] > 0
    assert counts["inadmissible"] > 0
    assert results.stability.set_index("measure").loc["stressor", "boot_n"] == 200 - counts["failed"]
    assert any(
        f"{counts['failed']} failed (left out) and {counts['inadmissible']} were" in w
        for w in results.cautions
    )
