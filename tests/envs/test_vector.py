import copy
import pickle
import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from fleets import random_fleet, two_sites
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from glb_gym import Forecast, load_scenario
from glb_gym.envs.vector import EquityGLBVectorEnv
from glb_gym.errors import EpisodeError, InputError


def make_vec(num_envs=3, **options):
    options = {"scenario": random_fleet(1, steps=40, step_minutes=60), "episode_hours": 3} | options
    return gym.make_vec("EquityGLB-v0", num_envs=num_envs, **options)


def actions_for(envs, count):
    return np.random.default_rng(0).uniform(-1, 1, (count, *envs.action_space.shape)).astype("f")


def test_make_vec_gives_the_native_env():
    envs = gym.make_vec("EquityGLB-v0", num_envs=4, action="price")
    assert type(envs) is EquityGLBVectorEnv
    assert envs.action_space.shape == (4, 10)
    assert envs.reset(seed=0)[0] in envs.observation_space


@pytest.mark.parametrize("seed", range(32))
def test_single_and_vector_envs_give_the_same_trajectories_across_autoresets(seed):
    scenario, length = random_fleet(seed, steps=30), 1 + seed % 5
    options = {
        "scenario": scenario,
        "episode_hours": length * scenario.step_hours,
        "action": ["allocation", "price"][seed % 2],
        "reward": ["terminal", "shaped"][seed // 2 % 2],
        "forecast": [None, "perfect", Forecast("day-ahead", 2), "yesterday"][seed // 4 % 4],
    }
    envs = make_vec(keep_allocations=True, **options)
    singles = [gym.make("EquityGLB-v0", **options) for _ in range(3)]
    for episode in range(2):
        if not episode:
            observations, infos = envs.reset(seed=seed)
        else:
            observations, rewards, ended, _, infos = envs.step(actions_for(envs, 1)[0])
            assert not (rewards.any() or ended.any() or infos["_allocation"].any())
        assert infos["_start"].all()
        for env, start, observation in zip(singles, infos["start"], observations, strict=True):
            np.testing.assert_array_equal(env.reset(options={"start": start})[0], observation)
        for actions in actions_for(envs, length):
            *batch, infos = envs.step(actions)
            for k, env in enumerate(singles):
                info = {key: value[k] for key, value in infos.items() if key[0] != "_"}
                np.testing.assert_equal((*(part[k] for part in batch), info), env.step(actions[k]))
        assert batch[2].all()


def test_a_list_of_seeds_picks_the_single_envs_windows():
    single = gym.make("EquityGLB-v0")
    starts = gym.make_vec("EquityGLB-v0", num_envs=3).reset(seed=[5, 6, 7])[1]["start"]
    assert starts.tolist() == [single.reset(seed=seed)[1]["start"] for seed in (5, 6, 7)]


def test_each_episode_draws_its_forecasts_noise_from_the_envs_seed():
    options = {"scenario": load_scenario(hours=4, sites=2), "forecast": Forecast("noisy", 3)}
    single, envs = gym.make("EquityGLB-v0", **options), gym.make_vec("EquityGLB-v0", 2, **options)
    seen = [single.reset(seed=seed)[0] for seed in (5, 6, None)]
    np.testing.assert_array_equal(envs.reset(seed=[5, 6])[0], seen[:2])
    assert len(np.unique([*seen, *envs.reset(seed=0)[0]], axis=0)) == 5


def test_envs_that_are_out_of_step_end_and_reset_on_their_own():
    envs = make_vec(2)
    actions = actions_for(envs, 1)[0]
    envs.reset(options={"start": [4, 9]})
    moved = envs.step(actions)[0]
    kept, infos = envs.reset(options={"reset_mask": np.array([False, True]), "start": 7})
    np.testing.assert_array_equal(kept[0], moved[0])
    assert (infos["_start"].tolist(), infos["start"][1]) == ([False, True], 7)
    steps = [envs.step(actions) for _ in range(7)]
    ends = np.array([step[2] for step in steps])
    assert [np.flatnonzero(column).tolist() for column in ends.T] == [[1, 5], [2, 6]]
    assert steps[2][4]["_objective"].tolist() == [False, True]
    assert steps[2][4]["_start"].tolist() == [True, False]
    assert not any("allocation" in step[4] for step in steps)


def test_gymnasiums_vector_wrappers_work():
    envs = wrappers.RecordEpisodeStatistics(make_vec(reward_scale=1))
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(envs)))
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    finished = []
    for actions in actions_for(envs, 11):
        observations, rewards, _, _, infos = envs.step(3 * actions)
        assert np.isfinite(observations).all()
        assert np.isfinite(rewards).all()
        finished += [info for info in infos if "episode" in info]
    assert len(finished) == 9
    for info in finished:
        assert (info["episode"]["l"], info["episode"]["r"]) == pytest.approx(
            (3, -info["objective"])
        )


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_gymnasiums_own_vector_env_agrees_over_several_episodes(mode):
    native = make_vec(autoreset_mode=mode, keep_allocations=True)
    generic = make_vec(vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode})
    assert native.metadata["autoreset_mode"] is mode
    np.testing.assert_equal(native.reset(seed=[5, 6, 7]), generic.reset(seed=[5, 6, 7]))
    for actions in actions_for(native, 20):
        ours, theirs = native.step(actions), generic.step(actions)
        np.testing.assert_equal(ours[:4], theirs[:4])
        if "final_obs" in theirs[4]:
            np.testing.assert_equal(*(list(one[4].pop("final_obs")) for one in (ours, theirs)))
        np.testing.assert_equal({key: ours[4][key] for key in theirs[4]}, theirs[4])
        if mode is AutoresetMode.DISABLED and ours[2].any():
            with pytest.raises(EpisodeError, match="reset_mask"):
                native.step(actions)
            np.testing.assert_equal(
                *(envs.reset(options={"reset_mask": ours[2]}) for envs in (native, generic))
            )


def test_far_too_many_envs_are_refused_at_once():
    with pytest.raises(InputError, match=r"at most [\d,]+ fit"):
        gym.make_vec("EquityGLB-v0", num_envs=10**12)


def test_the_envs_share_one_copy_of_the_traces():
    year = load_scenario("synthetic", hours=8760)

    def bytes_held(num_envs):
        tracemalloc.start()
        envs = make_vec(num_envs, scenario=year)
        envs.reset()
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert envs.scenario is year
        return held

    bytes_held(1)  # Loads the kernels.
    assert bytes_held(65) - bytes_held(1) < year.price.nbytes


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_goes_on_alike(duplicate):
    envs = make_vec()
    envs.reset(seed=0)
    envs.step(actions_for(envs, 1)[0])
    twin = duplicate(envs)
    for actions in actions_for(envs, 6):
        np.testing.assert_equal(envs.step(actions), twin.step(actions))


@pytest.mark.parametrize("taken", [1, 3])
@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda envs: envs.step(np.array([[0] * 4, [0] * 4, [0, np.nan, 0, 0]])), "1 of env 2"),
        (lambda envs: envs.step(np.zeros(4)), r"shape \(3, 4\)"),
        (lambda envs: envs.reset(seed=[1, 2]), "each of 3 envs"),
        (lambda envs: envs.reset(seed=1, options={"start": [0, 1]}), "each of 3 envs"),
        (lambda envs: envs.reset(options={"reset_mask": [0, 1, 1]}), "3 booleans"),
        (lambda envs: envs.reset(options={"mask": None}), "Unknown reset option"),
    ],
)
def test_a_mistake_gets_a_clear_error_and_leaves_the_state_intact(mistake, message, taken):
    envs = make_vec(scenario=two_sites().subdivide(10), episode_hours=0.5)
    envs.reset(seed=0)
    for actions in actions_for(envs, taken):
        envs.step(actions)
    untouched = copy.deepcopy(envs)
    with pytest.raises(InputError, match=message):
        mistake(envs)
    for actions in actions_for(envs, 5):
        np.testing.assert_equal(envs.step(actions), untouched.step(actions))


def test_a_step_needs_a_reset_of_every_env_first():
    envs = make_vec()
    with pytest.raises(EpisodeError, match="Call reset"):
        envs.step(actions_for(envs, 1)[0])
    with pytest.raises(EpisodeError, match="every env"):
        envs.reset(options={"reset_mask": np.array([True, False, True])})


def test_each_env_has_a_frame():
    envs = make_vec(2, render_mode="ansi")
    envs.reset(options={"start": [0, 5]})
    envs.step(actions_for(envs, 1)[0])
    first, second = envs.render()
    assert first != second
    assert "step 1 of 3" in second


def test_an_autoreset_mode_given_as_an_enum_survives_the_specs_json():
    envs = gym.make_vec("EquityGLB-v0", 2, autoreset_mode=AutoresetMode.SAME_STEP)
    rebuilt = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert rebuilt.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
