"""Record a release: its public surface, and a simulated study with the results folder that it writes.

With the release installed: python tests/released/record.py tests/released/COMMIT. Never record one twice.
"""

import dataclasses
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import typer

import emameasure as ema
from emameasure._cli.app import app

REQUIRED = "required"
BOOTSTRAP = {"bootstrap": 20, "seed": 1}


def surface():
    """Each public thing, with what a caller may rely on: a function's arguments, a flag's default."""
    found = dict(_commands("emameasure", typer.main.get_command(app)))
    found |= _study_keys()
    for package in (ema, ema.trial, ema.plots):
        for name in package.__all__:
            found |= _python_names(f"{package.__name__}.{name}", getattr(package, name))
    return found


def _python_names(path, thing):
    yield path, _arguments(thing) if inspect.isfunction(thing) else {}
    if not inspect.isclass(thing):
        return
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    own = [name for base in thing.__mro__ if base.__module__.startswith("emameasure") for name in vars(base)]
    for name in {*fields, *own}:
        if not name.startswith("_") or (name == "__init__" and not fields):
            member = getattr(thing, name, None)
            yield (
                f"{path}.{name}",
                _arguments(member) if inspect.isroutine(member) and callable(member) else {},
            )


def _arguments(function):
    arguments = {}
    for position, (name, one) in enumerate(inspect.signature(function).parameters.items()):
        if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            arguments[name] = {"default": REQUIRED if one.default is one.empty else repr(one.default)}
            arguments[name] |= {} if one.kind is one.KEYWORD_ONLY else {"position": position}
    return arguments


def _commands(path, command):
    arguments, positions = {}, iter(range(len(command.params)))
    for one in command.params:
        facts = {
            "default": REQUIRED if one.required else str(one.default),
            "several": one.multiple or one.nargs < 0,
        }
        if one.param_type_name == "argument":
            arguments[f"argument {next(positions)}"] = facts
        else:
            arguments |= dict.fromkeys([*one.opts, *one.secondary_opts], facts)
    yield f"$ {path}", arguments
    for name, below in getattr(command, "commands", {}).items():
        yield from _commands(f"{path} {name}", below)


def _study_keys():
    schema = ema.Study.model_json_schema()
    for section, entry in schema["properties"].items():
        parts = [part.get("additionalProperties", part) for part in entry.get("anyOf", [entry])]
        named = [schema["$defs"][part["$ref"].split("/")[-1]] for part in parts if "$ref" in part]
        [keys] = named or [{"properties": {}}]  # the user chooses the keys of [names]
        required = keys.get("required", ())
        yield (
            f"[{section}]",
            {key: {"default": REQUIRED} if key in required else {} for key in keys["properties"]},
        )
        for key, rule in keys["properties"].items():
            for choice in (word for part in rule.get("anyOf", [rule]) for word in part.get("enum", ())):
                yield f"[{section}] {key} = {choice}", {}


def _write_study(folder):
    trial = ema.simulate(48, items=3, prompts=12, stressor_rate=0.4, clusters=12, seed=4)
    trial.prompts.to_csv(folder / "prompts.csv", index=False)
    trial.symptoms.to_csv(folder / "symptoms.csv", index=False)
    text = trial.study_text.replace("[effects]", '[effects]\ncovariates = ["age"]')
    (folder / "study.toml").write_text(text, encoding="utf-8")
    ema.run(folder / "study.toml", **BOOTSTRAP).save(folder / "results")


if __name__ == "__main__":
    release = Path(sys.argv[1])
    release.mkdir(exist_ok=True)
    lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in sorted(surface().items()))
    (release / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    with tempfile.TemporaryDirectory() as scratch:
        _write_study(Path(scratch))
        shutil.make_archive(str(release / "stored"), "zip", scratch)
