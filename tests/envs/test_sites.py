"""`layout="sites"`, against slices written out from the manual's tables."""

import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet
from gymnasium.utils.env_checker import check_env

from glb_gym import Forecast, Scenario, llama2, load_scenario
from glb_gym.envs.actions import ACTION_MODES
from glb_gym.envs.settings import OBSERVATIONS
from glb_gym.errors import InputError
from glb_gym.training.vec_env import EquityGLBVecEnv

PLAIN = load_scenario(hours=6, sites=3)
LIMITED = load_scenario(
    hours=6, sites=3, switching_cost=9, water_budget=1, unserved_price=900, models=llama2(300)
)


def both(scenario, **options):
    envs = [
        gym.make("EquityGLB-v0", scenario=scenario, layout=k, **options) for k in ("flat", "sites")
    ]
    return [env.unwrapped for env in envs]


def test_a_worked_example_of_the_raw_rows():
    scenario = Scenario(
        price=[[100, 300], [200, 400]],
        carbon=[0.5, 0.25],
        water=[10, 20],
        demand=[[0.25, 0.5, 0.25]] * 2,
        nearest=[1, 0, 1],
        switching_cost=1,
    )
    _, env = both(scenario)
    env.reset()
    rows = env.step(np.array([[0.5], [-0.5]]))[0]  # Weights of 3 to 1, for 1 MW.
    assert dict(zip(env.feature_names, rows.T.round(4).tolist(), strict=True)) == {
        "price": [2, 4],
        "carbon": [0.5, 0.25],
        "water": [1, 2],
        "capacity": [1, 1],
        "demand": [0.5, 0.5],
        "carbon_standing": pytest.approx([1, 1 / 6], abs=1e-4),
        "water_standing": pytest.approx([1, 2 / 3], abs=1e-4),
        "carbon_equity_cost": pytest.approx([1500 * 0.375 / 1000] * 2),
        "water_equity_cost": pytest.approx([60 * 7.5 / 1000] * 2),
        "time_left": [0.5, 0.5],
        "previous_load": [0.75, 0.25],
        "carbon_budget_used": [0, 0],
        "water_budget_used": [0, 0],
    }


@pytest.mark.parametrize("observation", OBSERVATIONS)
@pytest.mark.parametrize("action", ACTION_MODES)
def test_the_rows_hold_the_flat_envs_episode_in_spaces_that_no_fleet_changes(observation, action):
    options = {"observation": observation, "action": action, "forecast": Forecast("perfect", 2)}
    (flat, env), (_, plain) = both(LIMITED, **options), both(PLAIN, **options)
    assert (env.observation_space, env.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    assert len(set(env.feature_names)) == env.observation_space.shape[1]
    flat.reset(), env.reset(), env.action_space.seed(0)
    for _ in range(6):
        chosen = env.action_space.sample()
        spread = chosen.T.ravel()
        if action == "allocation":  # Each site's weight for 3 gateways; 9 models and 3 sheddings.
            spread = np.hstack([spread.repeat(3), np.zeros(12)])
        (seen, earned, *_), (rows, reward, *_) = flat.step(spread), env.step(chosen)
        assert reward == earned and rows in env.observation_space
        assert set(rows.ravel()) - {0} == set(seen) - {0}
        assert rows[:, env.feature_names.index("carbon+1")].tolist() == seen[-12:-9].tolist()


@pytest.mark.parametrize("seed", range(4))
def test_all_three_envs_agree(seed):
    action = list(ACTION_MODES)[seed]
    options = {"scenario": random_fleet(seed, steps=5), "layout": "sites", "action": action}
    single, vector = gym.make("EquityGLB-v0", **options), gym.make_vec("EquityGLB-v0", 2, **options)
    direct = EquityGLBVecEnv(2, **options)
    assert single.unwrapped.feature_names == vector.feature_names == direct.feature_names
    single.reset(), vector.reset(), direct.reset(), vector.action_space.seed(seed)
    for _ in range(4):
        actions = vector.action_space.sample()
        rows = vector.step(actions)[0]
        assert (direct.step(actions)[0] == rows).all() and (
            single.step(actions[1])[0] == rows[1]
        ).all()


def test_gymnasiums_checker_passes_and_a_flat_action_is_refused():
    _, env = both(PLAIN, action="dual")
    check_env(env, skip_render_check=True)
    env.reset()
    with pytest.raises(InputError, match=r"per-site dual action with shape \(3, 2\)"):
        env.step(np.zeros(6))
