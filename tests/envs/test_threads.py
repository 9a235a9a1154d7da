"""Large batches: kernels compiled for the fleet's size, and threads."""

import copy
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest

from glb_gym import load_scenario
from glb_gym.envs.dynamics import all_finite
from glb_gym.errors import InputError
from glb_gym.model import checks

FLEET = load_scenario("synthetic", hours=48, sites=7, switching_cost=20)


def make(num_envs, threads=1, name="EquityGLBDual-v0"):
    envs = gym.make_vec(name, num_envs, scenario=FLEET, episode_hours=3, threads=threads)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return envs


def play(envs, steps=5):
    return [envs.step(envs.action_space.sample()) for _ in range(steps)]


def test_threads_and_the_size_of_a_batch_change_no_trajectory():
    # One batch is large enough to be compiled for its fleet, and its three shards are not.
    np.testing.assert_equal(play(make(520)), play(make(520, threads=3)))


@pytest.mark.parametrize(
    "form",
    [np.float64, np.asfortranarray, checks.frozen, np.ndarray.tolist, lambda a: a.astype(">f4")],
    ids=["doubles", "by column", "read-only", "lists", "big-endian"],
)
def test_a_large_batch_takes_the_same_actions_in_any_form(form):
    envs, twin = make(520), make(520)
    actions = 1.5 * envs.action_space.sample()
    given = actions.copy()
    np.testing.assert_equal(envs.step(given), twin.step(form(actions)))
    np.testing.assert_equal(given, actions)


def test_more_shards_than_threads_change_no_trajectory():
    envs = make(3 * 2048 + 1, threads=2)
    assert len(envs.unwrapped.simulator._shards) == 3
    np.testing.assert_equal(play(envs), play(make(3 * 2048 + 1)))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_large_batch_refuses_its_last_bad_number(threads):
    envs = make(520, threads)
    actions = envs.action_space.sample()
    actions[-1, -1] = np.inf
    with pytest.raises(InputError, match="Entry 13 of env 519"):
        envs.step(actions)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_bad_number_is_found_anywhere_and_the_largest_is_not_one(dtype):
    actions = np.full((9, 15), np.finfo(dtype).max, dtype)
    assert all_finite(actions) and all_finite(-actions)
    for index in range(actions.size):
        for bad in (np.nan, np.inf, -np.inf):
            spoiled = actions.copy()
            spoiled.flat[index] = bad
            assert not all_finite(spoiled)


def test_no_thread_steps_if_one_has_a_bad_action():
    envs = make(8, threads=2)
    untouched, actions = copy.deepcopy(envs), np.zeros(envs.action_space.shape)
    actions[7, 0] = np.nan
    with pytest.raises(InputError, match="env 7"):
        envs.step(actions)
    np.testing.assert_equal(play(envs), play(untouched))


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_goes_on_with_threads_of_its_own():
    envs, context = make(8, threads=2), multiprocessing.get_context("fork")
    play(envs)
    ours, theirs = context.Pipe()
    child = context.Process(target=lambda: theirs.send(play(envs)), daemon=True)
    child.start()
    assert ours.poll(60)
    np.testing.assert_equal(ours.recv(), play(envs))
