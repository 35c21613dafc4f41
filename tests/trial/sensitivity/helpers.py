from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

REFERENCE = Path(__file__).parent / "reference"
ARMS = {"arm": "arm", "control": "control"}
EFFECT = -0.5


def reference(name):
    return pd.read_csv(REFERENCE / f"{name}.csv", skip_blank_lines=False)


def cluster_trial(generator, clusters=20, size=15, icc=0.15):
    """A complete trial whose effect on `post`, given `pre`, is EFFECT. Half of it passes through `mid`."""
    school = np.repeat(np.arange(clusters), generator.integers(size // 2, size + size // 2 + 1, clusters))
    taught = school % 2

    def noise():
        return generator.normal(0, icc**0.5, clusters)[school] + generator.normal(
            0, (1 - icc) ** 0.5, len(school)
        )

    pre = noise()
    mid = 0.5 * pre + 0.625 * EFFECT * taught + noise()
    post = 0.2 * pre + 0.8 * mid + 0.5 * EFFECT * taught + noise()
    arm = np.where(taught, "taught", "control")
    return pd.DataFrame({"school": school, "arm": arm, "pre": pre, "mid": mid, "post": post})


def with_lost_schools(generator, clusters=60, size=30):
    """A trial with no effect, complete and as observed. `mid` predicts `post` more steeply between schools
    than within them, and taught schools with a high mean at midline tend to leave."""
    school = np.repeat(np.arange(clusters), size)
    level, own = generator.normal(0, 0.5, clusters)[school], generator.normal(size=len(school))
    post = (
        level + 0.3 * own + generator.normal(0, 0.15, clusters)[school] + generator.normal(size=len(school))
    )
    arm = np.where(school % 2, "taught", "control")
    full = pd.DataFrame({"school": school, "arm": arm, "mid": level + own, "post": post})
    leaves = generator.random(clusters) < expit(4 * full.groupby("school")["mid"].mean().to_numpy() - 1)
    return full, full.assign(post=full["post"].mask(leaves[school] & (arm == "taught")))


def with_dropout(frame, generator, outcome="post"):
    """Missing at random: the taught leave when doing badly at midline, and the controls when doing well."""
    sign = np.where(frame["arm"] == "taught", 1, -1)
    leaves = generator.random(len(frame)) < expit(-1 + sign * frame["mid"])
    return frame.assign(**{outcome: frame[outcome].mask(leaves)})
