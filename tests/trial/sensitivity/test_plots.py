import io

import numpy as np

from emameasure import trial
from tests.trial.sensitivity.helpers import ARMS, reference

ODD = r"$\bad$"


def drawn(figure):
    figure.savefig(io.BytesIO())
    assert all(panel.get_xlabel() for panel in figure.axes)
    return figure.axes


def test_missing_patterns():
    missing = trial.missing_patterns(
        reference("trial").rename(columns={"post": ODD}), ["pre", ODD], arm="arm"
    )
    grid, rates = drawn(trial.plot_missing(missing))
    np.testing.assert_array_equal(grid.collections[0].get_array(), missing.patterns)
    np.testing.assert_allclose(
        rates.lines[1].get_ydata(), 100 * missing.rates.query("arm == 'taught'")["share"]
    )


def test_imputations_and_their_tipping_point():
    frame = reference("trial").rename(columns={"post": ODD})
    imputations = trial.impute(frame, ["pre", ODD], arm="arm", imputations=3, iterations=2)
    (trace,) = drawn(trial.plot_imputations(imputations, ODD))
    last = [completed[ODD][frame[ODD].isna()].mean() for completed in imputations.completed]
    np.testing.assert_allclose([line.get_ydata()[-1] for line in trace.lines[:3]], last)

    tipping = trial.tipping_point(
        imputations, f"`{ODD}` ~ arm", term="armtaught", outcome=ODD, shift_arm="taught"
    )
    (axes,) = drawn(trial.plot_tipping_point(tipping))
    np.testing.assert_array_equal(axes.lines[0].get_xydata(), tipping.estimates[["delta", "estimate"]])
    assert axes.lines[-1].get_xdata()[0] == tipping.delta


def test_intervals_of_compliance_and_mediation():
    frame = reference("trial")
    complier = trial.complier_effect(frame, "post", **ARMS, compliance="sessions", threshold=5)
    paths = trial.mediation(frame, "post", **ARMS, mediator="mid", bootstrap=100)
    for figure, table in [
        (trial.plot_compliance(complier), complier.effects),
        (trial.plot_mediation(paths), paths.effects[2:]),
    ]:
        segments = np.array(drawn(figure)[0].collections[0].get_segments())
        np.testing.assert_array_equal(segments[..., 0], table[["ci_low", "ci_high"]])
