import json

import pandas as pd
import pytest

from emameasure import trial

CLUSTERS = "trial power cluster --difference 0.51 --sd 2.96 --cluster-size 219.73 --cv 0.366 --power 0.8"
SIMULATE = "trial power simulate --cluster-size 5 --icc 0.1 --correlation 0.5 --replicates 20"
RANDOMISE = "--id id --arm control --arm a --arm +b --covariate size --stratum region --seed 7"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("command", "answer"),
    [
        ("trial power paired --n 30 --power 0.8", "difference = 0.5292"),
        ("trial power two-arm --difference 0.5 --power 0.8", "n = 64 (63.77 unrounded)"),
        ("trial power two-arm --n 80 --difference 0.5 --power 0.8 --solve attrition", "attrition = 0.2029"),
        (f"{CLUSTERS} --icc 0.041 --method normal --cluster-attrition 0.15", "clusters = 29"),
    ],
)
def test_formulas(cli, command, answer):
    done = cli(*command.split())
    assert (done.returncode, done.stderr) == (0, "")
    assert answer in done.stdout


def test_simulation_writes_its_table_and_figure(cli, tmp_path):
    files = "-o out/power.csv --plot out/power.png"
    done = cli(*f"{SIMULATE} --clusters 4..6,10 --difference -0.5 {files}".split())
    assert done.returncode == 0
    expected = trial.simulate_power(
        clusters=[4, 5, 6, 10], cluster_size=5, difference=-0.5, icc=0.1, correlation=0.5, replicates=20
    )
    pd.testing.assert_frame_equal(pd.read_csv("out/power.csv"), expected.power)
    assert (tmp_path / "out/power.png").read_bytes().startswith(b"\x89PNG")


def test_ema_power(cli):
    done = cli(
        *[
            "trial",
            "power",
            "ema",
            "--people",
            "60",
            "--effect",
            "-1",
            "--stressor-rate",
            "0,0.3",
            "--replicates",
            "2",
            "-o",
            "ema.csv",
        ]
    )
    assert done.returncode == 0
    assert "replicates failed" in done.stderr
    assert pd.read_csv("ema.csv").query("measure == 'stressor'")["failed"].tolist() == [2] * 4 + [0] * 4


def test_two_waves_of_randomisation(cli, tmp_path):
    table = pd.DataFrame(
        {"id": [f"{n:03}" for n in range(14)], "size": range(14), "region": ["-north", "south"] * 7}
    )
    table[:8].to_csv("first.csv", index=False)
    table[8:].to_csv("second.csv", index=False)
    first = cli(*f"trial randomise first.csv {RANDOMISE} --ratio 1:3:3 -o one".split())
    assert first.returncode == 0
    assert "Constrained randomisation of 8 clusters, seed 7" in first.stdout
    second = f"trial randomise second.csv {RANDOMISE} --ratio 1:3:3 -o two --earlier one/allocation.csv"
    assert cli(*second.split()).returncode == 0
    audit = json.loads((tmp_path / "two/audit.json").read_text(encoding="utf-8"))
    arms = table["id"].map(audit["earlier"] | audit["allocation"])
    assert pd.crosstab(table["region"], arms)[["control", "a", "+b"]].to_numpy().tolist() == [[1, 3, 3]] * 2
    again = cli(*second.split())
    assert again.returncode == 2
    assert "never replaced" in again.stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{CLUSTERS} --icc 1.2", "at least 0 and below 1"),
        (f"{CLUSTERS} --icc 0.1 --plot curve.docx", "type of figure"),
        (f"{CLUSTERS} --icc 0.1 -o .", "is a folder"),
        (f"{CLUSTERS} --icc 0.1 --solve alfa", "Did you mean 'alpha'"),
        (f"{SIMULATE} --clusters 4-20 --difference 1", "like 4,8,12 or 4..20"),
        (f"trial randomise absent.csv {RANDOMISE} -o out", "absent.csv"),
        (f"trial randomise absent.csv {RANDOMISE} -o out --ratio 1:3", "whole number for each --arm"),
    ],
)
def test_bad_requests_say_what_to_change(cli, command, message):
    done = cli(*command.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_ema_power_refuses_an_icc_without_clusters(cli):
    done = cli(
        "trial", "power", "ema", "--people", "40", "--effect", "1", "--icc", "0.1", "--replicates", "1"
    )
    assert done.returncode == 2
    assert "An ICC needs clusters" in done.stderr
