import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import minari
import numpy as np
import pytest
from fleets import limited_fleet, random_fleet, two_sites

from glb_gym import Forecast, evaluate, load_scenario, make_agent
from glb_gym.agents.registry import AGENTS
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.scoring_warnings import ScoringWarning
from glb_gym.experiments.demonstrations import demonstrate
from glb_gym.experiments.offline import collect

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    return tmp_path / "datasets"


def replayed_windows(dataset):
    """Check that the recovered env repeats every episode, and return their windows."""
    env, windows = dataset.recover_environment(), []
    records = dataset.storage.get_episode_metadata(dataset.episode_indices)
    for episode, record in zip(dataset, records, strict=True):
        for reset in ({"seed": record["seed"]}, {"options": record["options"]}):
            first, info = env.reset(**reset)
            steps = [env.step(action) for action in episode.actions]
            assert [step[1] for step in steps] == episode.rewards.tolist()
            assert (np.array([first, *(step[0] for step in steps)]) == episode.observations).all()
            assert [step[2] for step in steps] == episode.terminations.tolist()
        assert all(action in dataset.action_space for action in episode.actions)
        scenario = env.unwrapped.scenario
        windows.append(scenario.window(info["start"], len(episode) * scenario.step_hours))
    return windows


@pytest.mark.parametrize("agent", AGENTS)
def test_any_agents_episodes_replay_to_its_score(agent):
    collect(agent, "glb/any-v0", 2, episode_hours=12, reward_scale=1)
    dataset = minari.load_dataset("glb/any-v0")
    for episode, window in zip(dataset, replayed_windows(dataset), strict=True):
        if agent != "random" and not agent.startswith(("ppo", "learned")):
            assert -episode.rewards.sum() == pytest.approx(evaluate(agent, window).objective, 1e-5)


@pytest.mark.parametrize("agent", ["offline", "eglb", "random"])
@pytest.mark.parametrize("build", [random_fleet, limited_fleet])
def test_actions_repeat_an_agent_under_every_model_option(agent, build):
    for seed in range(12):
        fleet = build(seed)
        episode, _ = demonstrate(make_agent(agent), EquityGLBEnv(fleet, reward_scale=1), 0)
        expected = evaluate(agent, fleet).objective
        size = np.abs(episode.rewards).sum()
        assert -sum(episode.rewards) == pytest.approx(expected, abs=1e-4 * size + 1e-9), seed


@pytest.mark.parametrize("reward", ["terminal", "shaped"])
def test_nearest_scores_0_and_offline_scores_1(reward):
    for agent, score in (("nearest", 0), ("offline", 1)):
        dataset = collect(agent, f"{agent}-v0", 3, episode_hours=12, reward=reward)
        returns = np.array([episode.rewards.sum() for episode in dataset])
        assert minari.get_normalized_score(dataset, returns).mean() == pytest.approx(
            score, abs=1e-5
        )


def test_price_actions_hold_an_agent_that_sets_prices():
    dataset = collect("eglb", "prices-v0", 1, episode_hours=24, action="price", reward_scale=1)
    (window,) = replayed_windows(dataset)
    assert dataset[0].actions.shape == (24, 10)
    assert -dataset[0].rewards.sum() == pytest.approx(evaluate("eglb", window).objective, 1e-5)


@pytest.mark.parametrize(
    ("size", "options"),
    [
        (20, {"action": "dual", "observation": "summary"}),
        (10, {"action": "price", "price_scale": 90}),
    ],
)
def test_a_bare_policy_plays_in_the_datasets_env(size, options):
    def policy(observation):
        return np.tanh(observation[:size])

    dataset = collect(policy, "own-v0", 1, episode_hours=6, **options)
    replayed_windows(dataset)
    assert (dataset[0].actions == np.tanh(dataset[0].observations[:-1, :size])).all()


@pytest.mark.parametrize("action", ["allocation", "price"])
def test_a_dataset_may_have_a_row_for_each_site(action):
    options = {"layout": "sites", "action": action, "reward_scale": 1}
    dataset = collect("eglb", "rows-v0", 1, episode_hours=6, **options)
    (window,) = replayed_windows(dataset)
    assert dataset[0].actions.shape == (6, 10, 1)
    assert -dataset[0].rewards.sum() == pytest.approx(evaluate("eglb", window).objective, 1e-5)


def test_a_policy_by_site_has_its_actions_stored_as_it_gave_them():
    options = {"layout": "sites", "action": "dual"}
    dataset = collect(lambda rows: np.tanh(rows[:, :2]), "rows-v0", 1, episode_hours=6, **options)
    assert (dataset[0].actions == np.tanh(dataset[0].observations[:-1, :, :2])).all()


def test_a_model_plays_with_the_settings_of_its_training():
    from stable_baselines3 import PPO

    env = EquityGLBEnv("synthetic(seed=2)", action="price", price_scale=500, forecast="yesterday")
    model = PPO("MlpPolicy", env, seed=0, device="cpu")
    dataset = collect(model, "model-v0", 1, episode_hours=6, action="price", reward_scale=1)
    (window,) = replayed_windows(dataset)
    assert -dataset[0].rewards.sum() == pytest.approx(evaluate(model, window).objective, 1e-5)


def test_an_agent_gets_the_history_that_the_env_has():
    class Historian:
        def act(self, step):
            assert len(step.history) == 48
            return np.zeros(100)

    options = {"history_hours": 48, "observation": "summary", "forecast": "yesterday"}
    replayed_windows(collect(Historian(), "history-v0", 2, episode_hours=6, **options))


def test_random_draws_anew_in_each_episode_and_the_seed_repeats_a_dataset():
    first, again = (collect("random", f"random-v{k}", 2, episode_hours=3) for k in range(2))
    assert not np.allclose(first[0].actions, first[1].actions)
    assert (first[1].actions == again[1].actions).all()


def test_a_datasets_name_means_its_training_data(world):
    def scenario(source, version):
        dataset = collect("nearest", f"where-v{version}", 1, scenario=source, episode_hours=2)
        return dataset.recover_environment().unwrapped.scenario

    assert scenario("world", 0) == load_scenario("world", split="train")
    assert scenario("synthetic(sites=3)", 1) == load_scenario(sites=3, hours=8760, seed=1)
    with pytest.warns(ScoringWarning, match="Agents are scored on"):
        assert scenario("world(split=test)", 2) == load_scenario("world")


def test_a_fleet_file_is_found_from_any_folder_and_may_not_change(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    cli("data", "init", "my fleet")
    source = "my fleet/fleet.toml(unserved_price=70, switching_cost=20)"
    dataset = collect("offline", "mine-v0", 1, scenario=source, episode_hours=8)
    monkeypatch.chdir(tmp_path / "datasets")
    assert replayed_windows(dataset)[0].unserved_price == 70
    assert dataset[0].actions[:, -1].max() > 0.5  # It sheds.

    fleet = tmp_path / "my fleet" / "fleet.toml"
    original = fleet.read_text("utf-8")
    fleet.write_text("carbon_price = 3\n" + original, "utf-8")
    with pytest.raises(InputError, match=r"have changed since .*carbon_price"):
        dataset.recover_environment()
    fleet.write_text(original, "utf-8")
    fleet.parent.rename(tmp_path / "moved")
    with pytest.raises(InputError, match="is not there"):
        dataset.recover_environment()
    dataset.recover_environment(scenario=str(tmp_path / source.replace("my fleet", "moved")))
    with pytest.warns(ScoringWarning, match="other rewards"):
        dataset.recover_environment(scenario="synthetic")


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        ("offline", {"action": "price"}, "Store allocation actions"),
        ("eglb", {"action": "dual"}, "decides by Prices"),
        ("carbon", {"action": "price", "price_scale": 5}, "Raise price_scale"),
        ("eglb", {"scenario": two_sites()}, "cannot hold a Scenario"),
        ("eglb", {"forecast": Forecast()}, "cannot hold forecast="),
        ("eglb", {"episodes": 0}, "episodes must be"),
        ("eglb", {"dataset_id": "glb/eglb"}, "end with a version"),
        ("eglb", {"dataset_id": "../up-v0"}, "no Minari id"),
        ("eglb", {"output": __file__}, "go in a folder"),
        ("eglb", {"reward": "vector"}, 'no place for reward="vector"'),
        ("elgb", {}, "Did you mean 'eglb'"),
    ],
)
def test_what_cannot_be_stored_says_why_and_leaves_nothing(agent, options, message, datasets):
    with pytest.raises(InputError, match=message):
        collect(agent, **{"dataset_id": "glb/no-v0", "episode_hours": 12} | options)
    assert not list(datasets.rglob("*"))


def test_the_command_stores_a_dataset_once(cli, tmp_path, datasets):
    command = "collect", "--agent", "mpc(horizon=3)", "--episodes", 2, "--episode-hours", 6
    status, out, err = cli(*command, "--output", tmp_path / "mine")
    assert (status, err) == (0, "") and "synthetic" in out and "steps: 12" in out
    assert minari.MinariDataset(tmp_path / "mine/glb/mpc-v0/data").total_episodes == 2
    assert os.environ["MINARI_DATASETS_PATH"] == str(datasets)
    status, _, err = cli(*command, "--output", tmp_path / "mine")
    assert status == 1 and "already exists" in err


@pytest.mark.slow
def test_a_process_that_imports_only_minari_recovers_the_env():
    collect("nearest", "glb/fresh-v0", 1, episode_hours=2)
    code = (
        "import minari; env = minari.load_dataset('glb/fresh-v0').recover_environment(); "
        "env.reset(); print([env.step(env.action_space.sample())[2] for _ in range(2)])"
    )
    ended = subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True)
    assert ended.strip() == "[False, True]"


@pytest.mark.parametrize(
    ("module", "library", "extra"),
    [("envs.multiagent", "pettingzoo", "multiagent"), ("experiments.offline", "minari", "offline")],
)
def test_a_missing_library_names_its_extra(module, library, extra, monkeypatch):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"glb_gym.{module}", raising=False)
    with pytest.raises(ImportError, match=f"the '{extra}' extra"):
        __import__(f"glb_gym.{module}")


def test_of_two_overlapping_calls_with_one_id_the_first_to_finish_keeps_its_dataset():
    options = {"scenario": "synthetic(hours=9, sites=2)", "episode_hours": 3}

    def overtake(played):
        collect("nearest", "glb/same-v0", 2, **options)

    with pytest.raises(InputError, match="already exists"):
        collect("energy", "glb/same-v0", 1, progress=overtake, **options)
    assert len(replayed_windows(minari.load_dataset("glb/same-v0"))) == 2


def test_a_folder_of_the_users_own_is_left_alone(datasets):
    (datasets / "mine-v0").mkdir(parents=True)
    (datasets / "mine-v0" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match=r"already exists.*--id"):
        collect("nearest", "mine-v0", 1, episode_hours=2)
    assert [file.read_text() for file in (datasets / "mine-v0").iterdir()] == ["mine"]


def test_overlapping_threads_each_write_to_their_own_folder(tmp_path):
    both_playing = threading.Barrier(2, timeout=60)

    def run(name):
        options = {"scenario": "synthetic(hours=3, sites=2)", "output": tmp_path / name}
        collect(name, "same-v0", 1, progress=lambda played: both_playing.wait(), **options)
        return (tmp_path / name / "same-v0/data/metadata.json").read_text()

    with ThreadPoolExecutor(2) as pool:
        nearest, energy = pool.map(run, ["nearest", "energy"])
    assert ("nearest on" in nearest, "energy on" in energy) == (True, True)


def test_a_task_means_its_train_split():
    dataset = collect("nearest", "task-v0", 1, scenario="synthetic-v0", episode_hours=2)
    assert dataset.env_spec.kwargs["scenario"] == "synthetic-v0(split='train')"
    assert len(replayed_windows(dataset)) == 1
