import io
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from results import made, oddly_named, series

from glb_gym import Impact
from glb_gym.errors import InputError
from glb_gym.evaluation.plots import agent_looks, labels, plot_comparison


def panel(figure, title):
    return next(axes for axes in figure.axes if axes.get_title("left").startswith(title))


def row_names(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def drawn_text(figure):
    svg = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(svg, format="svg")
    return [node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


def test_a_result_draws_its_own_numbers():
    run = made(shadow_prices=np.arange(24.0).reshape(4, 2, 3))
    figure = run.plot()
    carbon, prices = panel(figure, "Carbon by site"), panel(figure, "Water prices")
    assert row_names(carbon) == ["C", "B", "A"]
    assert [bar.get_width() for bar in carbon.patches] == [3, 2, 1]
    assert panel(figure, "Load").images[0].get_array().tolist() == [[1] * 4, [2] * 4, [3] * 4]
    assert prices.get_legend().get_texts()[0].get_text() == "A"
    assert [list(line.get_ydata()) for line in prices.lines[:2]] == [[60, 60], [3, 9, 15, 21]]


def test_a_notebook_gets_a_picture_and_matplotlibs_settings_stay():
    before = dict(mpl.rcParams.copy().items())
    assert made().plot()._repr_png_().startswith(b"\x89PNG")
    assert dict(mpl.rcParams.copy().items()) == before


def test_a_hundred_sites_are_all_drawn_but_few_are_named():
    load = panel(made(sites=[f"s{k}" for k in range(100)]).plot(), "Load")
    assert load.images[0].get_array()[:, 0].tolist() == list(range(100, 0, -1))
    assert row_names(load)[:2] == ["s99", "s92"]
    assert len(row_names(load)) <= 16


def test_a_comparison_draws_gaps_and_the_tradeoff():
    light = series("a", [0, 0], mu=(0.0, 0.0), energy_cost=500.0, carbon=np.array([0, 0, 8.0]))
    figure = plot_comparison(series("b", [0.3, 0.5]) + series("a", [0.1, 0.2]) + light)
    gaps = panel(figure, "Gap")
    assert row_names(gaps) == ["a", "b"]
    assert [bar.get_width() for bar in gaps.patches] == pytest.approx([15, 40])
    assert list(gaps.lines[0].get_xdata()) == pytest.approx([0, 15 + 12.706 * 5], 1e-4)
    curves = [line.get_xydata().tolist() for line in panel(figure, "Worst site's carbon").lines]
    assert [[500, 8], [600, 3]] in curves
    with pytest.raises(InputError, match="one scenario"):
        plot_comparison([made(), made(name="other")])


def test_worst_means_the_mean_of_each_windows_worst_in_every_panel():
    carbons = [[8.0, 0, 1], [0, 6.0, 1]]
    figure = plot_comparison(made(window=k, carbon=np.array(one)) for k, one in enumerate(carbons))
    spread = panel(figure, "Carbon, a dot")
    assert spread.collections[1].get_offsets().tolist() == [[7, 0]]
    assert [text.get_text() for text in spread.texts] == ["varies"]
    assert panel(figure, "Worst site's carbon").lines[0].get_xydata().tolist() == [[600, 7]]


def test_plots_judge_by_the_impact_functions():
    # Over 4 hours, A's 1 t count as 4 · 80 · (1/4)² = 20, B's 2 t as 1, and C's 3 t as 2.25.
    run = made()
    impacts = {"carbon_impact": Impact(weight=[80, 1, 1], exponent=2), "water_impact": Impact()}
    run.scenario = replace(run.scenario, **impacts)
    bars = panel(run.plot(), "Carbon impact by site")
    assert row_names(bars) == ["A", "C", "B"]
    assert [bar.get_width() for bar in bars.patches] == [20, 2.25, 1]
    tradeoff = panel(plot_comparison(run), "Worst site's carbon impact (weighted t)")
    assert tradeoff.lines[0].get_xydata().tolist() == [[600, 20]]


@pytest.mark.parametrize(("steps", "minutes", "hours"), [(1001, 60, 3), (501, 15, 1)])
def test_load_is_a_share_of_capacity_in_whole_hours(steps, minutes, hours):
    span = hours * 60 // minutes
    served = np.tile([[1.0], [0.1], [0]], (steps, 1, 1))
    served[:span, 0] = 4
    run = made(served=served, capacity=np.tile([4, 0.2, 0], (steps, 1)))
    run.scenario = replace(run.scenario, steps=steps, step_minutes=minutes, resources=(0.5,))
    load = panel(run.plot(), f"Load (% of capacity, {hours}-hour means; grey: closed)")
    drawn = load.images[0].get_array()
    assert drawn[:, :2].tolist() == [[50, 12.5], [25, 25], [None, None]]
    assert drawn[0, -1] == 12.5 and load.images[0].get_clim() == (0, 100)


def test_names_are_drawn_as_they_were_written():
    runs = oddly_named()
    comparison = plot_comparison(runs)
    for figure in (runs[0].plot(), comparison):
        texts = drawn_text(figure)
        assert {"$x^2$", "_hidden", "=1+1", "東京第一", r"$\frac{$"} <= set(texts)
        assert max(map(len, texts)) < 100
    legend = panel(comparison, "Worst site's water").get_legend()
    assert "_hidden" in [text.get_text() for text in legend.get_texts()]


def test_names_that_differ_only_in_the_middle_stay_apart():
    names = [f"{'a' * 30}{middle}{'z' * 30}" for middle in "12"]
    assert len(set(labels(names))) == 2
    assert labels(names[::-1]) == labels(names)[::-1]


def test_an_agent_keeps_its_look_and_no_two_share_one():
    looks = agent_looks([*(f"eglb(learning_rate={k})" for k in range(30)), "eglb", "ppo"])
    assert looks["eglb"] == agent_looks(["eglb(mirror=entropic)"])["eglb(mirror=entropic)"]
    assert len({tuple(look.values()) for look in looks.values()}) == 32
