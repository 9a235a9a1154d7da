import io
import warnings
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from results import made, oddly_named, series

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
    assert list(gaps.lines[0].get_xdata()) == pytest.approx([10, 20])
    curves = [line.get_xydata().tolist() for line in panel(figure, "Worst site's carbon").lines]
    assert [[500, 8], [600, 3]] in curves
    with pytest.raises(InputError, match="one scenario"):
        plot_comparison([made(), made(name="other")])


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
