import io
import sys

import numpy as np
import pytest
from results import made, oddly_named, series
from rich.cells import cell_len

from glb_gym import Model, Scenario, evaluate
from glb_gym.cli.layout import show_comparison
from glb_gym.evaluation.comparisons import comparisons
from glb_gym.evaluation.result import Reference


@pytest.fixture
def shown(capsys, monkeypatch):
    def show(runs, width=80):
        monkeypatch.setenv("COLUMNS", str(width))
        show_comparison(*comparisons(runs))
        out = capsys.readouterr().out
        assert max(map(cell_len, out.splitlines())) <= width
        return out

    return show


def test_a_row_holds_the_papers_metrics_the_objective_and_the_gap(shown):
    row = next(line for line in shown([made("mine")]).splitlines() if line.startswith("mine"))
    assert " ".join(row.split()) == "mine 200.0 20.00 30.00 1.50 2.000 3.000 1.50 1,100 10.00%"


@pytest.mark.parametrize("width", [80, 40])
def test_huge_numbers_and_long_names_cut_no_number(shown, width):
    fields = {"energy_cost": 3e12, "water": np.full(3, 123456789012.0), "objective": 9.87654321e12}
    optimum = Reference(9e12, 9e12, np.zeros((2, 3)))
    out = shown(series("x" * 70, [0, 0], hindsight=optimum, **fields), width)
    assert {"1,000,000,000,000", "123,456,789,012", "9,876,543,210,000"} <= set(out.split())


def test_names_are_not_obeyed(shown):
    out = shown(oddly_named())
    assert "\x1b" not in out
    assert all(name in out for name in ("[red]x[/red]", r"\x1b[31mred\nline", "東京第一"))


def test_a_stream_that_lacks_a_character_gets_its_escape(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    show_comparison(*comparisons(made("東")))
    assert rb"\u6771" in stream.buffer.getvalue()


def test_model_mix_quality_and_unserved_demand_show_when_they_apply(shown):
    # The small model is the cheaper, and fills the site with 2 of the 5 MW for each of two hours.
    models = [Model("small", 0.5, 0.5, quality=40), Model("large", quality=70)]
    traces = {"price": [[1.0]] * 2, "demand": [[5.0]] * 2, "carbon": 0, "water": 0}
    out = shown([evaluate("energy", Scenario(**traces, models=models, unserved_price=99))], 200)
    assert "100.0% 0.0% 40.00 6.000" in " ".join(out.split())
    assert all(word in out for word in ("small", "quality", "Unserved"))
    assert not any(word in shown([made()]) for word in ("share", "quality", "Unserved", "bound"))
