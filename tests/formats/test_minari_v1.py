"""Datasets that glb-gym 0.1.0 collected on synthetic data still open, and replay their rewards.

They name the modules that build their envs. The fleet files' folder was renamed to /fleets.
"""

import shutil
from pathlib import Path

import minari
import pytest

from glb_gym.errors import InputError
from glb_gym.evaluation import ScoringWarning

HERE = Path(__file__).parent

pytestmark = pytest.mark.filterwarnings("error::glb_gym.evaluation.ScoringWarning")


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    folder = shutil.copytree(HERE / "minari-v1", tmp_path / "datasets")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(folder))


@pytest.mark.parametrize(
    ("name", "options", "last_reward"),
    [
        ("eglb-v0", {}, -2.80895425),
        ("fleet-v0", {"scenario": HERE / "fleet-v1.toml"}, -0.48790907),
        ("permits-v0", {"scenario": HERE / "minari-v1/permits.toml"}, -8.68),
    ],
)
def test_the_recovered_env_repeats_the_episode(name, options, last_reward):
    dataset = minari.load_dataset(name)
    env, episode = dataset.recover_environment(**options), dataset[0]
    (record,) = dataset.storage.get_episode_metadata([0])
    assert env.reset(seed=record["seed"])[0] == pytest.approx(episode.observations[0])
    steps = [env.step(action) for action in episode.actions]
    assert [step[1] for step in steps] == pytest.approx(episode.rewards)
    assert steps[-1][0] == pytest.approx(episode.observations[-1])
    assert steps[-1][1:3] == (pytest.approx(last_reward), True)


def test_a_fleet_file_that_has_moved_is_asked_for():
    with pytest.raises(InputError, match="Say where it is now"):
        minari.load_dataset("fleet-v0").recover_environment()


def test_a_fleet_with_other_prices_is_still_noticed(tmp_path):
    text = (HERE / "minari-v1/permits.toml").read_text("utf-8")
    (tmp_path / "fleet.toml").write_text(text.replace("price = 20", "price = 25"), "utf-8")
    with pytest.warns(ScoringWarning, match="other rewards"):
        minari.load_dataset("permits-v0").recover_environment(scenario=tmp_path / "fleet.toml")
