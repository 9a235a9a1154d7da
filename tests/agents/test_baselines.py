import csv

import equations
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import evaluate, load_scenario, make_agent
from glb_gym.errors import InputError


@pytest.mark.usefixtures("paper")
def test_every_reference_row_on_the_papers_traces_is_met(shared_data):
    with (shared_data / "paper-reference.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 14
    for row in rows:
        scenario, name = (
            load_scenario("paper", flexibility=row.pop("flexibility")),
            row.pop("agent"),
        )
        metrics = evaluate(name, scenario).metrics()
        for column, expected in row.items():
            assert metrics[column] == pytest.approx(float(expected), abs=0.01), (
                scenario,
                name,
                column,
            )


@pytest.mark.parametrize(
    ("name", "weights"),
    [
        ("energy", (1, 0, 0)),
        ("carbon", (0, 1500, 0)),
        ("water", (0, 0, 60)),
        ("c2", (1, 600, 0)),
        ("all", (1, 300, 30)),
    ],
)
def test_each_baseline_minimises_its_weighted_sum(name, weights):
    for seed in range(8):
        scenario = random_fleet(seed, steps=1)
        prices = np.array(weights) @ [
            (scenario.price * scenario.pue)[0],
            *equations.intensities(scenario)[:, 0],
        ]
        cost = equations.step_cost(scenario, 0, prices, evaluate(name, scenario).served[0])
        least, _ = equations.cheapest_step(scenario, 0, prices)
        assert abs(cost - least) <= equations.allowance(scenario, least)


def test_nearest_uses_the_named_site_and_spills_only_what_does_not_fit():
    result = evaluate("nearest", two_sites(nearest=["South", "South"]))
    np.testing.assert_allclose(result.load, [[0.2, 1], [0, 1]], atol=1e-15)


def test_random_follows_its_seed():
    first, again, other = (evaluate(f"random(seed={k})", two_sites()).objective for k in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("name", "settings"), [("all", {"carbon": -1}), ("random", {"seed": 0.5})])
def test_a_bad_setting_is_named(name, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        make_agent(name, **settings)
