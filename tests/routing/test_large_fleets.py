"""The routers that only large or irregular fleets reach, beside a linear program."""

import equations
import numpy as np
import pytest
from fleets import limited_fleet, random_fleet

from glb_gym import Model, evaluate
from glb_gym.routing.cheapest import new_router


def large(seed, allowed, **changes):
    fleet = (limited_fleet if seed % 2 else random_fleet)(seed, steps=3, sites=60, **changes)
    rng = np.random.default_rng(seed)
    demand = rng.random((3, allowed.shape[1])) * fleet.capacity.sum() / 2 / allowed.shape[1]
    return fleet.replace(
        demand=demand,
        allowed=allowed,
        gateways=None,
        sites=None,
        nearest=None,
        latency=None,
        max_latency=None,
        unserved_price=90,
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("router", ["FullRouter", "RegionalRouter", "NetworkRouter"])
def test_each_router_agrees_with_a_linear_program(router, seed):
    allowed = {
        "FullRouter": np.ones((60, 4)),
        "RegionalRouter": np.arange(60)[:, None] % 4 >= np.arange(4),
        "NetworkRouter": np.random.default_rng(seed).random((60, 12)) < 0.2,
    }[router]
    scenario = large(seed, allowed, **{"models": [Model()]} if router == "FullRouter" else {})
    assert type(new_router(scenario.fleet)).__name__ == router
    result = evaluate("energy", scenario, keep_allocations=True)
    equations.assert_feasible(scenario, result.allocations, result.served)
    prices, previous = scenario.signals.price[2], result.load[1]
    least, _ = equations.cheapest_step(scenario, 2, prices, previous)
    cost = equations.step_cost(scenario, 2, prices, result.served[2], previous)
    assert cost == pytest.approx(least, rel=1e-8, abs=1e-6 * equations.megawatts(scenario))


def test_ties_go_to_the_earlier_site_in_a_large_fleet():
    scenario = large(0, np.ones((60, 1)), models=[Model()], dynamic_power=1.0, pue=1.0)
    tied = scenario.replace(price=np.ones((3, 60)), capacity=1, idle_power=0, demand=[[2.5]] * 3)
    assert evaluate("energy", tied).load[0].tolist() == [1, 1, 0.5, *[0] * 57]
