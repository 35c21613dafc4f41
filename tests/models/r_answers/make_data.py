"""Write the simulated data that make_answers.R analyses.

python -m tests.models.r_answers.make_data && Rscript tests/models/r_answers/make_answers.R
"""

from pathlib import Path

import numpy as np

import emameasure as ema
from tests.models.drawing import draw_wide, with_covariance

HERE = Path(__file__).parent


def main():
    plain = np.array([[0.8, 0.2], [0.2, 0.8]])
    factors = np.array([[1.0, 0.5], [0.5, 1.0]])
    indefinite = np.array([[0.3, 0.2, -0.2], [0.2, 0.3, 0.2], [-0.2, 0.2, 0.3]])
    frames = {
        "two_waves": draw_wide(1, 140, 5, 2, missing=0.05, skewed=True)[0],
        "three_waves": draw_wide(2, 160, 3, 3, missing=0.2, dropout=0.3, skewed=True)[0],
        "negative_variance": with_covariance(factors, [np.diag([-0.08, 0.5]), plain, plain], 60),
        "correlation_above_one": with_covariance(np.array([[1.0, 1.1], [1.1, 1.0]]), [plain] * 3, 60),
        "indefinite_residuals": with_covariance(
            0.5 + 0.5 * np.eye(3), [indefinite, np.eye(3), np.eye(3)], 60
        ),
    }
    for name, frame in frames.items():
        frame.round(4).to_csv(HERE / f"{name}.csv", index=False)

    trial = ema.simulate(
        108, prompts=10, stressor_rate=0.4, items=4, waves=3, arms=3, clusters=18, icc=0.2, seed=5
    )
    prompts = trial.prompts.drop(columns=["day", "beep"])
    prompts["site"] = np.array(["north", "south", "west"])[prompts["id"].str[1:].astype(int) % 7 % 3]
    prompts.loc[prompts["id"] == "P003", "age"] = np.nan
    prompts.convert_dtypes().to_csv(HERE / "prompts.csv", index=False)
    trial.symptoms.convert_dtypes().to_csv(HERE / "symptoms.csv", index=False)


if __name__ == "__main__":
    main()
