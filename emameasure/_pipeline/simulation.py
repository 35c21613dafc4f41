"""Simulated EMA trials whose true effects are known."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from emameasure._common.array_types import Floats, Ints
from emameasure._common.errors import InputError
from emameasure._common.printing import Record
from emameasure._common.setting_checks import UNIT_INTERVAL, require_whole
from emameasure._data.study import Study

_ITEMS = ("sad", "tired", "irritable", "nervous", "angry", "afraid", "lonely")
_SCALES = ("panic", "worry", "separation", "social", "school", "low_mood", "anhedonia", "fatigue")
_ANXIETY_SCALES = 5
_LOWEST, _HIGHEST = 1, 4
_PROMPTS_A_DAY = 4
_USUAL_ICC = 0.05

# In points of the answer scale.
_ITEM_MEANS = (2.05, 2.35)
_STRESSOR_RISE = 0.45
_LEVEL_SD, _REACTIVITY_SD, _ITEM_SD, _MOMENT_SD = 0.32, 0.25, 0.18, 0.15
# Between any two waves, for a person's own way of answering an item.
_ITEM_STABILITY = 0.4


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Record):
    """A simulated trial, which `simulate` returns.

    Attributes:
        prompts: The export, with a row for each prompt that was answered.
        symptoms: A row for each person, with each symptom scale before and after. It is None without
            symptoms.
        study: The `Study` that describes these data.
        study_text: The same as a study file, for the tables saved as prompts.csv and symptoms.csv.
        true_effects: The true `effect` for each `measure`, `wave` and `arm`, in points of the answer scale.
            It is what an ANCOVA of error-free scores would find in the population.
    """

    prompts: pd.DataFrame
    symptoms: pd.DataFrame | None
    study: Study
    study_text: str
    true_effects: pd.DataFrame

    def _heading(self) -> str:
        return f"Simulated trial: {self.prompts['id'].nunique()} people, {len(self.prompts)} answered prompts"

    def _shown_tables(self) -> Mapping[str, pd.DataFrame]:
        return {"True effects": self.true_effects}


class _People(NamedTuple):
    ids: list[str]
    arm: Ints
    cluster: Ints
    level: Floats  # person by wave: affect without a stressor
    reactivity: Floats  # person by wave: how much more than others a stressor adds
    last_wave: Ints


def simulate(
    people: int = 110,
    *,
    effect: float | Sequence[float] = -0.4,
    reactivity_effect: float | Sequence[float] = -0.6,
    prompts: int = 20,
    compliance: float = 0.8,
    stressor_rate: float = 0.25,
    dropout: float = 0.1,
    stability: float = 0.7,
    items: int = 7,
    waves: int = 2,
    arms: int = 2,
    clusters: int | None = None,
    icc: float | None = None,
    symptoms: bool = True,
    seed: int | np.random.Generator = 0,
) -> Simulation:
    """Simulate a randomised trial of negative affect, rated on a scale from 1 to 4.

    Args:
        people: How many people are randomised. The arms get equal shares.
        effect: What treatment does to affect at every prompt, in baseline SDs of people's stressor-free
            affect. One number, or one for each arm but the control.
        reactivity_effect: What it does in addition after a stressor, in SDs of people's reactivity.
        prompts: How many prompts each person is offered in each wave.
        compliance: The chance that a prompt is answered.
        stressor_rate: The chance that a prompt follows a stressor.
        dropout: The share of people who have left, at random, by the last wave.
        stability: The correlation of a person's true affect, and reactivity, between any two waves.
        items: How many items each prompt has.
        waves: How many waves there are. Treatment acts from the second wave on.
        arms: How many arms there are, including the control.
        clusters: Randomise this many clusters instead of people.
        icc: With `clusters`, the share of true affect's variance that lies between them. It is 0.05 by
            default.
        symptoms: Whether to add eight symptom scales, whose change follows the change in affect.
        seed: The same seed gives the same trial.

    Returns:
        The `Simulation`, which holds the data, a study that describes them, and the true effects.

    Examples:
        >>> study = ema.simulate(people=60, arms=3, seed=1)
        >>> study.prompts["id"].nunique()
        60
    """
    for name, count, least in [
        ("arms", arms, 2),
        ("waves", waves, 2),
        ("items", items, 3),
        ("prompts", prompts, 1),
    ]:
        require_whole(name, count, least=least)
    require_whole("people", people, least=arms)
    if clusters is not None:
        require_whole("clusters", clusters, least=arms)
        require_whole("people", people, least=clusters)
    elif icc is not None:
        raise InputError("An ICC needs clusters.", "icc", "Give the number of clusters too, or leave it out.")
    if icc is None:
        icc = _USUAL_ICC if clusters else 0.0
    shares = {"compliance": compliance, "stressor_rate": stressor_rate, "dropout": dropout}
    for name, share in (shares | {"stability": stability, "icc": icc}).items():
        UNIT_INTERVAL.require(name, share)
    if not isinstance(seed, np.random.Generator):
        require_whole("seed", seed, least=0)
    random = np.random.default_rng(seed)
    level_shifts = _LEVEL_SD * _by_arm("effect", effect, arms)
    reactivity_shifts = _REACTIVITY_SD * _by_arm("reactivity_effect", reactivity_effect, arms)

    cluster = np.arange(people) % (clusters or people)
    arm = random.permutation(np.arange(clusters or people) % arms)[cluster]
    treated = np.arange(waves) > 0
    level = np.sqrt(1 - icc) * _stable(random, (people,), waves, stability)
    level += np.sqrt(icc) * _stable(random, (cluster.max() + 1,), waves, stability)[cluster]
    group = _People(
        ids=[f"P{number + 1:0{len(str(people))}d}" for number in range(people)],
        arm=arm,
        cluster=cluster,
        level=_LEVEL_SD * level + level_shifts[arm, None] * treated,
        reactivity=_REACTIVITY_SD * _stable(random, (people,), waves, stability)
        + reactivity_shifts[arm, None] * treated,
        last_wave=np.where(
            random.random(people) < dropout, random.integers(waves - 1, size=people), waves - 1
        ),
    )
    item_names = [*_ITEMS, *(f"item{number + 1}" for number in range(len(_ITEMS), items))][:items]
    wave_names = ["pre", "post", *(f"followup{number}" for number in range(1, waves - 1))]
    arm_names = ["control", *(["treatment"] if arms == 2 else (f"treatment{n}" for n in range(1, arms)))]
    table = _prompt_table(random, group, item_names, prompts, compliance, stressor_rate)
    table["wave"], table["arm"] = np.array(wave_names)[table["wave"]], np.array(arm_names)[table["arm"]]
    text = _study_text(
        item_names, wave_names, arm_names, prompts, clustered=bool(clusters), symptoms=symptoms
    )
    sections = {
        name: {k: v for k, v in keys.items() if k != "file"} for name, keys in tomllib.loads(text).items()
    }
    truth = _true_effects(level_shifts, reactivity_shifts, stressor_rate, items)
    rows = [
        (m, w, a, e)
        for m, by_arm in truth.items()
        for w in wave_names[1:]
        for a, e in zip(arm_names[1:], by_arm, strict=True)
    ]
    return Simulation(
        prompts=table if clusters else table.drop(columns="school"),
        symptoms=_symptom_table(random, group) if symptoms else None,
        study=Study(**sections),
        study_text=text,
        true_effects=pd.DataFrame(rows, columns=["measure", "wave", "arm", "effect"]),
    )


def _by_arm(name: str, effect: float | Sequence[float], arms: int) -> Floats:
    values = np.atleast_1d(effect)
    if (
        values.dtype.kind not in "if"
        or values.shape not in [(1,), (arms - 1,)]
        or not np.isfinite(values).all()
    ):
        remedy = f"Give one number, or one for each of the {arms - 1} treated arms."
        raise InputError(f"{effect!r} is not possible for {name}.", name, remedy)
    return np.concatenate([[0.0], np.broadcast_to(values, arms - 1)])


def _stable(random: np.random.Generator, shape: tuple[int, ...], waves: int, correlation: float) -> Floats:
    """Standard normal draws with the waves on a new last axis, equally correlated."""
    lasting, passing = random.standard_normal((*shape, 1)), random.standard_normal((*shape, waves))
    return np.sqrt(correlation) * lasting + np.sqrt(1 - correlation) * passing


def _prompt_table(
    random: np.random.Generator,
    group: _People,
    items: list[str],
    prompts: int,
    compliance: float,
    stressor_rate: float,
) -> pd.DataFrame:
    people, waves = group.level.shape
    enrolled = np.arange(waves) <= group.last_wave[:, None]
    person, wave, number = np.nonzero(
        (random.random((people, waves, prompts)) < compliance) & enrolled[..., None]
    )
    stressor = random.random(len(person)) < stressor_rate
    affect = group.level[person, wave] + stressor * (_STRESSOR_RISE + group.reactivity[person, wave])
    affect += _MOMENT_SD * random.standard_normal(len(person))
    habits = _ITEM_SD * _stable(random, (people, len(items)), waves, _ITEM_STABILITY)
    columns = {
        "id": np.array(group.ids, object)[person],
        "arm": group.arm[person],
        "school": group.cluster[person] + 1,
        "age": random.integers(12, 18, (people,))[person],
        "wave": wave,
        "day": number // _PROMPTS_A_DAY + 1,
        "beep": number % _PROMPTS_A_DAY + 1,
        "stressor": stressor.astype(np.int64),
    }
    for item, (name, mean) in enumerate(zip(items, np.linspace(*_ITEM_MEANS, len(items)), strict=True)):
        # A binomial answer has exactly the intended mean; rounding a normal one would shrink the effects.
        share = (mean + affect + habits[person, item, wave] - _LOWEST) / (_HIGHEST - _LOWEST)
        columns[name] = _LOWEST + random.binomial(_HIGHEST - _LOWEST, share.clip(0, 1))
    return pd.DataFrame(columns)


def _symptom_table(random: np.random.Generator, group: _People) -> pd.DataFrame:
    people, waves = group.level.shape
    general = 0.6 * (group.level[:, -1] - group.level[:, 0]) / _LEVEL_SD + 0.5 * random.standard_normal(
        people
    )
    anxiety, depression = general + 0.75 * random.standard_normal((2, people))
    table = pd.DataFrame({"id": group.ids})
    for number, scale in enumerate(_SCALES):
        before = np.round(15 + 3 * random.standard_normal(people))
        change = 2.5 * (anxiety if number < _ANXIETY_SCALES else depression) + random.normal(0, 1.6, people)
        table[f"{scale}_pre"] = before
        table[f"{scale}_post"] = np.where(
            group.last_wave == waves - 1, (before + change).round().clip(0), np.nan
        )
    return table


def _true_effects(
    level_shifts: Floats, reactivity_shifts: Floats, stressor_rate: float, items: int
) -> dict[str, Floats]:
    calm_variance = _LEVEL_SD**2 + _ITEM_SD**2 + _MOMENT_SD**2
    calm = _expected_answer(level_shifts, calm_variance, items)
    stressed = _expected_answer(
        _STRESSOR_RISE + level_shifts + reactivity_shifts, calm_variance + _REACTIVITY_SD**2, items
    )
    calm, stressed = calm - calm[0], stressed - stressed[0]
    # The reactive regression pools the arms, so their differences bear on its slope.
    slope = (_LEVEL_SD**2 + np.cov(calm, stressed, ddof=0)[0, 1]) / (_LEVEL_SD**2 + calm.var())
    effects = {
        "average": calm + stressor_rate * (stressed - calm),
        "independent": calm,
        "stressor": stressed,
        "reactive": stressed - slope * calm,
        "rise": stressed - calm,
    }
    return {measure: by_arm[1:] for measure, by_arm in effects.items()}


def _expected_answer(shifts: Floats, variance: float, items: int) -> Floats:
    """Each arm's mean answer, allowing for the ends of the scale."""
    means, sd = shifts[:, None] + np.linspace(*_ITEM_MEANS, items), np.sqrt(variance)

    def excess(threshold: float) -> Floats:
        z = (means - threshold) / sd
        return sd * (z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    return (_LOWEST + excess(_LOWEST) - excess(_HIGHEST)).mean(1)


def _study_text(
    items: list[str], waves: list[str], arms: list[str], prompts: int, *, clustered: bool, symptoms: bool
) -> str:
    def values(names: list[str]) -> str:
        return "{ " + ", ".join(f'{name} = "{name}"' for name in names) + " }"

    sections = [
        f'[prompts]\nfile = "prompts.csv"\nid = "id"\nitems = {json.dumps(items)}\n'
        f"range = [{_LOWEST}, {_HIGHEST}]\nexpected = {prompts}",
        f'[waves]\ncolumn = "wave"\nvalues = {values(waves)}',
        '[stressor]\ncolumns = ["stressor"]',
        f'[arm]\ncolumn = "arm"\nvalues = {values(arms)}',
    ]
    if clustered:
        sections.append('[effects]\ncluster = "school"')
    if symptoms:
        scales = "\n".join(f'{scale} = ["{scale}_pre", "{scale}_post"]' for scale in _SCALES)
        sections.append(f'[symptoms]\nfile = "symptoms.csv"\nid = "id"\n\n[symptoms.scales]\n{scales}')
    return "\n\n".join(sections) + "\n"
