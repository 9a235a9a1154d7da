import copy
import pickle
from datetime import UTC, datetime

import numpy as np
import pytest
from fleets import TRACES, random_fleet, two_sites

from glb_gym import Impact, Model, Scenario, evaluate
from glb_gym.errors import InputError, ScenarioError


def test_defaults_are_the_papers():
    scenario = Scenario(price=[[1, 2]], carbon=[[1, 1]], water=[[1, 1]], demand=[[0.5, 0.5]])
    assert (scenario.mu_carbon, scenario.mu_water) == (1500, 60)
    assert scenario.capacity.tolist() == scenario.pue.tolist() == [[1, 1]]
    assert scenario.offsite_water.tolist() == [[0, 0]]
    assert scenario.allowed.all()
    assert scenario.nearest == (0, 1)
    assert [(m.energy, m.resource, m.penalty) for m in scenario.models] == [(1, 1, 0)]
    assert scenario.carbon_impact == scenario.water_impact == Impact(weight=1, exponent=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"price": [[1, np.nan], [1, 1]]}, r"price\[0, 1\] is nan"),
        ({"price": [1, 2]}, r"price has shape \(2,\)"),
        ({"price": np.empty((0, 2))}, "price has shape"),
        ({"price": [[1, 2], [3]]}, "price must be a rectangular array"),
        ({"price": [["a", "b"], ["c", "d"]]}, "price must be a rectangular array"),
        ({"price": np.ones((2, 2)) * 1j}, "complex"),
        ({"price": np.ma.masked_equal([[1.0, 2], [3, 4]], 3)}, r"price\[1, 0\] is nan"),
        ({"price": np.ma.masked_equal([[1, 2], [3, 4]], 3)}, r"price\[1, 0\] is nan"),
        ({"carbon": [[1, 1], [np.inf, 1]]}, r"carbon\[1, 0\] is inf"),
        ({"carbon": np.ones((2, 3))}, r"carbon has shape \(2, 3\)"),
        ({"water": [[1, 1], [1, -1]]}, r"water\[1, 1\] is -1, but must be at least 0"),
        ({"water": None}, "water is nan"),
        ({"demand": [[0.1, 0.1]]}, r"demand has shape \(1, 2\).*2, as price has"),
        ({"demand": [[0, 0], [0, -0.1]]}, r"demand\[1, 1\]"),
        ({"capacity": [1, 1, 1]}, "capacity has shape"),
        ({"capacity": -1}, "capacity is -1"),
        ({"capacity": 10**400}, "capacity must be"),
        ({"pue": 0.9}, "pue is 0.9, but must be at least 1"),
        ({"allowed": [[1, 1]]}, "allowed must hold True or False"),
        ({"allowed": [[1, 2], [1, 1]]}, "allowed must hold True or False"),
        ({"mu_carbon": -1}, "mu_carbon must be a finite number"),
        ({"mu_water": "60"}, "mu_water must be a finite number"),
        ({"mu_water": 10**400}, "mu_water must be a finite number"),
        ({"unserved_price": np.inf}, "unserved_price must be a finite number"),
        ({"carbon_impact": 2}, "carbon_impact must be an Impact"),
        ({"water_impact": Impact(weight=[1, 2, 3])}, "water_impact's weight has shape"),
        ({"water_impact": Impact(breakpoints=[1], slopes=[[1, 2]] * 3)}, "one per site"),
        ({"models": []}, "at least one Model"),
        ({"models": [Model(), Model()]}, "2 models are named 'model'"),
        ({"right_sizing": "yes"}, "True or False"),
        ({"sites": ["North", "North"]}, "2 sites are named 'North'"),
        ({"gateways": ["One"]}, "gateways must be 2 names"),
        ({"nearest": ["North", "Suoth"]}, "Did you mean 'South'"),
        ({"nearest": [0, 2]}, "Unknown nearest site 2"),
        ({"nearest": np.eye(2, dtype=int)}, "Unknown nearest site"),
        ({"nearest": [1, 1], "allowed": [[1, 1], [0, 1]]}, "may not use its nearest site"),
        ({"start": "yesterday"}, "start must be a time"),
        ({"step_minutes": 7}, "step_minutes must be one of"),
        ({"step_minutes": 120}, "step_minutes must be one of"),
    ],
)
def test_a_bad_argument_is_named(changes, message):
    with pytest.raises(ScenarioError, match=message):
        two_sites(**changes)


def test_overload_names_the_hour_the_gateways_and_their_sites():
    arguments = {
        "price": np.ones((3, 3)),
        "carbon": 1,
        "water": 1,
        "demand": [[0, 0.5, 0.5], [0.1, 1.2, 1.1], [0, 2, 2]],
        "allowed": [[1, 0, 0], [0, 1, 1], [0, 1, 1]],
        "sites": ["Texas", "Japan", "Singapore"],
        "gateways": ["Austin", "Tokyo", "Jurong"],
        "start": "2023-07-04 17:00",
    }
    with pytest.raises(ScenarioError) as refusal:
        Scenario(**arguments)
    message = str(refusal.value)
    assert "2023-07-04 18:00 UTC" in message
    assert "gateways Tokyo, Jurong need 2.3 MW" in message
    assert "(Japan, Singapore) hold 2 MW" in message
    assert "Austin" not in message
    assert Scenario(**arguments, unserved_price=500).steps == 3
    assert Scenario(**arguments, models=[Model("large"), Model("small", resource=0.5)]).steps == 3


def test_a_gateway_with_no_route_is_refused_only_if_it_has_demand():
    with pytest.raises(ScenarioError, match=r"hour 0, gateway South needs 0.7 MW.*\(none\)"):
        two_sites(allowed=[[1, 0], [1, 0]])
    assert two_sites(allowed=[[1, 0], [1, 0]], demand=[[1, 0], [2, 0]]).steps == 2


def test_demand_is_refused_just_when_it_breaks_halls_condition():
    rng, refused = np.random.default_rng(0), 0
    subsets = (np.arange(1, 16)[:, None] >> np.arange(4)) & 1
    for _ in range(200):
        allowed, capacity, demand = rng.random((5, 4)) < 0.5, rng.random(5), rng.random(4) * 0.7
        servable = (subsets @ demand <= (subsets @ allowed.T > 0) @ capacity).all()
        try:
            Scenario(
                price=[[1] * 5],
                carbon=1,
                water=1,
                demand=[demand],
                capacity=capacity,
                allowed=allowed,
            )
        except ScenarioError:
            refused += 1
            assert not servable
        else:
            assert servable
    assert 40 < refused < 160


def test_traces_may_lie_in_memory_in_any_order():
    scenario = random_fleet(1, sites=9, steps=6)
    turned = {name: np.asfortranarray(getattr(scenario, name)) for name in (*TRACES, "allowed")}
    assert scenario.replace(**turned) == scenario
    assert evaluate("eglb", scenario.replace(**turned)).gap == evaluate("eglb", scenario).gap


def test_a_scenario_cannot_be_changed_from_inside_or_outside():
    price = np.ones((2, 2))
    scenario = two_sites(price=price)
    price[:] = 7
    assert (scenario.price == 1).all()
    with pytest.raises(AttributeError, match="replace"):
        scenario.mu_carbon = 0
    with pytest.raises(AttributeError, match="immutable"):
        del scenario.price
    for name in (*TRACES, "allowed", "idle_power", "dynamic_power"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(scenario, name)[0] = 1


@pytest.mark.parametrize("seed", range(8))
def test_copies_are_equal_and_stay_immutable(seed):
    scenario = random_fleet(seed, start="2023-01-01T09:00+09:00")
    twin = pickle.loads(pickle.dumps(scenario))
    assert twin == scenario == scenario.replace(name="another")
    assert hash(twin) == hash(scenario)
    assert twin.start == datetime(2023, 1, 1, tzinfo=UTC)
    assert not twin.price.flags.writeable
    assert copy.deepcopy(scenario) is scenario
    assert scenario.replace(mu_water=scenario.mu_water + 1) != scenario
    assert scenario.replace(price=scenario.price + 1e-9) != scenario


def test_replace_refuses_unknown_arguments_and_moves_unreachable_nearest_sites():
    with pytest.raises(ScenarioError, match="Did you mean 'mu_carbon'"):
        two_sites().replace(mu_carbn=1)
    assert two_sites().replace(allowed=[[0, 1], [1, 0]]).nearest == (1, 0)


def test_windows_cut_every_trace_and_move_the_clock():
    scenario = random_fleet(1, steps=10, step_minutes=30, start="2023-03-01 00:00")
    window = scenario.window(3, hours=2)
    for name in TRACES:
        np.testing.assert_array_equal(getattr(window, name), getattr(scenario, name)[3:7])
    assert window.start == datetime(2023, 3, 1, 1, 30, tzinfo=UTC)
    assert scenario.windows(2) == [scenario.window(0, 2), scenario.window(4, 2)]
    for start, hours in [(7, 2), (-1, 1), (0, 0.75), (0, 6), (0, 0)]:
        with pytest.raises(InputError, match=r"start|hours"):
            scenario.window(start, hours)


def test_subdividing_holds_each_value_and_keeps_the_horizon():
    quarters = two_sites().subdivide(15)
    assert (quarters.steps, quarters.hours) == (8, 2)
    assert quarters.price[:, 0].tolist() == [10] * 4 + [20] * 4
    with pytest.raises(InputError, match="must divide 15"):
        quarters.subdivide(10)


def test_per_mw_weighs_each_site_by_the_mean_capacity_over_its_own():
    scenario = two_sites(capacity=[3, 1], water_impact=Impact(weight=[6, 1])).per_mw()
    assert scenario.carbon_impact.weight == pytest.approx((2 / 3, 2))
    assert scenario.water_impact.weight == pytest.approx((4, 2))
    assert two_sites(capacity=[2, 0]).per_mw().carbon_impact.weight == (0.5, 1)
