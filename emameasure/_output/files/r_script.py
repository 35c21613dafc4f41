"""A short R script that reads a results folder and fits mixed models to it."""

import re
from collections.abc import Iterable, Sequence

from emameasure._data.prompts.prompts import Prompts, free_names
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
# Change in the average score. Own-wave scores are neither shrunk nor borrowed from another wave.
{reading}
score_model <- lmer({formula}, scores)
print(summary(score_model), correlation = FALSE)
"""

_PROMPTS = """
# Affect at each prompt: the mean of the answered items.{stressor}
{reading}
prompts$affect <- rowMeans(prompts[{items}], na.rm = TRUE)
prompt_model <- lmer({formula}, prompts)
print(summary(prompt_model), correlation = FALSE)
"""

_ON_STRESSORS = """
# stressor_centred is the rise after a stressor within a person, and stressor_mean the link between people."""


def r_script(prompts: Prompts, scores: Described, prompt_level: Described | None) -> str:
    people = prompts.people
    factors = {"wave": prompts.waves} | ({"arm": people["arm"].cat.categories} if "arm" in people else {})
    levels = (f"  table${name} <- factor(table${name}, {_vector(texts)})" for name, texts in factors.items())
    parts = [_READING.format(levels="\n".join(levels))]
    design = "wave * arm" if "arm" in people and people["arm"].nunique() > 1 else "wave"
    clusters = ["(1 | cluster)", "(1 | cluster:wave)"] if "cluster" in people else []
    if "average_own_wave" in scores.frame:
        reading, covariates = _reading("scores", scores)
        formula = _formula("average_own_wave", [design, *covariates], ["(1 | id)", *clusters])
        parts.append(_SCORES.format(reading=reading, formula=formula))
    if prompt_level is not None:
        parts.append(_prompt_model(prompts, prompt_level, design, clusters))
    return "".join(parts)


def _prompt_model(prompts: Prompts, table: Described, design: str, clusters: list[str]) -> str:
    reading, covariates = _reading("prompts", table)
    stressors = "stressor_centred" in table.frame and table.frame["stressor_centred"].abs().max() > 0
    fixed = [f"{design} * stressor_centred", "stressor_mean"] if stressors else [design]
    # A person's wave needs several prompts to have a level and a slope of its own.
    answered = prompts.compliance["answered"]
    groups = ["id", "id:wave"] if answered[answered > 0].mean() > 2 else ["id"]
    random = [f"(1 + stressor_centred || {group})" if stressors else f"(1 | {group})" for group in groups]
    return _PROMPTS.format(
        stressor=_ON_STRESSORS if stressors else "",
        reading=reading,
        items=_vector(column.name for column in table.columns if column.role == "item"),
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
    return f"{outcome} ~ {' + '.join(fixed)} +\n  {' + '.join(random)}"


def _vector(texts: Iterable[str]) -> str:
    return f"c({', '.join(map(_string, texts))})"


def _string(text: str) -> str:
    """The text as the CSV files hold it, in ASCII, which R reads alike in every locale."""
    escaped = re.sub(r'[^ -~]|["\\]', lambda found: f"\\U{ord(found[0]):08x}", str(inert(text)))
    return f'"{escaped}"'
