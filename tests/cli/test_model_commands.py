import pandas as pd
import pytest
from numpy.testing import assert_allclose

from emameasure import trial
from emameasure._output.files.csv_text import write_csv
from tests.models.mixed.comparing import REFERENCE

PUPILS = REFERENCE / "pupils.csv"
FORMULA = "post ~ pre + arm * sex + (1 | school/group)"


def test_the_command_gives_the_librarys_tables(cli, pupils, tmp_path):
    options = "--ddf kenward-roger --contrasts sex --by arm --margin 2 --better lower --bootstrap 20 --seed 3"
    done = cli("trial", "fit", PUPILS, FORMULA, *options.split(), "--reference", "sex=boy", "-o", tmp_path)
    assert done.returncode == 0
    assert "Kenward-Roger" in done.stdout and "arm:sex" in done.stdout
    assert "17 of 307 rows were left out" in done.stderr
    assert "17 of 307 rows were left out" in (tmp_path / "summary.txt").read_text()
    model, comparison = trial.lmer(FORMULA, pupils), {"by": "arm", "ddf": "kenward-roger"}
    for name, table in {
        "coefficients": model.coefficients("kenward-roger").reset_index(),
        "icc": model.icc(bootstrap=20, seed=3).reset_index(),
        "contrasts": model.contrasts("sex", reference="boy", **comparison),
        "standardized_effects": model.standardized_effect(
            "sex", by="arm", reference="boy", bootstrap=20, seed=3
        ),
        "non_inferiority": model.non_inferiority(
            "sex", reference="boy", margin=2, better="lower", **comparison
        ),
        "random_effects": model.random_effects(),
    }.items():
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv"), table, check_dtype=False)


def test_a_logistic_model_on_a_workbook_with_codes_and_a_reference(cli, pupils, tmp_path):
    pupils.fillna(-99).to_excel(tmp_path / "data.xlsx", index=False)
    (tmp_path / "correlations.csv").touch()
    options = [
        "--logistic",
        "--missing",
        "-99",
        "--reference",
        "year=8",
        "--contrasts",
        "year",
        "-o",
        tmp_path,
    ]
    done = cli("trial", "fit", tmp_path / "data.xlsx", "excluded ~ pre + year + (1 | school)", *options)
    found = pd.read_csv(tmp_path / "odds_ratios.csv", index_col="term")
    expected = trial.glmer("excluded ~ pre + relevel(year, '8') + (1 | school)", pupils).odds_ratios()
    assert list(found.index[2:]) == ["year7", "year9"]
    assert_allclose(found, expected)
    assert_allclose(pd.read_csv(tmp_path / "contrasts.csv")["odds_ratio"], expected["odds_ratio"][2:])
    assert "not from this model: 'correlations.csv'" in done.stderr


def test_borrowed_and_inadmissible_scores_are_pointed_out(cli, pupils, tmp_path):
    scores = pupils.dropna().reset_index(drop=True)
    flags = {"post_borrowed": scores.index < 9, "pre_borrowed": False, "pre_admissible": False}
    write_csv(scores.assign(**flags, post_admissible=True, post_own_wave=scores["post"]), tmp_path / "s.csv")
    done = cli("trial", "fit", tmp_path / "s.csv", "post ~ scale(pre) + (1 | school)", "-o", tmp_path)
    for text in (done.stderr, (tmp_path / "summary.txt").read_text()):
        text = " ".join(text.split())
        assert f"9 of {len(scores)} values of 'post' are borrowed" in text and "'post_own_wave'" in text
        assert "behind 'pre' is inadmissible" in text
        assert text.count("borrowed") == text.count("inadmissible") == 1
    done = cli("trial", "fit", tmp_path / "s.csv", "post_own_wave ~ arm + (1 | school)")
    assert done.returncode == 0
    assert "borrowed" not in done.stderr and "inadmissible" not in done.stderr


def test_the_data_are_never_overwritten(cli, tmp_path):
    data = tmp_path / "coefficients.csv"
    data.write_bytes(PUPILS.read_bytes())
    assert cli("trial", "fit", data, FORMULA, "-o", tmp_path).returncode == 2
    assert data.read_bytes() == PUPILS.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["post ~ armm + (1 | school)"], "Did you mean 'arm'?"),
        ([FORMULA, "--logistic", "--ml"], "for linear models"),
        ([FORMULA, "--by", "sex"], "need a factor"),
        ([FORMULA, "--contrasts", "arm", "--margin", "2"], "go together"),
        ([FORMULA, "--contrasts", "arm", "--margin", "2", "--better", "lower"], "--reference arm=LEVEL"),
        ([FORMULA, "--reference", "arm"], "names no level"),
        ([FORMULA, "--reference", "arm=contrl"], "Did you mean 'control'?"),
        ([FORMULA, "--ml", "--ddf", "kenward-roger"], "needs a REML fit"),
        ([FORMULA, "-o", PUPILS], "could not be written"),
    ],
)
def test_bad_usage(cli, arguments, message):
    done = cli("trial", "fit", PUPILS, *arguments)
    assert done.returncode == 2
    assert message in done.stderr
