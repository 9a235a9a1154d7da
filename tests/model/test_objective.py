import equations
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import evaluate
from glb_gym.model.objective import gap


# Under `nearest`, North serves 0.5 then 0.9 MW, and South 0.7 then 0.1.
@pytest.mark.parametrize(
    ("changes", "bill", "carbon", "water"),
    [
        ({}, 49, [0.94, 0.15], [2.3, 3.1]),
        ({"pue": [1.5, 1]}, 60.5, [1.41, 0.15], [2.3, 3.1]),
        ({"pue": [1.5, 1], "offsite_water": 2}, 60.5, [1.41, 0.15], [6.5, 4.7]),
        ({"step_minutes": 15}, 12.25, [0.235, 0.0375], [0.575, 0.775]),
        ({"idle_power": 0.4, "dynamic_power": 0.6}, 73.4, [1.124, 0.21], [2.58, 4.66]),
        ({"idle_power": 1, "right_sizing": True}, 98, [1.88, 0.3], [4.6, 6.2]),
    ],
)
def test_a_worked_example(changes, bill, carbon, water):
    result = evaluate("nearest", two_sites(**changes))
    assert result.energy_cost == pytest.approx(bill)
    assert result.carbon == pytest.approx(carbon)
    assert result.water == pytest.approx(water)
    assert result.objective == pytest.approx(bill + 100 * max(carbon) + 10 * max(water))


def test_demand_is_shed_where_serving_it_costs_more_than_its_price():
    result = evaluate("energy", two_sites(unserved_price=25))
    assert result.unserved == pytest.approx([0.2, 0])
    assert (result.energy_cost, result.unserved_cost) == pytest.approx((30, 5))
    assert result.metrics()["unserved_mwh"] == pytest.approx(0.2)


@pytest.mark.parametrize("seed", range(40))
def test_a_run_adds_up_as_the_papers_equations_do(seed):
    scenario = random_fleet(seed)
    result = evaluate("random", scenario)
    expected = equations.add_up(scenario, result.served)
    for name in ("energy_cost", "quality_cost", "unserved_cost", "objective"):
        value = getattr(expected, name)
        assert abs(getattr(result, name) - value) <= 1e-3 * equations.allowance(scenario, value)
    np.testing.assert_allclose([result.carbon, result.water], expected.footprints, rtol=1e-12)


@pytest.mark.parametrize(
    ("value", "optimum", "expected"), [(110, 100, 0.1), (-90, -100, 0.1), (0, 0, 0), (1, 0, np.inf)]
)
def test_the_gap_is_relative_to_the_size_of_the_optimum(value, optimum, expected):
    assert gap(value, optimum) == pytest.approx(expected)


def test_the_random_fleets_use_every_option():
    features = {
        "N ≠ J": lambda s: len(s.sites) != len(s.gateways),
        "routes": lambda s: not s.allowed.all(),
        "varying capacity": lambda s: np.ptp(s.capacity, axis=0).any(),
        "no capacity": lambda s: (s.capacity == 0).all(axis=0).any(),
        "PUE and off-site water": lambda s: (s.pue > 1).any() and s.offsite_water.any(),
        "powers": lambda s: np.max(s.carbon_impact.exponent) > 1,
        "curves": lambda s: np.size(s.water_impact.breakpoints),
        "always on": lambda s: s.idle_power.any() and not s.right_sizing,
        "right-sized": lambda s: s.idle_power.any() and s.right_sizing,
        "models": lambda s: len(s.models) > 1,
        "overload": lambda s: s.unserved_price is not None,
        "short steps": lambda s: s.step_minutes < 60,
        "ties": lambda s: len(np.unique(s.price[0])) < len(s.sites),
        "negative prices": lambda s: s.price.min() < 0,
        "zero demand": lambda s: (s.demand == 0).any(),
        "one site": lambda s: len(s.sites) == 1,
        "many sites": lambda s: len(s.sites) > 8,
        "one step": lambda s: s.steps == 1,
        "zero weight": lambda s: 0 in (s.mu_carbon, s.mu_water),
        "tiny": lambda s: 0 < s.capacity.max() < 0.01,
        "huge": lambda s: s.capacity.max() > 1e5,
    }
    fleets = [random_fleet(seed) for seed in range(40)]
    assert [name for name, has in features.items() if not any(map(has, fleets))] == []
