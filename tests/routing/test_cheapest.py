import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import Prices, Scenario, evaluate


class Priced:
    def __init__(self, prices):
        self.prices = prices

    def act(self, step):
        return Prices(self.prices[step.index])


@pytest.mark.parametrize("seed", range(80))
def test_the_kernel_agrees_with_a_linear_program(seed):
    scenario = random_fleet(seed)
    prices = scenario.price + seed % 2 * np.random.default_rng(seed).normal(
        0, 300, len(scenario.sites)
    )
    result = evaluate(Priced(prices), scenario, keep_allocations=True)
    equations.assert_feasible(scenario, result.allocations, result.served)
    for step in {0, scenario.steps - 1}:
        least, _ = equations.cheapest_step(scenario, step, prices[step])
        cost = equations.step_cost(scenario, step, prices[step], result.served[step])
        assert cost == pytest.approx(least, rel=1e-8, abs=1e-7 * equations.megawatts(scenario))


def test_a_gateway_is_moved_aside_for_one_with_no_other_site():
    scenario = Scenario(
        price=[[1, 2, 3]], carbon=0, water=0, demand=[[1, 1]], allowed=[[1, 1], [1, 0], [1, 0]]
    )
    routes = evaluate("energy", scenario, keep_allocations=True).allocations[0]
    assert routes.tolist() == [[0, 1], [1, 0], [0, 0]]


def test_ties_go_to_the_earlier_site():
    for allowed in (None, [[1, 1], [0, 1]]):
        result = evaluate("energy", two_sites(price=np.full((2, 2), 5), allowed=allowed))
        np.testing.assert_allclose(result.load, [[1, 0.2], [1, 0]], atol=1e-15)


def test_negative_prices_draw_no_more_than_the_demand():
    result = evaluate("energy", two_sites(price=[[-10, -30], [-20, -5]]))
    np.testing.assert_allclose(result.load, [[0.2, 1], [1, 0]], atol=1e-15)


def test_a_price_action_is_an_offset_in_units_of_the_price_scale():
    env = gym.make("EquityGLB-v0", scenario=two_sites(), action="price", price_scale=100)
    for offset, loads in [(0.19, [1, 0.2]), (0.21, [0.2, 1])]:  # South is 20 $/MWh dearer.
        env.reset()
        info = env.step(np.array([offset, 0], np.float32))[-1]
        assert info["allocation"].sum(axis=1) == pytest.approx(loads)
