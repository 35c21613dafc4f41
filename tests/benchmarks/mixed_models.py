"""Race the mixed models against lme4, lmerTest and lme-python, after checking that the answers agree.

    python tests/benchmarks/mixed_models.py

Needs R with lmerTest, and `pip install lme-python polars`. A missed target exits 1.
"""

import subprocess
import sys
import tempfile
import timeit
from pathlib import Path

import lme_python
import numpy as np
import pandas as pd
import polars as pl

from emameasure import trial

WEEKLY = "change ~ arm * week + (1 | cluster/person)"
LINEAR = "post ~ pre + arm + sex + year + deprived + (1 | school)"
LOGISTIC = LINEAR.replace("post", "excluded")
ARMS = np.array(["control", "treated"])


def weekly_trial(rng):
    """300 rows: 20 clusters of 5 people, in three weeks."""
    person = np.repeat(np.arange(100), 3)
    cluster = person // 5
    change = rng.normal(0, 0.8, 20)[cluster] + rng.normal(size=100)[person] + rng.normal(size=300)
    columns = {"change": change, "arm": ARMS[cluster % 2], "week": np.tile(["w1", "w2", "w3"], 100)}
    return pd.DataFrame(
        columns | {"cluster": [f"c{c}" for c in cluster], "person": [f"p{p}" for p in person]}
    )


def school_trial(rng, pupils=13_623):
    school = rng.choice(62, pupils, p=rng.dirichlet(np.full(62, 7.5)))
    pre, deprived = rng.normal(size=pupils), rng.random(pupils) < 0.3
    risk = 0.5 * pre + 0.3 * deprived - 0.1 * (school % 2) + rng.normal(0, 0.3, 62)[school]
    return pd.DataFrame(
        {
            "post": risk + rng.normal(size=pupils),
            "excluded": (risk + rng.logistic(size=pupils) > 2.5).astype(float),
            "pre": pre,
            "arm": ARMS[school % 2],
            "sex": rng.choice(["boy", "girl"], pupils),
            "year": rng.choice(["y7", "y8", "y9"], pupils),
            "deprived": deprived.astype(float),
            "school": [f"s{s}" for s in school],
        }
    )


def run_r(weekly, schools):
    with tempfile.TemporaryDirectory() as folder:
        weekly.to_csv(Path(folder, "weekly.csv"), index=False)
        schools.to_csv(Path(folder, "schools.csv"), index=False)
        subprocess.run(
            ["Rscript", Path(__file__).with_suffix(".R"), folder, WEEKLY, LINEAR, LOGISTIC], check=True
        )
        return dict(list(pd.read_csv(Path(folder, "r.csv")).groupby("task")))


def disagreement(estimates, errors, in_r):
    """The worst differences from lme4: of estimates in standard errors, and relative of those."""
    return (abs(np.asarray(estimates) - in_r.estimate) / in_r.se).max(), abs(
        np.asarray(errors) / in_r.se - 1
    ).max()


def check_answers(fits, r):
    for task, (ours, peer) in fits.items():
        table = ours.coefficients()
        found = disagreement(table.estimate, table.se, r[task])
        theirs = disagreement(peer.coefficients, peer.std_errors, r[task])
        print(f"{task}, from lme4 (estimates, SEs): ours {found[0]:.0e}, {found[1]:.0e};", end=" ")
        print(f"lme-python {theirs[0]:.0e}, {theirs[1]:.0e}")
        if not max(found) < 0.005:
            sys.exit("The answers differ, so the times mean nothing.")


def best_times(runs, repeats):
    """The best of consecutive calls, as in R. Calls that alternate would each start with a cold cache."""
    return np.array([min(timeit.repeat(run, number=1, repeat=repeats)) for run in runs])


def main():
    rng = np.random.default_rng(1)
    weekly, schools = weekly_trial(rng), school_trial(rng)
    small, large = (pl.DataFrame(frame.to_dict("list")) for frame in (weekly, schools))
    r, model, response = run_r(weekly, schools), trial.lmer(WEEKLY, weekly), weekly.change.to_numpy()
    fits = {
        "weekly": (model, lme_python.lmer(WEEKLY, small)),
        "linear": (trial.lmer(LINEAR, schools), lme_python.lmer(LINEAR, large)),
        "logistic": (trial.glmer(LOGISTIC, schools), lme_python.glmer(LOGISTIC, large, "binomial")),
    }
    check_answers(fits, r)
    prepared = lme_python.prepare_lmer(WEEKLY, small)

    def tested(fit):
        fit.with_satterthwaite(small)
        return fit.anova()

    races = {
        ("300 rows, formula and type III", "weekly", 20, 100): (
            lambda: trial.lmer(WEEKLY, weekly).anova(),
            lambda: tested(lme_python.lmer(WEEKLY, small)),
        ),
        ("300 rows, refit and type III", "weekly", 100, 100): (
            lambda: model.refit(response).anova(),
            lambda: tested(lme_python.fit_prepared(prepared)),
        ),
        ("13,623 pupils, linear", "linear", 10, 50): (
            lambda: trial.lmer(LINEAR, schools),
            lambda: lme_python.lmer(LINEAR, large),
        ),
        ("13,623 pupils, linear with Satterthwaite (R without)", "linear", 10, 20): (
            lambda: trial.lmer(LINEAR, schools).coefficients(),
            lambda: lme_python.lmer(LINEAR, large).with_satterthwaite(large),
        ),
        ("13,623 pupils, logistic", "logistic", 10, 3): (
            lambda: trial.glmer(LOGISTIC, schools),
            lambda: lme_python.glmer(LOGISTIC, large, "binomial"),
        ),
    }
    met = []
    for (name, task, target, repeats), runs in races.items():
        (ours, peer), in_r = best_times(runs, repeats), r[task].seconds.iloc[0]
        met.append(in_r / ours >= target)
        print(
            f"{name}: {ours * 1e3:.2f} ms; R {in_r * 1e3:.0f} ms, {in_r / ours:.0f}x (target {target}x);",
            end=" ",
        )
        print(f"lme-python {peer * 1e3:.2f} ms, {peer / ours:.1f}x")
    plain, adjusted = best_times(
        [
            lambda: trial.lmer(LINEAR, schools),
            lambda: trial.lmer(LINEAR, schools).coefficients("kenward-roger"),
        ],
        50,
    )
    print(
        f"With Kenward-Roger: {adjusted * 1e3:.2f} ms, {adjusted / plain:.2f} times the plain fit (target 3)"
    )
    sys.exit(not (all(met) and adjusted <= 3 * plain))


if __name__ == "__main__":
    main()
