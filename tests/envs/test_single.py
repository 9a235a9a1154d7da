import copy
import itertools
import pickle
import warnings

import equations
import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet, two_sites
from gymnasium.utils.env_checker import check_env

from glb_gym import Allocation, Forecast, Impact, Prices, llama2, load_scenario
from glb_gym.errors import EpisodeError, InputError

MODES = list(itertools.product(["allocation", "price"], ["terminal", "shaped"]))


def make(scenario=None, **options):
    return gym.make("EquityGLB-v0", scenario=scenario, **options)


def finish(env, seed=0):
    """Play random actions to the end, and return each step's five results."""
    rng, steps = np.random.default_rng(seed), []
    while not steps or not steps[-1][2]:
        steps.append(env.step(rng.uniform(-1, 1, env.action_space.shape).astype(np.float32)))
    return steps


def play(scenario, seed=0, **options):
    env = make(scenario, **options)
    env.reset()
    return finish(env, seed)


def checked_envs(action, reward):
    every_option = load_scenario(
        "synthetic", hours=48, flexibility="partial", models=llama2(500), unserved_price=900
    ).replace(carbon_impact=Impact(exponent=2), idle_power=0.2)
    for options in (
        {},
        {"scenario": every_option, "episode_hours": 30, "forecast": Forecast("noisy", hours=3)},
        {"scenario": random_fleet(1, sites=1, steps=9), "forecast": "yesterday"},
        {"scenario": two_sites(), "forecast": "perfect"},
    ):
        yield make(action=action, reward=reward, **options).unwrapped


@pytest.mark.parametrize(("action", "reward"), MODES)
def test_gymnasiums_checker_has_no_warning(action, reward):
    for env in checked_envs(action, reward):
        with warnings.catch_warnings(action="error"):
            check_env(env, skip_render_check=True)


@pytest.mark.parametrize(("action", "reward"), MODES)
def test_stable_baselines3s_checker_has_no_warning(action, reward):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    for env in checked_envs(action, reward):
        with warnings.catch_warnings(action="error"):
            checker.check_env(env)


@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_both_checkers_accept_the_rendering(mode):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    env = make(random_fleet(1, steps=9), render_mode=mode).unwrapped
    with warnings.catch_warnings(action="error"):
        check_env(env)
        checker.check_env(env, skip_render_check=False)


def test_the_default_is_432_hours_of_a_year_chosen_by_the_seed():
    env = make()
    assert (env.action_space.shape, env.unwrapped.scenario.hours) == ((100,), 8760)
    starts = [env.reset(seed=seed)[1]["start"] for seed in (1, 2, 1)]
    assert starts[0] == starts[2] != starts[1]
    steps = finish(env)
    assert [step[2:4] for step in steps] == [(False, False)] * 431 + [(True, False)]
    assert ["objective" in step[4] for step in steps] == [False] * 431 + [True]


def test_every_window_can_be_drawn():
    env = make(random_fleet(1, steps=6, step_minutes=30), episode_hours=2)
    assert {env.reset(seed=seed)[1]["start"] for seed in range(40)} == {0, 1, 2}


@pytest.mark.parametrize("forecast", [None, "perfect", "yesterday"])
def test_a_chosen_window_is_the_same_as_that_scenario_alone(forecast):
    scenario = load_scenario("synthetic", hours=90, sites=3)
    env = make(scenario, episode_hours=30, forecast=forecast, reward="shaped")
    assert env.reset(options={"start": 41})[1] == {"start": 41}
    alone = play(scenario.window(41, 30), forecast=forecast, reward="shaped")
    np.testing.assert_equal(finish(env), alone)


@pytest.mark.parametrize("action", ["allocation", "price"])
def test_the_return_is_minus_the_scaled_objective(action):
    for seed in range(40):
        scenario, scale = random_fleet(seed), [1e-3, 2.5][seed % 2]
        steps = play(scenario, action=action, **({"reward_scale": scale} if seed % 2 else {}))
        objective, slack = steps[-1][4]["objective"], 1e-9 * equations.megawatts(scenario)
        assert sum(step[1] for step in steps) == pytest.approx(-scale * objective, 1e-11, slack)
        if len(scenario.models) == 1:
            served = np.array([step[4]["allocation"] for step in steps]).sum(axis=2, keepdims=True)
            assert objective == pytest.approx(
                equations.add_up(scenario, served).objective, 1e-9, slack
            )


def test_a_step_pays_its_bill_and_the_last_adds_the_equity_cost():
    env = make(two_sites(), reward_scale=1)
    env.reset()
    nearest = np.array([1, -1, -1, 1], np.float32)
    assert [env.step(nearest)[1] for _ in range(2)] == pytest.approx([-26, -(23 + 94 + 31)])


@pytest.mark.parametrize("seed", range(40))
def test_shaping_changes_the_return_by_a_constant_that_no_action_affects(seed):
    scenario, differences, size = random_fleet(seed), [], 0
    for actions, mode in enumerate(["allocation", "allocation", "price"]):
        steps = play(scenario, actions, action=mode, reward="shaped", reward_scale=1)
        differences.append(sum(step[1] for step in steps) + steps[-1][4]["objective"])
        size = max(size, *(abs(step[1]) for step in steps), abs(steps[-1][4]["objective"]))
    assert np.ptp(differences) <= 1e-11 * size


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(("action", "reward"), MODES)
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(duplicate, action, reward):
    scenario = random_fleet(7, steps=40, step_minutes=60)
    env = make(scenario, episode_hours=9, action=action, reward=reward, forecast="noisy")
    env.reset(seed=3)
    for _ in range(4):
        env.step(env.action_space.sample())
    twin = duplicate(env)
    rest = finish(env)
    assert len(rest) == 5
    np.testing.assert_equal(finish(twin), rest)
    np.testing.assert_equal(twin.reset(), env.reset())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda env: env.step(np.array([0, np.nan, 0, 0])), "Entry 1 .* is nan"),
        (lambda env: env.step(np.array([0, 0, 0, -np.inf])), "Entry 3 .* is -inf"),
        (lambda env: env.step(np.zeros(3)), r"shape \(4,\), but got shape \(3,\)"),
        (lambda env: env.step(np.zeros((2, 2))), r"got shape \(2, 2\)"),
        (lambda env: env.step("north"), "array of numbers"),
        (lambda env: env.step(None), "shape"),
        (lambda env: env.step(Prices([1, np.nan])), "finite"),
        (lambda env: env.step(Prices([1, 2, 3])), r"shape \(2,\)"),
        (lambda env: env.step(Allocation([[1, -1], [0, 1]])), r"routes\[0, 1\] is -1"),
        (lambda env: env.step(Allocation(np.ones(4))), r"must have shape \(2, 2\)"),
        (lambda env: env.reset(seed=9, options={"strat": 0}), "Did you mean 'start'"),
        (lambda env: env.reset(seed=9, options={"start": 8}), "from 0 to 7"),
        (lambda env: env.reset(options={"start": -1}), "from 0 to 7"),
        (lambda env: env.reset(options={"start": 0.5}), "whole number"),
    ],
)
def test_a_mistake_gets_a_clear_error_and_leaves_the_state_intact(mistake, message):
    env = make(two_sites().subdivide(10), episode_hours=5 / 6, reward="shaped")
    env.reset(seed=0)
    env.step(np.zeros(4, np.float32))
    untouched = copy.deepcopy(env)
    with pytest.raises(InputError, match=message):
        mistake(env)
    np.testing.assert_equal(finish(env), finish(untouched))
    np.testing.assert_equal(env.reset(), untouched.reset())


def test_a_step_before_the_start_or_after_the_end_is_refused():
    env, action = make(two_sites(), render_mode="ansi").unwrapped, np.zeros(4, np.float32)
    with pytest.raises(EpisodeError, match="Call reset"):
        env.step(action)
    env.reset()
    steps, frame = finish(env), env.render()
    with pytest.raises(EpisodeError, match="has ended"):
        env.step(action)
    assert env.render() == frame
    env.reset()
    np.testing.assert_equal(finish(env), steps)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action": "prices"}, "Did you mean 'price'"),
        ({"reward": "dense"}, "Choose from: terminal, shaped"),
        ({"reward_scale": 0}, "reward_scale must be"),
        ({"price_scale": np.nan}, "price_scale must be"),
        ({"episode_hours": 3}, "at most the 2 hours"),
        ({"episode_hours": 1.5}, "whole number of 60-minute steps"),
        ({"forecast": 24}, "forecast must be"),
        ({"forecast": Forecast(hours=np.inf)}, "at most a year"),
        ({"episode_hour": 1}, "Did you mean 'episode_hours'"),
        ({"scenario": "papr"}, "Did you mean 'paper'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        make(**{"scenario": two_sites()} | options)
