"""Prompts with a known truth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import emameasure as ema

ITEMS = ["sad", "tense", "cross", "tired"]
LEVEL_SD, REACTIVITY_SD, RISE, STRESSOR_RATE = 0.5, 0.3, 0.6, 0.25
PROMPTS, ANSWERED, DROPOUT, STABILITY, ICC, CARRY_OVER = 20, 0.8, 0.1, 0.7, 0.1, 0.4


@dataclass(frozen=True)
class MessyTrial:
    """Two arms and two waves. The noise is skewed, autocorrelated and unequal between people.

    Treatment adds `level` to every prompt, and `reactivity` after a stressor. It multiplies each person's
    rate of stressors by `stressor_ratio`.
    """

    people: int
    level: float = 0.0
    reactivity: float = 0.0
    stressor_ratio: float = 1.0
    clusters: int | None = None

    @property
    def study(self):
        return ema.Study(
            prompts={"id": "id", "items": ITEMS},
            waves={"column": "wave", "values": {"pre": 0, "post": 1}},
            stressor={"columns": ["stressor"]},
            arm={"column": "arm", "values": {"control": 0, "treated": 1}},
            effects={"cluster": "school"} if self.clusters else {},
        )

    @property
    def truth(self):
        calm, stressed = self.level, self.level + self.reactivity
        slope = (LEVEL_SD**2 + calm * stressed / 4) / (LEVEL_SD**2 + calm**2 / 4)
        return {
            "average": calm + STRESSOR_RATE * (self.stressor_ratio * (RISE + self.reactivity) - RISE),
            "independent": calm,
            "stressor": stressed,
            "reactive": stressed - slope * calm,
            "rise": self.reactivity,
        }

    def draw(self, random):
        school = np.arange(self.people) % (self.clusters or self.people)
        arm, shape = school % 2, (self.people, 2, PROMPTS)
        treated = np.outer(arm, [0, 1])
        level = LEVEL_SD * self._trait(random, school) + self.level * treated
        rise = RISE + REACTIVITY_SD * self._trait(random, school) + self.reactivity * treated
        rate = random.beta(3, 3 / STRESSOR_RATE - 3, (self.people, 1)) * self.stressor_ratio**treated
        stressor = random.random(shape) < rate[..., None]
        noise = (random.gamma(2, 1, shape) - 2) / np.sqrt(2)
        for prompt in range(1, PROMPTS):
            noise[..., prompt] = (
                CARRY_OVER * noise[..., prompt - 1] + np.sqrt(1 - CARRY_OVER**2) * noise[..., prompt]
            )
        noise *= random.lognormal(np.log(0.45), 0.4, (self.people, 1, 1)) * (1 + 0.3 * stressor)
        mood = 3 + level[..., None] + stressor * rise[..., None] + noise
        stays = np.column_stack([np.ones(self.people, bool), random.random(self.people) > DROPOUT])
        person, wave, _ = answered = np.nonzero((random.random(shape) < ANSWERED) & stays[..., None])
        habits = random.normal(0, 0.2, (self.people, len(ITEMS)))
        answers = mood[answered][:, None] + (habits - habits.mean(1, keepdims=True))[person]
        frame = pd.DataFrame(answers + random.normal(0, 0.4, answers.shape), columns=ITEMS)
        return frame.assign(
            id=person, wave=wave, arm=arm[person], school=school[person], stressor=stressor[answered] * 1
        )

    def _trait(self, random, school):
        def stable(count):
            return random.multivariate_normal([0, 0], [[1, STABILITY], [STABILITY, 1]], count)

        icc = ICC if self.clusters else 0
        return np.sqrt(1 - icc) * stable(self.people) + np.sqrt(icc) * stable(school.max() + 1)[school]


def nested_prompts(seed, people=60, items=5, most=12, skipped=0.0, between_residual=0.3):
    """One factor at each level, with unequal numbers of prompts."""
    random = np.random.default_rng(seed)
    person = np.repeat(np.arange(people), random.integers(1, most + 1, people))
    loadings = np.linspace(1, 0.6, items)
    means = random.normal(0, 0.8, (people, 1)) * loadings[::-1] + random.normal(
        0, between_residual, (people, items)
    )
    values = 3 + means[person] + random.normal(0, 0.7, (len(person), 1)) * loadings
    values += random.normal(0, 0.6, values.shape)
    values[random.random(values.shape) < skipped] = np.nan
    return pd.DataFrame(values, columns=[f"y{n + 1}" for n in range(items)]).assign(id=person)
