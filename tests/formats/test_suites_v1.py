"""Suites and a sweep of 0.1.0 that name what has since changed. Never write these again."""

import shutil
from pathlib import Path

import pytest

from glb_gym import evaluate, load_scenario
from glb_gym.evaluation import load_results
from glb_gym.experiments.sweeps import load_suite, run_sweep

HERE = Path(__file__).parent


def test_the_results_of_an_earlier_ppo_open_but_are_not_reused(tmp_path):
    folder = shutil.copytree(HERE / "sweep-v1-ppo", tmp_path / "sweep")
    saved = {result.agent: result.objective for result in load_results(folder)}
    assert saved == pytest.approx({"energy": 6557.547, "ppo": 4775.018})

    sweep = run_sweep(HERE / "suite-v1-ppo.toml", folder, jobs=1)
    assert (sweep.reused, sweep.ran["run"]) == (0, 2)
    assert sweep.results[1].objective == evaluate("ppo", "synthetic(hours=6, sites=2)").objective
    (earlier,) = folder.glob("superseded/ppo-*.json")
    assert load_results(earlier)[0].objective == saved["ppo"]


def test_the_first_revision_of_world_becomes_the_corrected_one(world):
    with pytest.warns(UserWarning, match="corrected prices are used") as caught:
        suite = load_suite(HERE / "suite-v1-revision.toml")
    assert len(caught) == len(suite.scenarios) == 3
    corrected = load_scenario("world", split="validation")
    for entry in suite.scenarios:
        assert not entry.grid
        assert load_scenario(entry.source, **entry.settings) == corrected
