"""A short R script that reads a results folder and fits mixed models to it."""

import re
from collections.abc import Iterable, Sequence

from emameasure._data.prompts.prompts import Prompts, arrays_of, free_names
from emameasure._data.study.design import UNNAMED
from emameasure._output.files.catalogue import Described
from emameasure._output.files.csv_text import inert

R_SCRIPT = "mixed_models.R"

# Users' names that can stand in a formula as they are.
_PLAIN_NAME = re.compile(
    r"(?!(if|else|repeat|while|function|for|next|break|in|TRUE|FALSE|NULL|Inf|NaN|NA|NA_\w+|affect)$)"
    r"[A-Za-z]\w*",
    re.ASCII,
)

_READING = """\
# Mixed models on this folder's tables. Run it with Rscript, or source() it.
# The models are a starting point: save a copy under another name, and change that.
# They are not the models of the report, and their tests can differ from its tests. Their standard errors
# assume that the model is exactly right, and can be too small. In a paper, give the report's robust tests.
library(lme4)  # load lmerTest as well for p-values

# The folder of this script, or else the working directory.
sourced <- unlist(lapply(rev(sys.frames()), `[[`, "ofile"))
started <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)), fixed = TRUE)
folder <- Find(function(at) file.exists(file.path(at, "scores.csv")), c(dirname(c(sourced, started)), "."))
if (is.null(folder)) stop("Run this from the results folder.")

read_results <- function(name, text) {{
  table <- read.csv(file.path(folder, name), colClasses = "character", na.strings = "",
                    check.names = FALSE, encoding = "UTF-8")
  # Ids stay text, so that 007 and 7 are two people. The first wave and the control are the references.
  for (column in setdiff(names(table), text)) table[[column]] <- type.convert(table[[column]], as.is = TRUE)
{levels}
  table
}}
"""

_SCORES = """
# The average score. Own-wave scores are neither shrunk nor borrowed from another wave.
score_model <- {fit}({formula}, {rows})
print(summary(score_model), correlation = FALSE)
"""

_PROMPTS = """
# Affect at each prompt: the mean of the answered items.{stressor}
prompts$affect <- rowMeans(prompts[{items}], na.rm = TRUE)
prompt_model <- lmer({formula}, prompts)
print(summary(prompt_model), correlation = FALSE)
"""

_ON_STRESS = "\n# {0}_centred gives the link with stress within a person, and {0}_mean that between people."


def r_script(prompts: Prompts, scores: Described, prompt_level: Described | None, daily: bool) -> str:
    """With a `daily` stressor question, the prompts of one day are not independent evidence."""
    people = prompts.people
    factors = {"wave": prompts.waves} | ({"arm": people["arm"].cat.categories} if "arm" in people else {})
    levels = (f"  table${name} <- factor(table${name}, {_vector(texts)})" for name, texts in factors.items())
    parts = [_READING.format(levels="\n".join(levels))]
    terms = ["wave"] * (len(prompts.waves) > 1) + ["arm"] * ("arm" in people and people["arm"].nunique() > 1)
    clusters = ["(1 | cluster)", *["(1 | cluster:wave)"] * ("wave" in terms)] if "cluster" in people else []
    scales = arrays_of(prompts).scales or {UNNAMED: prompts.items}
    reading, covariates = _reading("scores", scores)
    parts.append(f"\n{reading}\n")
    for name in scales if "average_own_wave" in scores.frame and terms else ():
        own = scores.frame[scores.frame["scale"] == name] if name else scores.frame
        if own["average_own_wave"].notna().any():
            random = [*["(1 | id)"] * ("wave" in terms), *clusters]
            formula = _formula("average_own_wave", [" * ".join(terms), *covariates], random)
            rows = f"scores[scores$scale == {_string(name)}, ]" if name else "scores"
            parts.append(
                _heading(name) + _SCORES.format(fit="lmer" if random else "lm", formula=formula, rows=rows)
            )
    if prompt_level is not None:
        reading, covariates = _reading("prompts", prompt_level)
        parts.append(f"\n{reading}\n")
        columns = dict(
            zip(
                prompts.items,
                (column.name for column in prompt_level.columns if column.role == "item"),
                strict=True,
            )
        )
        for name, items in scales.items():
            if prompt_level.frame[own := [columns[item] for item in items]].notna().any(axis=None):
                days = _day_terms(prompt_level, own) if daily else []
                parts.append(
                    _heading(name)
                    + _prompt_model(prompts, prompt_level, own, terms, covariates, [*days, *clusters])
                )
    return "".join(parts)


def _day_terms(table: Described, items: list[str]) -> list[str]:
    """lmer refuses a level for each day if no day has two prompts, and drops a prompt without a day."""
    days = table.frame.dropna(subset=items, how="all").reindex(columns=["id", "wave", "day"])
    return ["(1 | id:wave:day)"] if days["day"].notna().all() and days.duplicated().any() else []


def _heading(scale: str) -> str:
    return f'\ncat("\\nScale", {_string(scale)}, "\\n")' if scale else ""


def _prompt_model(
    prompts: Prompts,
    table: Described,
    items: list[str],
    terms: list[str],
    covariates: list[str],
    clusters: list[str],
) -> str:
    varying = (
        name
        for name in ("stressor", "rating")
        if f"{name}_centred" in table.frame and table.frame[f"{name}_centred"].abs().max() > 0
    )
    stress = next(varying, None)
    fixed = (
        [" * ".join([*terms, f"{stress}_centred"]), f"{stress}_mean"]
        if stress
        else [" * ".join(terms) or "1"]
    )
    # A person's wave needs several prompts to have a level and a slope of its own.
    answered = prompts.compliance["answered"]
    groups = ["id", "id:wave"] if "wave" in terms and answered[answered > 0].mean() > 2 else ["id"]
    random = [f"(1 + {stress}_centred || {group})" if stress else f"(1 | {group})" for group in groups]
    return _PROMPTS.format(
        stressor=_ON_STRESS.format(stress) if stress else "",
        items=_vector(items),
        formula=_formula("affect", [*fixed, *covariates], [*random, *clusters]),
    )


def _reading(variable: str, table: Described) -> tuple[str, list[str]]:
    """The lines that read a table, and its covariates' names in a formula."""
    text = (column.name for column in table.columns if column.type == "string")
    lines = [f'{variable} <- read_results("{table.name}.csv", text = {_vector(text)})']
    terms: list[str] = []
    for column in table.columns:
        if column.role == "covariate" and table.frame[column.name].nunique() > 1:
            [alias] = free_names([f"covariate{len(terms) + 1}"], table.frame.columns, "_")
            terms.append(column.name if _PLAIN_NAME.fullmatch(column.name) else alias)
            if terms[-1] != column.name:
                lines.append(f"{variable}${terms[-1]} <- {variable}[[{_string(column.name)}]]")
    return "\n".join(lines), terms


def _formula(outcome: str, fixed: Sequence[str], random: Sequence[str]) -> str:
    return f"{outcome} ~ " + " +\n  ".join(" + ".join(terms) for terms in (fixed, random) if terms)


def _vector(texts: Iterable[str]) -> str:
    return f"c({', '.join(map(_string, texts))})"


def _string(text: str) -> str:
    """The text as the CSV files hold it, in ASCII, which R reads alike in every locale."""
    escaped = re.sub(r'[^ -~]|["\\]', lambda found: f"\\U{ord(found[0]):08x}", str(inert(text)))
    return f'"{escaped}"'
