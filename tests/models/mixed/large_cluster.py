"""Data with one large cluster and a random slope, whose likelihood often has two peaks."""

import subprocess

import numpy as np
import pandas as pd

from emameasure import trial

FORMULA = "y ~ x + (x | id)"
_LME4 = f"""
data <- read.csv("data.csv")
fit <- function(rows) lme4::lmer({FORMULA}, rows, control = lme4::lmerControl(calc.derivs = FALSE))
cat(sprintf("%.8f", sapply(split(data, data$seed), function(rows) logLik(fit(rows)))))
"""


def draw(seed):
    random = np.random.default_rng([7, seed])
    group = np.repeat(np.arange(12), [600, *random.integers(2, 7, 11)])
    x = random.normal(size=len(group)) + random.normal(size=12)[group]
    slopes = random.normal(0.3, random.choice([0, 0.1, 0.3, 1]), 12)
    levels = random.normal(0, random.choice([0.2, 1]), 12)
    y = levels[group] + slopes[group] * x + random.normal(size=len(group))
    return pd.DataFrame({"seed": seed, "id": group, "x": x, "y": y})


def gains_over_lme4(seeds, folder):
    """Our log-likelihood less lme4's. The seeds are in rising order."""
    frames = [draw(seed) for seed in seeds]
    pd.concat(frames).to_csv(folder / "data.csv", index=False)
    printed = subprocess.run(["Rscript", "-e", _LME4], cwd=folder, capture_output=True, text=True, check=True)
    return np.array([trial.lmer(FORMULA, frame).loglik for frame in frames]) - np.array(
        printed.stdout.split(), float
    )
