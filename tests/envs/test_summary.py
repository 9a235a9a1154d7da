"""The summary observation, the dual actions' shaped reward, and `EquityGLBDual-v0`."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import linprog

from glb_gym import Impact, Prices, Scenario, evaluate, llama2, load_scenario

DUAL = "EquityGLBDual-v0"
BASE = load_scenario("synthetic", hours=60, sites=3, seed=2)
OPTIONS = {
    "plain": {},
    "switching": {"switching_cost": [100, 0, 300], "carbon_price": 40},
    "routes": {"allowed": np.tri(3, dtype=bool), "water_impact": Impact(weight=[3, 1, 0.2])},
    "bent": {"carbon_impact": Impact(exponent=2), "idle_power": 0.3},
    "models": {"models": llama2(500), "unserved_price": 400, "capacity": [0.2, 0, 1]},
    "no weights": {"mu_carbon": 0, "mu_water": 0, "price": np.zeros((60, 3))},
}
every_option = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)


def play(scenario, seed=0, start=None, **settings):
    env = gym.make(DUAL, scenario=scenario, **settings)
    env.action_space.seed(seed)
    observations, rewards = [env.reset(seed=0, options={"start": start})[0]], []
    ended = False
    while not ended:
        observation, reward, ended, _, info = env.step(env.action_space.sample())
        assert observation in env.observation_space
        observations.append(observation)
        rewards.append(reward)
    return np.array(observations), np.array(rewards), info["objective"]


def squashed(value):
    return 0.5 * np.asarray(value) / (1 + np.abs(value))


def test_a_worked_example():
    scenario = Scenario(
        price=[[10, 50], [30, 50], [0, 0]],
        carbon=[0.2, 0.4],
        water=[1, 3],
        demand=[[1.5], [2.5], [1]],
        capacity=[1, 3],
        mu_carbon=100,
        mu_water=10,
        switching_cost=13,
    )
    env = gym.make(DUAL, scenario=scenario)
    env.reset()
    observation = env.step(np.array([0.1, 0, -2, -0.5], np.float32))[0]
    # Loads of 1 and 0.5 MW leave carbon level, and the first site a third of an hour behind in
    # water. A MWh costs (20, 50) at once, (10, 20) in carbon and (5, 15) in water: 60 on average.
    root = np.sqrt(3)
    expected = [
        [2, 2, 2 - 4.5 * (1 / 3) / (1 / 3 + 2.25 * root), 2],
        [0.1, 0, -1, -0.5],
        squashed([1 - 0.5, 0.5 / 3 - 0.5]),
        squashed(np.array([-15, 15, -5, 5, -5, 5]) / 60),
        squashed([-0.5, 0.5, 13 / 60, 13 / 60, 1 - 0.5, 0.5 / 3 - 0.5]),
        [2 / 3, root / (root + 10), 2 / 4, 15 / 60, 10 / 60],
    ]
    assert observation == pytest.approx(np.hstack(expected), abs=1e-6)


@every_option
@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checker(options):
    env = gym.make(DUAL, scenario=BASE.replace(**options), episode_hours=20, history_hours=5)
    check_env(env.unwrapped, skip_render_check=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_it_passes_stable_baselines3s_checker():
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    checker.check_env(gym.make(DUAL, scenario=BASE.replace(switching_cost=50)))


@every_option
def test_the_future_changes_no_observation_and_no_reward(options):
    scenario = BASE.replace(**options)
    later = np.where(np.arange(60)[:, None] > 30, 0.5, 1.0)
    traces = {name: getattr(scenario, name) * later for name in ("price", "carbon", "demand")}
    (seen, paid, _), (other, other_paid, _) = play(scenario), play(scenario.replace(**traces))
    assert (seen[:31] == other[:31]).all() and (paid[:31] == other_paid[:31]).all()
    assert (seen[31] != other[31]).any()


@pytest.mark.parametrize("name", ["plain", "switching", "routes", "models"])
def test_a_fleet_a_thousand_times_larger_looks_the_same(name):
    small = BASE.replace(**OPTIONS[name])
    large = small.replace(capacity=small.capacity * 1000, demand=small.demand * 1000)
    assert play(large)[0] == pytest.approx(play(small)[0], abs=1e-5)


def test_history_counts_alike_from_a_window_and_from_the_option():
    drawn = play(BASE, start=30, episode_hours=20, history_hours=12)[0]
    assert (drawn == play(BASE.window(30, 20, history=12))[0]).all()
    assert (drawn[0] != play(BASE.window(30, 20))[0][0]).any()
    assert drawn[0, -3] == pytest.approx(BASE.demand[18:31].mean())


def test_vector_envs_match_single_ones_across_a_reset():
    settings = {"scenario": BASE.replace(switching_cost=80), "episode_hours": 4, "history_hours": 6}
    envs = gym.make_vec(DUAL, 2, **settings)
    actions = np.random.default_rng(0).uniform(-1, 1, (4, 2, 6))
    first, infos = envs.reset(seed=3)
    for _ in range(2):
        rows = [first, *(envs.step(action)[0] for action in actions)]
        for index, start in enumerate(infos["start"]):
            env = gym.make(DUAL, **settings)
            alone = [env.reset(options={"start": int(start)})[0]]
            alone += [env.step(action[index])[0] for action in actions]
            assert (np.array(rows)[:, index] == alone).all()
        first, *_, infos = envs.step(actions[0])


def test_a_pickled_env_goes_on_alike():
    env, action = gym.make(DUAL, scenario=BASE).unwrapped, np.linspace(-1, 1, 6)
    env.reset()
    env.step(action)
    twin = pickle.loads(pickle.dumps(env))
    assert (twin.step(-action)[0] == env.step(-action)[0]).all()


def test_the_summary_goes_with_other_actions_and_a_forecast():
    observations = play(BASE, action="allocation", forecast="perfect")[0]
    raw = play(BASE, action="allocation", forecast="perfect", observation="raw")[0]
    assert not observations[:, 6:12].any()
    assert (observations[:, 32:] == raw[:, 24:]).all()
    env = gym.make(DUAL, scenario=BASE, action="price").unwrapped
    env.reset()
    env.step([0.5, 0, -1])
    assert env.step(Prices([1, 2, 3]))[0][6:12].tolist() == [0.5, 0, -1, 0, 0, 0]


@every_option
def test_the_return_is_the_objective_less_a_constant(options):
    runs = [play(BASE.replace(**options), seed) for seed in range(2)]
    first, second = (objective + 1e3 * rewards.sum() for _, rewards, objective in runs)
    assert first == pytest.approx(second, abs=1e-6)


def test_the_constant_is_the_least_cost_at_equal_shares():
    _, rewards, objective = play(BASE)
    prices = BASE.price + (1500 * BASE.carbon + 60 * BASE.water) / 3
    least = [
        linprog(price, A_eq=np.ones((1, 3)), b_eq=[demand.sum()], bounds=(0, 1)).fun
        for price, demand in zip(prices, BASE.demand, strict=True)
    ]
    assert objective + 1e3 * rewards.sum() == pytest.approx(sum(least))


def test_a_rule_of_one_line_on_the_summary_beats_eglb():
    def rule(observation):
        return observation[:20] / 3 + observation[20:40] / 2

    scenario = load_scenario("synthetic", seed=3)
    assert evaluate(rule, scenario, env="EquityGLBDual-v0").gap < evaluate("eglb", scenario).gap
