"""Runs that strain the report. Each is made once."""

from functools import cache

import numpy as np

import emameasure as ema

ITEMS = ["sad", "tired", "irritable", "nervous", "angry", "afraid", "lonely"]
LONG = "how_much_did_you_feel_this_way_since_the_last_time_that_your_phone_beeped_" * 2
ODD_ITEMS = ["<b>x</b>", "$a_b$", "_x", 'é & "ü"', "悲しい気持ち", LONG + "A", LONG + "B"]
ODD_ARMS = ["_<i>care</i>", "$\\frac$ 治療 " + LONG]
ODD_WAVES = ["$t_0$", "<script>alert(1)</script>"]


def analysed(trial, prompts=None, *, changes=(), bootstrap=0, diagnostics=True, **sections):
    """Run a simulated trial with whole `sections` replaced, and `changes` to its [prompts]."""
    settings = trial.study.model_dump(exclude_unset=True) | sections
    settings["prompts"] |= dict(changes)
    study = ema.Study(**{name: keys for name, keys in settings.items() if keys})
    return ema.run(
        study,
        prompts=trial.prompts if prompts is None else prompts,
        symptoms=trial.symptoms,
        bootstrap=bootstrap,
        diagnostics=diagnostics,
        jobs=1,
    )


def scales(trial, count=8):
    return dict(list(trial.study.symptoms.scales.items())[:count])


@cache
def default():
    return analysed(ema.simulate())


@cache
def odd_names():
    trial = ema.simulate()
    prompts = trial.prompts.rename(columns=dict(zip(ITEMS, ODD_ITEMS, strict=True)) | {"age": "<u>age</u>"})
    return analysed(
        trial,
        prompts,
        changes={"items": ODD_ITEMS},
        arm={"column": "arm", "values": dict(zip(ODD_ARMS, ["control", "treatment"], strict=True))},
        waves={"column": "wave", "values": dict(zip(ODD_WAVES, ["pre", "post"], strict=True))},
        effects={"covariates": ["<u>age</u>"], "families": {"<s>main</s>": ["average", "stressor"]}},
        symptoms={"id": "id", "scales": dict(zip(ODD_ITEMS, scales(trial, 7).values(), strict=True))},
    )


@cache
def three_by_three():
    """Clustered, with a covariate, partial invariance, own-wave scores and a bootstrap."""
    return analysed(
        ema.simulate(240, arms=3, waves=3, clusters=24, effect=[-0.6, 0.6]),
        effects={"cluster": "school", "covariates": ["age"]},
        model={
            "loadings": "equal",
            "scores": "own_wave",
            "free_intercepts": ["tired"],
            "free_loadings": ["angry"],
        },
        bootstrap=10,
    )


@cache
def large():
    return analysed(ema.simulate(300, items=20, waves=4, symptoms=False), stressor=None, diagnostics=False)


@cache
def bare():
    """No arm, no stressor and no symptoms."""
    return analysed(ema.simulate(symptoms=False), arm=None, stressor=None)


@cache
def without_diagnostics():
    return analysed(ema.simulate(), diagnostics=False)


@cache
def no_stressor_reported():
    return analysed(ema.simulate(stressor_rate=0, symptoms=False))


@cache
def tiny():
    """So few people that the saturated model has no solution."""
    return analysed(ema.simulate(14, seed=1, dropout=0.2, symptoms=False))


@cache
def not_converged():
    trial = ema.simulate()
    return analysed(trial, trial.prompts.assign(tired=trial.prompts["sad"]))


@cache
def poor_fit():
    """Two items that run against the others, which also makes solutions inadmissible, and one that drifts."""
    trial = ema.simulate(200)
    prompts = trial.prompts.assign(sad=5 - trial.prompts["sad"], tired=5 - trial.prompts["tired"])
    prompts["angry"] = (prompts["angry"] + (prompts["wave"] == "post")).clip(upper=4)
    prompts.loc[prompts["id"] < "P006", "arm"] = None
    prompts.loc[prompts["id"] == "P200", ITEMS] = np.nan
    return analysed(trial, prompts)


@cache
def one_component():
    trial = ema.simulate()
    symptoms = {"id": "id", "scales": scales(trial, 4), "components": "parallel"}
    return ema.run(ema.Study(symptoms=symptoms), symptoms=trial.symptoms)


@cache
def no_second_order():
    trial = ema.simulate()
    opposed = {name: pair if n < 5 else pair[::-1] for n, (name, pair) in enumerate(scales(trial).items())}
    return analysed(trial, symptoms={"id": "id", "scales": opposed, "components": 2, "kaiser": False})
