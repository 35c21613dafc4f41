import io

import numpy as np
import pandas as pd
import pytest

from emameasure import trial
from emameasure._common.errors import InputError


def test_a_formulas_curve_passes_through_the_plan():
    plan = trial.cluster_power(cluster_size=20, icc=0.05, difference=0.3, power=0.8)
    curve, point, _ = trial.plot_power(plan).axes[0].lines
    assert np.interp(plan.value, *curve.get_data()) == pytest.approx(0.8, abs=0.002)
    assert point.get_xydata().tolist() == [[plan.value, 0.8]]
    assert trial.plot_power(plan, over="icc").axes[0].get_xlabel() == "ICC"


def test_a_simulation_has_a_panel_for_each_test_and_a_line_for_each_scenario():
    result = trial.simulate_power(
        clusters=[6, 4], cluster_size=5, difference=1, waning=[0, 1], icc=0.1, correlation=0.5, replicates=10
    )
    figure = trial.plot_power(result)
    assert [panel.get_title() for panel in figure.axes] == ["arm", "arm:week", "last week"]
    assert [text.get_text() for text in figure.legends[0].texts] == ["waning 0.0", "waning 1.0"]
    expected = result.power.query("test == 'last week' and waning == 1").sort_values("clusters")
    np.testing.assert_array_equal(
        figure.axes[2].containers[1][0].get_xydata(), expected[["clusters", "power"]]
    )
    with pytest.raises(InputError, match="setting to vary"):
        trial.plot_power(result, over="icc")


def test_an_allocation_shows_each_p_under_its_plain_name():
    frame = pd.DataFrame({"id": range(8), r"$\bad$": range(8)})
    allocation = trial.randomise(frame, id="id", arms=["a", "b"], covariates=r"$\bad$", seed=0)
    figure = trial.plot_allocation(allocation)
    figure.savefig(io.BytesIO())
    assert figure.axes[0].lines[0].get_xdata().tolist() == allocation.balance["p"].tolist()
    assert sum(bar.get_height() for bar in figure.axes[1].patches) == 28
