"""Write the tutorial's simulated trial, and its pictures of the report: python -m tests.tutorial_study"""

import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd

import emameasure as ema
from tests.examples import outputs
from tests.output.report.test_browser import chromium

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "example"
PEOPLE = 90
ITEMS = ["sad", "tired", "irritable", "nervous", "angry"]
NO_RESPONSE = "<no-response>"  # as SEMA3 writes it
# Each picture's size, and the style that hides the rest of the report.
PICTURES = {
    "report-summary.png": ("900,600", "#answer > .cautions ~ *, #answer ~ *"),
    "report-effects.png": ("540,600", "header, #answer ~ *, #answer > :not(figure:first-of-type)"),
}


def files():
    """Two school weeks of prompts, with eight weeks of treatment between them. Missed prompts have a row."""
    rng = np.random.default_rng(0)
    given = ema.simulate(PEOPLE, items=len(ITEMS), effect=-0.5, symptoms=False, seed=5).prompts
    schedule = given[["wave", "day", "beep"]].drop_duplicates().sort_values(["day", "beep"])
    prompts = given[["id", "arm", "age", "wave"]].drop_duplicates().merge(schedule).merge(given, how="left")
    person, ids = pd.factorize(prompts["id"])
    codes = np.array(
        [f"s{number}" for number in rng.choice(np.arange(1000, 10_000), len(ids), replace=False)]
    )
    day = prompts["day"] - prompts.groupby("wave")["day"].transform("min")
    days = 7 * rng.integers(4, size=len(ids))[person] + 63 * (prompts["wave"] == "post") + day
    minutes = 60 * (6 + 3 * prompts["beep"]) + rng.integers(90, size=len(prompts))
    scheduled = pd.Timestamp("2025-02-03") + pd.to_timedelta(days * 24 * 60 + minutes, "min")
    started = scheduled + pd.to_timedelta(rng.integers(15, size=len(prompts)), "min")
    answered = prompts[ITEMS].notna().any(axis=1)
    answers = prompts[ITEMS].assign(hungry=rng.integers(1, 5, len(prompts)), hassle=prompts["stressor"])
    answers = answers.where(answered).astype("Int64").astype("string").fillna(NO_RESPONSE)
    export = pd.DataFrame(
        {
            "PARTICIPANT_ID": codes[person],
            "SCHEDULED_TS": scheduled.dt.strftime("%d/%m/%Y %H:%M"),
            "STARTED_TS": started.where(answered).dt.strftime("%d/%m/%Y %H:%M"),
        }
    ).join(answers.rename(columns=str.upper))
    people = prompts.groupby(person)[["arm", "age"]].first()
    groups = people["arm"].map({"control": "waitlist", "treatment": "mindfulness"})
    allocation = pd.DataFrame({"id": codes, "group": groups, "age": people["age"]})
    return {"export.csv": export, "randomisation.csv": allocation.sort_values("id")}


def take_pictures(folder):
    list(outputs(FOLDER.parent / "tutorial.md"))
    report = (folder / "results/report.html").read_text("utf-8")
    for name, (size, hidden) in PICTURES.items():
        page = folder / "shown.html"
        page.write_text(report.replace("</style>", hidden + " { display: none; }</style>"), "utf-8")
        window = ["--hide-scrollbars", f"--window-size={size}"]
        chromium(folder, *window, f"--screenshot={FOLDER / name}", page.as_uri())


if __name__ == "__main__":
    for name, table in files().items():
        table.to_csv(FOLDER / name, index=False, lineterminator="\n")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        take_pictures(Path(scratch))
