import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import limited_fleet, random_fleet
from scipy.special import softmax


@pytest.mark.parametrize("seed", range(30))
def test_a_dual_action_routes_at_least_cost_under_its_shares_of_mu(seed):
    scenario = (limited_fleet if seed % 2 else random_fleet)(seed, steps=2)
    env = gym.make("EquityGLB-v0", scenario=scenario, action="dual")
    env.reset(seed=0)
    actions = np.random.default_rng(seed).uniform(-1.3, 1.3, (2, *env.action_space.shape))
    served = []
    for action in actions:
        env.step(action)
        served.append(env.unwrapped.simulator.episodes.served[0].copy())

    hourly = equations.add_up(scenario, served[0][None]).footprints / scenario.step_hours
    slopes, nudge = np.empty_like(hourly), 1e-7 * equations.megawatts(scenario)
    for kind, site in np.ndindex(hourly.shape):
        impact, here = equations.impacts(scenario)[kind], hourly[kind, site]
        rise = equations.harm(impact, site, here + nudge) - equations.harm(impact, site, here)
        slopes[kind, site] = rise / nudge
    shares = softmax(3 * actions[1].clip(-1, 1).reshape(2, -1), axis=1)
    charged = equations.weights(scenario)[:, None] * shares * slopes
    charged += np.array(equations.total_prices(scenario))[:, None]
    prices = scenario.price[1] * scenario.pue[1]
    prices = prices + (charged * equations.intensities(scenario)[:, 1]).sum(axis=0)
    previous = served[0].sum(axis=1)
    least, _ = equations.cheapest_step(scenario, 1, prices, previous)
    cost = equations.step_cost(scenario, 1, prices, served[1], previous)
    assert cost == pytest.approx(least, rel=1e-6, abs=1e-6 * equations.megawatts(scenario))
