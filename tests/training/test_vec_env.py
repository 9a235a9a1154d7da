import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from glb_gym import evaluate, load_scenario
from glb_gym.errors import EpisodeError, InputError
from glb_gym.training.vec_env import EquityGLBVecEnv


@pytest.mark.parametrize("seed", range(12))
def test_all_three_envs_give_the_same_trajectories(seed):
    scenario = random_fleet(seed, steps=9)
    options = {
        "scenario": scenario,
        "episode_hours": 5 * scenario.step_hours,
        "action": ("price", "allocation")[seed % 2],
        "reward": ("terminal", "shaped")[seed // 2 % 2],
        "forecast": (None, "perfect", "yesterday")[seed % 3],
    }
    starts = [4, 0, 2]
    direct, vector = EquityGLBVecEnv(3, **options), gym.make_vec("EquityGLB-v0", 3, **options)
    single = gym.make("EquityGLB-v0", **options)
    direct.set_options([{"start": start} for start in starts])
    first = direct.reset()
    assert np.array_equal(first, vector.reset(options={"start": starts})[0])
    assert np.array_equal(first[0], single.reset(options={"start": 4})[0])
    for actions in np.random.default_rng(seed).uniform(-1, 1, (5, *vector.action_space.shape)):
        observations, rewards, done, infos = direct.step(actions)
        expected, expected_rewards, terminated, _, vector_infos = vector.step(actions)
        if done.any():
            observations = [info["terminal_observation"] for info in infos]
        assert np.array_equal(observations, expected)
        assert np.array_equal(observations[0], single.step(actions[0])[0])
        assert np.array_equal(rewards, expected_rewards.astype(np.float32))
        assert np.array_equal(done, terminated)
    assert [info["objective"] for info in infos] == vector_infos["objective"].tolist()


def test_a_finished_env_starts_again_in_the_same_step():
    envs = EquityGLBVecEnv(2, episode_hours=1, action="price")
    envs.reset()
    observations, _, done, infos = envs.step(np.zeros((2, 10)))
    assert done.all()
    assert observations[:, -1].tolist() == [1, 1]  # All the time is left.
    assert infos[0]["terminal_observation"][-1] == 0


def test_runs_with_neighbouring_seeds_share_no_windows():
    def starts(seed):
        envs = EquityGLBVecEnv(4)
        envs.seed(seed)
        envs.reset()
        return [info["start"] for info in envs.reset_infos]

    assert starts(0) == starts(0)
    assert not set(starts(0)) & set(starts(1))


def test_mistakes_get_clear_errors():
    envs = EquityGLBVecEnv(2, action="price")
    with pytest.raises(EpisodeError, match="reset"):
        envs.step(np.zeros((2, 10)))
    envs.reset()
    with pytest.raises(InputError, match="shape"):
        envs.step(np.zeros((2, 3)))
    with pytest.raises(InputError, match="env 1"):
        envs.step(np.array([[0.0] * 10, [np.nan] * 10]))


def test_ppo_trains_on_it_under_the_usual_wrappers():
    scenario = load_scenario("synthetic", hours=12, sites=3)
    envs = EquityGLBVecEnv(4, scenario=scenario, action="price", render_mode="ansi")
    wrapped = VecNormalize(VecMonitor(envs), norm_obs=False)
    model = PPO("MlpPolicy", wrapped, n_steps=16, batch_size=32, n_epochs=1, seed=0).learn(64)
    assert [episode["l"] for episode in model.ep_info_buffer] == [12] * 4
    assert evaluate(model, scenario).gap >= 0
    assert envs.render().count("load MW") == 4


def test_reset_infos_follow_an_automatic_reset():
    envs = EquityGLBVecEnv(3, seed=0, episode_hours=1, action="price")
    envs.reset()
    observations = envs.step(np.zeros((3, 10)))[0]
    single = gym.make("EquityGLB-v0", episode_hours=1, action="price")
    for observation, info in zip(observations, envs.reset_infos, strict=True):
        assert np.array_equal(observation, single.reset(options=info)[0])


@pytest.mark.parametrize("reward", ["terminal", "shaped"])
def test_episodes_are_reported_as_a_monitor_would_even_after_a_restore(reward):
    def build():
        return EquityGLBVecEnv(2, seed=0, episode_hours=3, action="price", reward=reward)

    envs, monitored, actions = build(), VecMonitor(build()), np.zeros((2, 10))
    envs.reset(), monitored.reset()
    for step in range(6):
        envs, state = build(), envs.state()
        envs.reset()
        envs.restore(*state)
        for own, expected in zip(envs.step(actions)[3], monitored.step(actions)[3], strict=True):
            assert ("episode" in own) == (step % 3 == 2)
            for key in "rl" if "episode" in own else ():
                assert own["episode"][key] == pytest.approx(expected["episode"][key], rel=1e-5)


def test_ppo_logs_the_mean_return_with_no_monitor(tmp_path):
    model = PPO("MlpPolicy", EquityGLBVecEnv(2, episode_hours=3, action="price"), 3e-4, 4, 8, 1)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(8).logger.close()
    assert "rollout/ep_rew_mean" in (tmp_path / "progress.csv").read_text()


def test_what_the_simulator_would_not_see_cannot_be_set():
    envs = EquityGLBVecEnv(scenario="synthetic(hours=3)")
    for name, value in (("scenario", load_scenario(hours=4)), ("render_mode", "ansi")):
        with pytest.raises(InputError, match=f"{name} is fixed"):
            setattr(envs, name, value)
    assert (envs.scenario.steps, envs.render_mode) == (3, None)
