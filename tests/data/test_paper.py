import csv
from datetime import UTC, datetime

import numpy as np
import pytest

from glb_gym import load_scenario


def test_it_is_457_hours_with_no_overheads(paper):
    assert (paper.name, paper.price.shape) == ("paper", (457, 10))
    assert paper.start == datetime(2022, 9, 22, tzinfo=UTC)
    assert (paper.pue == 1).all()
    assert not paper.offsite_water.any()


def test_the_sites_have_the_appendixs_mean_prices(paper):
    appendix = [
        64.931,
        77.793,
        80.566,
        84.738,
        315.233,
        247.083,
        248.258,
        213.773,
        129.269,
        155.462,
    ]
    np.testing.assert_allclose(paper.price.mean(axis=0), appendix, atol=5e-4)


def test_serving_demand_at_home_gives_the_reference_row(paper, shared_data):
    with (shared_data / "paper-reference.csv").open() as file:
        row = next(row for row in csv.DictReader(file) if row["agent"] == "nearest")
    totals = {
        key: (getattr(paper, key) * paper.demand).sum(0) for key in ("price", "water", "carbon")
    }
    assert totals["price"].mean() == pytest.approx(float(row["energy_avg"]), abs=0.01)
    for key in ("water", "carbon"):
        assert totals[key].mean() == pytest.approx(float(row[f"{key}_avg"]), abs=0.01)
        assert totals[key].max() == pytest.approx(float(row[f"{key}_max"]), abs=0.01)


def test_partial_flexibility_has_the_papers_routes(paper):
    partial = load_scenario("paper", flexibility="partial")
    rows = ["".join(str(int(route)) for route in row) for row in partial.allowed]
    states = ["1111000000", "1111111100", "1111111100", "1111000011"]
    assert rows == states + ["0110111100"] * 4 + ["0001000011"] * 2
    assert partial.name == "paper, partial"
