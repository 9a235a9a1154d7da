import json

import gymnasium as gym
import numpy as np
import pytest

from glb_gym import Scenario, llama2, load_scenario
from glb_gym.data.provenance import fingerprint, overlaps
from glb_gym.errors import DataError, InputError, ScenarioError


def test_any_scenario_keyword_overrides_the_dataset():
    scenario = load_scenario(hours=5, sites=3, mu_carbon=7, models=llama2(10), name="mine")
    assert (scenario.steps, len(scenario.sites), len(scenario.models)) == (5, 3, 3)
    assert (scenario.mu_carbon, scenario.name) == (7, "mine")


def test_overrides_are_checked_together():
    with pytest.raises(ScenarioError, match="unserved_price"):
        load_scenario(capacity=0.1)
    assert load_scenario(capacity=0.1, unserved_price=900).capacity.max() == 0.1


def test_shorter_steps_keep_the_horizon():
    hourly, short = load_scenario(hours=3), load_scenario(hours=3, step_minutes=15)
    assert (short.hours, short.steps) == (3, 12)
    np.testing.assert_array_equal(short.price[::4], hourly.price)


def test_partial_flexibility_shows_in_the_name_and_full_undoes_it():
    partial = load_scenario(flexibility="partial")
    assert partial.name == "synthetic, partial"
    assert load_scenario(partial) is partial
    assert load_scenario(partial, flexibility="partial").name == "synthetic, partial"
    full = load_scenario(partial, flexibility="full")
    assert (full, full.name) == (load_scenario(), "synthetic")


def test_a_scenario_is_returned_with_overrides():
    scenario = Scenario(price=[[1.0]], carbon=1, water=1, demand=[[0.5]])
    assert (load_scenario(scenario, mu_water=2).mu_water, scenario.mu_water) == (2, 60)
    with pytest.raises(InputError, match="no partial flexibility"):
        load_scenario(scenario, flexibility="partial")


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("papre", {}, "Did you mean 'paper'"),
        ("", {}, "Unknown dataset"),
        ("nowhere.toml", {}, "Cannot read the fleet file nowhere.toml"),
        (3, {}, "not as int"),
        ("synthetic", {"hour": 3}, "Did you mean 'hours'"),
        ("synthetic", {"split": "test"}, "'split' is for world and cloud, not for synthetic"),
        ("paper", {"hours": 3}, "'hours' is for synthetic, not for paper"),
        ("world", {"split": "valid"}, "Did you mean 'validation'"),
        ("world(train)", {}, "name=value"),
        ("world(split=train", {}, "name=value"),
        ("world(split=train)", {"split": "test"}, "Keep one"),
        ("world(split=train, split=test)", {}, "twice"),
        ("synthetic(hour=3)", {}, "Did you mean 'hours'"),
        ("synthetic", {"flexibility": "half"}, "Choose from: full, partial"),
        ("synthetic", {"flexibility": "full", "allowed": np.eye(10)}, "only one"),
    ],
)
def test_mistakes_are_explained(source, options, message):
    with pytest.raises(InputError, match=message):
        load_scenario(source, **options)


@pytest.mark.parametrize("name", ["paper", "world"])
def test_missing_data_names_the_command_that_gets_it(name, tmp_path, monkeypatch):
    monkeypatch.setenv("GLB_GYM_DATA", str(tmp_path))
    with pytest.raises(DataError, match=f"glb-gym data fetch {name}"):
        load_scenario(name)
    assert not list(tmp_path.iterdir())


def test_a_name_may_carry_options():
    named = load_scenario("synthetic(hours=5, flexibility=partial, right_sizing=false)", seed=2)
    assert named == load_scenario(hours=5, flexibility="partial", seed=2)


def test_an_env_named_with_a_split_plays_it_and_its_spec_fits_json(world):
    env = gym.make("EquityGLB-v0", scenario="world(split=validation)")
    text = env.spec.to_json()
    assert json.loads(text)["kwargs"] == {"scenario": "world(split=validation)"}
    assert gym.make(type(env.spec).from_json(text)).unwrapped.scenario == world


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("name", ["world", "world(seed=1)", "steep-v0"])
def test_an_env_named_with_no_split_plays_the_train_split(make, name, world):
    assert make("EquityGLB-v0", scenario=name).unwrapped.scenario.start.year == 2021


def test_the_default_env_plays_no_hour_that_is_scored():
    marks = fingerprint(gym.make("EquityGLB-v0").unwrapped.scenario)
    splits = {s: load_scenario("synthetic-v0", split=s) for s in ("train", "validation", "test")}
    met = [name for name, hours in splits.items() if overlaps(marks, hours)]
    assert met == ["train"] and not overlaps(marks, load_scenario("synthetic"))
