"""The env inside the libraries and the loops that researchers bring."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from glb_gym.envs.single import EquityGLBEnv

SAME_STEP = {"autoreset_mode": AutoresetMode.SAME_STEP}
OPTIONS = {"action": "price", "episode_hours": 3}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["EquityGLB-v0", "glb_gym:EquityGLBDual-v0"])
def test_a_torchrl_rollout_is_an_episode_of_the_env(name, torchrl_envs):
    env = torchrl_envs.GymEnv(name)
    torchrl_envs.check_env_specs(env)
    env.set_seed(5)
    rollout = env.rollout(1000)

    twin = gym.make(name)
    twin.reset(seed=5)  # As set_seed does.
    assert (twin.reset()[0] == rollout["observation"][0].numpy()).all()
    rewards = [twin.step(action)[1] for action in rollout["action"].numpy()]
    assert rollout["next", "reward"].numpy().ravel() == pytest.approx(rewards, rel=1e-6)
    assert rollout["next", "terminated"].ravel().tolist() == [False] * 431 + [True]


@pytest.mark.slow
def test_torchrl_batches_envs_across_the_ends_of_episodes(torchrl_envs):
    envs = torchrl_envs.SerialEnv(2, lambda: torchrl_envs.GymEnv("EquityGLB-v0", **OPTIONS))
    rollout = envs.rollout(6, break_when_any_done=False)
    assert rollout["next", "terminated"].squeeze().tolist() == [[False, False, True] * 2] * 2


@pytest.mark.slow
def test_torchrl_runs_its_own_vector_env_on_full_infos(torchrl_envs):
    envs = torchrl_envs.GymEnv("glb_gym:EquityGLB-v0", num_envs=2, info="full", **OPTIONS)
    try:
        rollout = envs.rollout(6, break_when_any_done=False)
    finally:
        envs.close()
    assert rollout["next", "terminated"].squeeze().tolist() == [[False, False, True] * 2] * 2
    bills = rollout["next", "operating_cost"].reshape(2, 6)[:, :2].numpy()
    assert rollout["next", "reward"].reshape(2, 6)[:, :2].numpy() == pytest.approx(-1e-3 * bills)


@pytest.fixture
def torchrl_envs():
    return pytest.importorskip("torchrl.envs", reason="TorchRL needs a newer torch than we do")


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make_vec("EquityGLB-v0", 2, **SAME_STEP, **OPTIONS),
        lambda: gym.make_vec("EquityGLB-v0", 2, autoreset_mode="SameStep", **OPTIONS),
        lambda: gym.make_vec("EquityGLB-v0", 2, "sync", vector_kwargs=SAME_STEP, **OPTIONS),
        lambda: gym.vector.SyncVectorEnv(
            [lambda: gym.make("EquityGLB-v0", **OPTIONS)] * 2, **SAME_STEP
        ),
    ],
    ids=["native", "by name", "sync", "by hand"],
)
def test_a_cleanrl_loop_stores_only_real_transitions(make):
    envs = make()
    assert envs.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    observations, infos = envs.reset(seed=1)
    twin = EquityGLBEnv(**OPTIONS)
    for _ in range(3):
        assert (twin.reset(options={"start": infos["start"][1]})[0] == observations[1]).all()
        for _ in range(3):
            actions = envs.action_space.sample()
            observations, rewards, terminations, _, infos = envs.step(actions)
            following, reward, ended, _, info = twin.step(actions[1])
            stored = infos["final_obs"][1] if terminations[1] else observations[1]
            assert np.array_equal(stored, following)
            assert (rewards[1], terminations[1]) == (reward, ended)
        assert infos["final_info"]["objective"][1] == info["objective"]
