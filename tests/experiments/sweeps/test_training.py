from importlib.util import find_spec

import pytest
from sweeps import SCENARIO, contents, recipe_entry, suite

from glb_gym import GLBError, evaluate, load_scenario
from glb_gym.experiments.sweeps import load_suite, run_sweep
from glb_gym.experiments.sweeps.plan import plan_suite


@pytest.fixture
def sweep(tmp_path, require):
    require(find_spec("stable_baselines3"), "the train extra is not installed")
    return lambda *agents, **keys: run_sweep(suite(*agents, **keys), tmp_path / "out", jobs=1)


@pytest.mark.slow
def test_a_recipe_trains_once_per_seed_and_its_policies_are_kept(sweep, tmp_path):
    done = sweep(recipe_entry(tmp_path), seeds=[0, 1])
    assert done.ran == {"training": 2, "optimum": 2, "run": 4}
    window = load_scenario(**SCENARIO["settings"]).windows(24)[0]
    direct = [evaluate(str(done.policies["tiny", seed]), window).objective for seed in (0, 1)]
    assert [result.objective for result in done.results[:2]] == direct
    assert direct[0] != direct[1]
    elsewhere = [SCENARIO | {"settings": {"hours": 24}}]
    assert "training" not in sweep(recipe_entry(tmp_path, "renamed"), scenarios=elsewhere).ran


@pytest.mark.slow
def test_a_damaged_policy_and_run_are_made_again(sweep, tmp_path):
    first = sweep(recipe_entry(tmp_path, steps=0))
    for path in (first.policies["tiny", 0], *first.folder.glob("training/*/policy.npz")):
        path.write_bytes(b"PK")
    second = sweep(recipe_entry(tmp_path, steps=0))
    assert second.ran == {"training": 1}
    assert contents(second.results) == contents(first.results)
    file = {"agent": tmp_path / "mine.npz", "label": "file"}
    file["agent"].write_bytes(second.policies["tiny", 0].read_bytes())
    assert sweep(file).results[0].objective == first.results[0].objective
    file["agent"].write_bytes(b"PK")
    assert len(sweep(file).failures) == 2


def test_a_trainings_key_follows_its_settings_and_its_data(tmp_path):
    def key(**settings):
        return plan_suite(load_suite(suite(recipe_entry(tmp_path, **settings)))).tasks[0].key

    data = {"source": "synthetic", "hours": 96, "sites": 3}
    assert key() == key(training=data | {"flexibility": "full"})
    assert len({key(), key(steps=0), key(seed=1), key(training=data | {"seed": 5})}) == 4
    with pytest.raises(GLBError, match=r"agents \(entry 1\).*Did you mean 'steps'"):
        key(step=0)
