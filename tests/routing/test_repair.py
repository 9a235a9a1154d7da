import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import Allocation, Model, Scenario, evaluate
from glb_gym.envs.actions import Action


def awkward_actions(rng, size):
    """Yield ordinary actions, corners of the box, and finite values far outside it."""
    while True:
        yield rng.uniform(-1, 1, size)
        yield rng.choice([-1.0, 1.0], size, p=[0.8, 0.2])
        yield rng.choice([-1.0, -1 + 1e-16, -1 + 1e-7, 1e-320], size)
        yield rng.choice([-1e308, 1e308, 0], size)
        yield np.full(size, rng.choice([-1.0, 1.0]))


class Playing:
    def __init__(self, decisions):
        self.decisions = iter(decisions)

    def act(self, step):
        return next(self.decisions)


def play(scenario, decisions):
    return evaluate(Playing(decisions), scenario, keep_allocations=True)


@pytest.mark.parametrize("mode", ["allocation", "price"])
def test_any_finite_action_meets_demand_within_capacity_and_routes(mode):
    for seed in range(80):
        scenario = random_fleet(seed)
        (size,) = gym.make("EquityGLB-v0", scenario=scenario, action=mode).action_space.shape
        actions = awkward_actions(np.random.default_rng(seed), size)
        result = play(scenario, (Action(values, mode) for values in actions))
        equations.assert_feasible(scenario, result.allocations, result.served)


@pytest.mark.parametrize("weight", [5e-324, 1e-250, 1e-150, 1e150, 1.7e308])
def test_weights_of_any_size_serve_all_demand(weight):
    for seed in range(20):
        scenario = random_fleet(seed)
        sites, models = len(scenario.sites), len(scenario.models)
        wish = Allocation(np.full(scenario.allowed.shape, weight), np.full((sites, models), weight))
        result = play(scenario, [wish] * scenario.steps)
        expected = play(
            scenario, [Allocation(*(np.ones_like(w) for w in wish[:2]))] * scenario.steps
        )
        slack = 1e-9 * equations.megawatts(scenario)
        np.testing.assert_allclose(result.served, expected.served, atol=slack)


@pytest.mark.parametrize("seed", range(40))
def test_a_feasible_allocation_passes_unchanged(seed):
    scenario, rng = random_fleet(seed), np.random.default_rng(seed)
    mix = rng.dirichlet(np.ones(len(scenario.models)), scenario.price.shape)
    limits = scenario.capacity / (mix @ equations.per_model(scenario, "resource"))
    routes = rng.random((scenario.steps, *scenario.allowed.shape)) * scenario.allowed
    usage = np.minimum(rng.uniform(0, 1.3, limits.shape), 1)
    routes *= (usage * limits / np.maximum(routes.sum(axis=2), 1e-300))[..., None]
    may_shed = scenario.unserved_price is not None
    shed = rng.uniform(0, 0.9, scenario.demand.shape) * may_shed
    scenario = scenario.replace(demand=routes.sum(axis=1) / (1 - shed))
    shares = routes / np.maximum(routes.sum(axis=1, keepdims=True), 1e-300)
    parts = [2 * shares - 1, *[2 * mix - 1] * (len(scenario.models) > 1), *[shed] * may_shed]
    actions = np.hstack([part.reshape(scenario.steps, -1) for part in parts])

    slack = 1e-12 * equations.megawatts(scenario)
    for decisions in (
        map(Allocation, routes, mix, shed),
        (Action(a, "allocation") for a in actions),
    ):
        result = play(scenario, decisions)
        np.testing.assert_allclose(result.allocations, routes, atol=slack)
        np.testing.assert_allclose(result.served, routes.sum(axis=2)[..., None] * mix, atol=slack)


def test_overflow_moves_to_where_there_is_room():
    result = play(two_sites(), [np.array([[1, 1], [0, 0]])] * 2)
    np.testing.assert_allclose(result.load, [[1, 0.2], [1, 0]], atol=1e-15)


@pytest.mark.parametrize("seed", range(20))
def test_the_repair_sees_no_price_or_footprint(seed):
    scenario = random_fleet(seed)
    other = scenario.replace(price=-scenario.price, carbon=scenario.water, water=scenario.carbon)
    runs = [evaluate("random", each, keep_allocations=True) for each in (scenario, other)]
    np.testing.assert_array_equal(runs[0].allocations, runs[1].allocations)
    np.testing.assert_array_equal(runs[0].served, runs[1].served)


def test_the_repair_sheds_only_what_fits_nowhere():
    for seed in range(25):
        scenario = random_fleet(seed, unserved_price=1e9, steps=1)
        _, most = equations.cheapest_step(scenario, 0, np.zeros(len(scenario.sites)))
        served = evaluate("random", scenario).served.sum()
        assert served == pytest.approx(most.sum(), abs=1e-7 * equations.megawatts(scenario))


def test_rounding_does_not_change_a_full_sites_mix_of_equally_lean_models():
    models = [Model("hungry", energy=2, resource=0.75), Model("frugal", resource=0.75)]
    rng = np.random.default_rng(0)
    capacity, mixes = rng.uniform(1, 2, (2000, 1)), rng.random((2000, 1, 2))
    scenario = Scenario(
        price=capacity, carbon=0, water=0, capacity=capacity, demand=capacity / 0.75, models=models
    )
    result = play(scenario, (Allocation([[1]], mix) for mix in mixes))
    np.testing.assert_allclose(result.served, mixes * (result.load / mixes.sum(axis=2))[..., None])
