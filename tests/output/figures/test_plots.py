"""The figures draw the tables' numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import emameasure as ema
from tests.designs import analysed
from tests.output.report import cases

DIAGRAMS = ("path_diagram", "second_order", "two_level_diagram")


def dots(axes):
    return np.concatenate([line.get_xydata() for line in axes.lines if line.get_linestyle() == "None"])


def texts(axes):
    return [text.get_text() for text in axes.texts]


@pytest.mark.parametrize("name", ema.plots.__all__)
def test_each_is_a_labelled_figure(name):
    figure = getattr(ema.plots, name)(analysed("groups") if name == "change" else cases.default())
    assert isinstance(figure, Figure) and figure.canvas.manager is None  # which pyplot would have set
    if name not in DIAGRAMS:
        assert figure.axes[0].get_ylabel() and figure.axes[-1].get_xlabel()


@pytest.mark.parametrize("name", ema.plots.__all__)
def test_a_stage_that_is_off_is_an_error_with_a_remedy(name):
    results = cases.bare() if name in ("scree", "pattern", "second_order") else cases.one_component()
    with pytest.raises(ema.InputError, match=r"Remedy: This figure needs \["):
        getattr(ema.plots, name)(results)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: ema.plots.loadings(cases.default(), "avrage"), "Did you mean 'average'"),
        (lambda: ema.plots.path_diagram(cases.default(), "reactive"), "not a known measure"),
        (lambda: ema.plots.residuals(cases.default(), wave="pre"), "not a known wave"),
        (lambda: ema.plots.effects(cases.default().effects), "not the results of a run"),
        (lambda: ema.plots.second_order(cases.one_component()), "One component"),
        (lambda: ema.plots.second_order(cases.no_second_order()), "share a general one"),
    ],
)
def test_bad_requests(draw, message):
    with pytest.raises(ema.InputError, match=message):
        draw()


def test_the_forest_plot_puts_each_effect_in_its_panel_and_row():
    effects = cases.three_by_three().effects
    panels = ema.plots.effects(cases.three_by_three()).axes
    assert len(panels) == 4
    for axes in panels:
        arm, *_, wave = axes.get_title("left").split()
        rows = effects[(effects["arm"] == arm) & (effects["wave"] == wave)]
        marks = [line.get_xydata()[0] for line in axes.lines if len(line.get_xdata()) == 1]
        measures = ["average", "independent", "stressor", "reactive", "rise"]
        assert [(x, measures[round(y)]) for x, y in marks] == list(
            zip(rows["estimate"], rows["measure"], strict=True)
        )
        ends = {tuple(line.get_xdata()) for line in axes.lines}
        for columns in (["ci_low", "ci_high"], ["boot_low", "boot_high"]):
            assert set(map(tuple, rows[columns].dropna().to_numpy())) <= ends


def test_inadmissible_solutions_are_marked():
    results = cases.poor_fit()
    lines = ema.plots.effects(results).axes[0].lines
    assert (
        sum(line.get_markerfacecolor() == "white" for line in lines) == (~results.effects["admissible"]).sum()
    )
    for name in ("loadings", "scores", "residuals", "reactive", "associations"):
        assert "inadmissible" in getattr(ema.plots, name)(results).axes[0].get_title("left")
    assert "Average (inadmissible)" in texts(ema.plots.path_diagram(results).axes[0])


def test_loadings_are_beside_their_items():
    rows = cases.default().parameters.query("measure == 'stressor' and kind == 'loading'")
    [axes] = ema.plots.loadings(cases.default(), "stressor").axes
    assert [label.get_text() for label in axes.get_yticklabels()] == cases.ITEMS
    np.testing.assert_array_equal(dots(axes)[:, 0], rows["standardized"])
    assert list(axes.lines[-1].get_xdata()) == [0.3, 0.3]
    written = " ".join(texts(ema.plots.path_diagram(cases.default(), "stressor").axes[0]))
    for wave, own in rows.groupby("wave"):
        pairs = (f"{row.item} {row.standardized:.2f}".replace("0.", ".") for row in own.itertuples())
        assert " ".join([wave, *pairs]) in written


def test_a_large_model_fits_on_a_page():
    diagram, loadings = ema.plots.path_diagram(cases.large()), ema.plots.loadings(cases.large())
    assert max(diagram.get_figheight(), loadings.get_figheight()) < 10.5
    assert texts(diagram.axes[0]).count("⋮") == 4 and len(dots(loadings.axes[0])) == 80


def test_scatter_plots_show_the_people_and_lines_of_the_tables():
    results = cases.poor_fit()
    panels = ema.plots.associations(results).axes
    for axes, row in zip(panels, results.associations.itertuples(), strict=True):
        assert len(dots(axes)) == row.n and np.corrcoef(dots(axes).T)[0, 1] == pytest.approx(row.r)
    for axes in ema.plots.reactive(results).axes:
        line = axes.lines[-1].get_xydata()
        np.testing.assert_allclose(np.polyfit(*dots(axes).T, 1), np.polyfit(*line.T, 1), atol=1e-10)


def test_score_means_run_through_their_own_dots():
    [axes] = ema.plots.scores(cases.bare()).axes
    clouds = [line.get_ydata() for line in axes.lines if line.get_alpha()]
    means = axes.containers[0].lines[0].get_ydata()
    np.testing.assert_allclose([cloud.mean() for cloud in clouds], means.astype(float), atol=1e-12)


def test_the_normal_plot_pairs_ranks_with_quantiles():
    results = cases.three_by_three()
    residuals = results.ancova_residuals.query("measure == 'average' and wave == 'followup1'")["residual"]
    points = dots(ema.plots.residuals(results, wave="followup1").axes[1])
    np.testing.assert_array_equal(points[points[:, 0].argsort(), 1], np.sort(residuals))
    assert points[:, 0].std() == pytest.approx(1, abs=0.01)


def test_each_reliability_curve_crosses_seventy_at_the_prompts_needed():
    table = cases.default().prompt_reliability.query("wave == 'post'")
    lines = ema.plots.reliability(cases.default(), wave="post").axes[0].lines
    for row, curve, mark in zip(table.itertuples(), lines[::2], lines[1::2], strict=False):
        assert np.interp(0.7, *curve.get_data()[::-1]) == pytest.approx(row.prompts_needed - 0.5, abs=0.6)
        assert mark.get_xydata().tolist() == [[row.mean_prompts, row.reliability]]


def test_the_two_level_diagram_carries_each_levels_loadings():
    loadings = cases.default().two_level_parameters.query("wave == 'post' and kind == 'loading'")
    shown = texts(ema.plots.two_level_diagram(cases.default(), wave="post").axes[0])
    assert [float(text) for text in shown if text.startswith(".")] == loadings["standardized"].round(
        2
    ).tolist()
