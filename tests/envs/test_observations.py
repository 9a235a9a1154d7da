import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet, scaled, two_sites, with_another_future

from glb_gym import Forecast, Impact


def observations(scenario, **options):
    """Return the space, and every observation of an episode of seeded actions."""
    env, rng = gym.make("EquityGLB-v0", scenario=scenario, **options), np.random.default_rng(0)
    seen = [env.reset()[0]]
    for _ in range(scenario.steps):
        seen.append(env.step(rng.uniform(-1, 1, env.action_space.shape).astype(np.float32))[0])
    return env.observation_space, seen


def test_the_layout_of_a_worked_example():
    env = gym.make("EquityGLB-v0", scenario=two_sites(capacity=[1, 3]), forecast=Forecast(hours=2))
    first = [0.1, 0.3, 0.8, 0.2, 0.1, 0.4, 0.5, 1.5, 0.25, 0.35]
    second = [0.2, 0.5, 0.6, 0.1, 0.2, 0.3, 0.5, 1.5, 0.45, 0.05]
    np.testing.assert_allclose(env.reset()[0], [*first, *[0] * 6, 1, *second], rtol=1e-6)
    # The nearest sites emit 0.4 and 0.14 t, and use 0.5 and 2.8 m³. The mean site holds 2 MW.
    so_far = [1, 0.14 / 0.4, 0.5 / 2.8, 1, 100 * 0.4 / 2000, 10 * 2.8 / 2000, 0.5]
    observation = env.step(np.array([1, -1, -1, 1], np.float32))[0]
    np.testing.assert_allclose(observation, [*second, *so_far, *[0] * 10], rtol=1e-6)


@pytest.mark.parametrize("sites", range(1, 19))
def test_the_footprints_so_far_are_shown_for_any_number_of_sites(sites):
    straight = {"carbon_impact": None, "water_impact": Impact(weight=np.arange(1, sites + 1))}
    for changes in ({}, straight):
        scenario = random_fleet(sites, sites=sites, steps=3, models=None, **changes)
        env = gym.make("EquityGLB-v0", scenario=scenario, action="price")
        env.reset()
        steps = [env.step(np.zeros(sites, np.float32)) for _ in range(2)]
        served = np.array([step[4]["allocation"] for step in steps]).sum(axis=2, keepdims=True)
        hourly = equations.add_up(scenario, served).footprints / (2 * scenario.step_hours)
        harms = np.array(
            [
                [equations.harm(impact, site, value) for site, value in enumerate(row)]
                for impact, row in zip(equations.impacts(scenario), hourly, strict=True)
            ]
        )
        worst = harms.max(axis=1)
        costs = equations.weights(scenario) * worst / 1000 / (scenario.capacity[2].mean() or 1)
        expected = [
            *(harms / np.where(worst, worst, 1)[:, None]).flat,
            *np.minimum(costs, 100),
            1 / 3,
        ]
        np.testing.assert_allclose(steps[1][0][-len(expected) :], expected, rtol=1e-6, atol=1e-9)


def test_observations_stay_inside_their_space():
    extremes = [
        two_sites(price=[[1e9, -1e9]] * 2, carbon=1e9, water=1e9, water_impact=Impact(exponent=9)),
        two_sites(capacity=[[0, 0], [1e-9, 0]], unserved_price=1),
        scaled(two_sites(), 1e-32),
    ]
    for scenario in [*extremes, *map(random_fleet, range(60))]:
        space, seen = observations(scenario, forecast=Forecast("noisy", hours=2, error=1))
        assert all(observation in space for observation in seen)


@pytest.mark.parametrize("forecast", [None, "yesterday"])
@pytest.mark.parametrize("action", ["allocation", "price"])
def test_changing_the_future_changes_no_earlier_observation(action, forecast):
    for seed, first in enumerate([1, 2, 23, 26, 29], start=10):
        scenario = random_fleet(seed, steps=30)
        (space, known), (same_space, changed) = (
            observations(each, action=action, forecast=forecast)
            for each in (scenario, with_another_future(scenario, first))
        )
        assert space == same_space
        np.testing.assert_array_equal(known[:first], changed[:first])
        assert (known[first] != changed[first]).any()


def test_a_larger_fleet_looks_the_same():
    for seed in range(10):
        scenario = random_fleet(seed, scale=1)
        small, large = (observations(each)[1] for each in (scenario, scaled(scenario, 1024)))
        np.testing.assert_allclose(large, small, rtol=1e-5)
