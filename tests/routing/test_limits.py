"""Switching costs and latency in one step's routing, beside linear programs."""

from types import SimpleNamespace

import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import limited_fleet, two_sites

from glb_gym import Loads, Prices, Scenario, evaluate
from glb_gym.errors import InputError, ScenarioError


class Priced:
    def __init__(self, prices, weight):
        self.prices, self.weight = prices, weight

    def act(self, step):
        return Prices(self.prices[step.index], self.weight)


@pytest.mark.parametrize("seed", range(60))
def test_routing_with_a_switching_cost_agrees_with_a_linear_program(seed):
    scenario, weight = limited_fleet(seed), (1, 1, 0.3, 0)[seed % 4]
    prices = scenario.price + np.random.default_rng(seed).normal(0, 200, scenario.price.shape)
    result = evaluate(Priced(prices, weight), scenario, keep_allocations=True)
    equations.assert_feasible(scenario, result.allocations, result.served)
    for step in {0, scenario.steps // 2, scenario.steps - 1}:
        previous = result.load[step - 1] if step else None
        least, _ = equations.cheapest_step(scenario, step, prices[step], previous, weight)
        served = result.served[step]
        cost = equations.step_cost(scenario, step, prices[step], served, previous, weight)
        assert cost == pytest.approx(least, rel=1e-8, abs=1e-6 * equations.megawatts(scenario))


def test_load_moves_only_for_a_gain_above_the_switching_cost():
    # In the second hour South is 30 $/MWh cheaper. The first hour is free.
    fleet = Scenario(price=[[10, 20], [40, 10]], carbon=0, water=0, demand=[[1], [1]])
    for cost, loads, objective in [(29, [0, 1], 10 + 10 + 29), (31, [1, 0], 10 + 40)]:
        result = evaluate("energy", fleet.replace(switching_cost=cost))
        assert (result.load[1].tolist(), result.objective) == (loads, objective)


def test_demand_is_shed_where_switching_on_would_cost_more():
    fleet = Scenario(price=[[10], [10]], carbon=0, water=0, demand=[[0.2], [1]], unserved_price=50)
    for cost, load in [(39, 1), (41, 0.2)]:
        assert evaluate("energy", fleet.replace(switching_cost=cost)).load[1] == pytest.approx(load)


@pytest.mark.parametrize("agent", ["eglb", "random", "offline"])
@pytest.mark.parametrize("seed", range(15))
def test_routes_are_those_of_least_latency(seed, agent):
    scenario = limited_fleet(seed)
    result = evaluate(agent, scenario, keep_allocations=True)
    equations.assert_feasible(scenario, result.allocations, result.served)
    routes = result.allocations[-1]
    limits = routes.sum(axis=0) if agent == "random" else scenario.demand[-1]
    least = equations.least_latency(scenario, routes.sum(axis=1), limits)
    slack = 1e-6 * equations.megawatts(scenario)
    assert (routes * scenario.latency).sum() == pytest.approx(least, rel=1e-8, abs=slack)


def test_only_the_excess_goes_abroad():
    class Fixed:
        def act(self, step):
            return Loads([[0.8], [0.4]])

    scenario = two_sites(latency=[[5, 90], [90, 5]]).window(0, 1)  # Demand is 0.5 and 0.7.
    routes = evaluate(Fixed(), scenario, keep_allocations=True).allocations[0]
    np.testing.assert_allclose(routes, [[0.5, 0.3], [0, 0.4]])


def test_loads_of_nothing_are_refused():
    with pytest.raises(InputError, match="not None"):
        evaluate(SimpleNamespace(act=lambda step: Loads(None)), two_sites())


@pytest.mark.parametrize("seed", range(12))
def test_so_are_those_of_many_gateways_with_ties_and_crumbs_of_demand(seed):
    rng = np.random.default_rng(seed)
    sites, gateways = rng.integers(2, 14), rng.integers(17, 120)
    places = rng.random((sites, 1, 1 + seed % 2)) - rng.random((gateways, 1 + seed % 2))
    latency = (100 * np.linalg.norm(places, axis=2)).round(rng.choice([-1, 15]))
    allowed = (rng.random(latency.shape) < 0.7) | (np.arange(sites) == 0)[:, None]
    demand = rng.random((20, gateways)) * rng.choice([1, 1, 1e-15, 0], (20, gateways))
    scenario = Scenario(
        price=rng.uniform(0, 100, (20, sites)),
        carbon=0,
        water=0,
        demand=demand * 2 * sites / gateways,
        latency=latency,
        allowed=allowed,
        unserved_price=90,
    )
    result = evaluate("energy", scenario, keep_allocations=True)
    equations.assert_feasible(scenario, result.allocations, result.served)
    least = equations.least_latency(scenario, result.load[-1], scenario.demand[-1])
    assert (result.allocations[-1] * latency).sum() == pytest.approx(least, rel=1e-8)


def test_latency_closes_routes_and_picks_the_nearest_site():
    scenario = two_sites(latency=[[60, 200], [5, 40]], capacity=2, max_latency=100)
    assert (scenario.allowed.tolist(), scenario.nearest) == ([[True, False], [True, True]], (1, 1))
    assert scenario.replace(max_latency=None).allowed.all()
    assert scenario.replace(latency=[[5, 10], [60, 40]]).nearest == (0, 0)
    assert scenario.replace(nearest=[0, 1]).replace(max_latency=300).nearest == (0, 1)
    with pytest.raises(ScenarioError, match=r"South needs .* a slower route"):
        scenario.replace(max_latency=30)
    with pytest.raises(ScenarioError, match="max_latency needs latency"):
        two_sites(max_latency=100)


def test_the_previous_load_is_observed_only_with_a_switching_cost():
    envs = [
        gym.make(
            "EquityGLB-v0", scenario=two_sites(capacity=2, switching_cost=cost), action="price"
        )
        for cost in (0, 1)
    ]
    free, costly = ((env.reset()[0], env.step(np.zeros(2, np.float32))[0]) for env in envs)
    for plain, longer, previous in zip(free, costly, ([0, 0], [0.6, 0]), strict=True):
        np.testing.assert_allclose(longer, [*plain, *previous])
