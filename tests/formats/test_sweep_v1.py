"""A recipe, a suite and its sweep's folder as version 1 wrote them. Never write these again."""

import shutil
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

from glb_gym import Impact, evaluate, load_scenario
from glb_gym.evaluation import load_results
from glb_gym.evaluation.report import render_report
from glb_gym.experiments.sweeps import load_suite, run_sweep
from glb_gym.training.recipe import load_recipe

HERE = Path(__file__).parent
LABELS = ["energy", "eGLB at 1e-05", "random", "own", "trained"]
OBJECTIVES = dict(zip(LABELS, [14_484, 14_484, 6_139, 12_555, 14_484], strict=True))
"""The means that the sweep printed when it was saved."""


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(HERE / "sweep-v1", tmp_path / "sweep")


def mean_objectives(results):
    return {a: sum(r.objective for r in results if r.agent == a) / 2 for a in LABELS}


def test_the_recipe_keeps_every_setting():
    written = tomllib.loads((HERE / "recipe-v1.toml").read_text())
    recipe = load_recipe(HERE / "recipe-v1.toml")
    for key in written.keys() - {"version", "training", "validation"}:
        assert getattr(recipe, key) == written[key], key
    (training,), (validation,) = recipe.scenarios()
    assert training == load_scenario(hours=48, sites=2, seed=1)
    assert validation == load_scenario(hours=12, sites=2, seed=2)


def test_the_suite_keeps_every_setting():
    written = tomllib.loads((HERE / "suite-v1.toml").read_text())
    assert load_suite(HERE / "suite-v1.toml").model_dump(exclude_unset=True) == written


@pytest.mark.parametrize("finished", [True, False])
def test_the_folders_results_load_and_make_a_report(folder, finished):
    if not finished:
        (folder / "results.json").unlink()
    results = load_results(folder)
    assert len(results) == 10
    assert mean_objectives(results) == pytest.approx(OBJECTIVES, abs=0.5)
    assert {r.tags["seed"] for r in results if r.agent == "random"} == {4}
    if finished:
        page = render_report(results)
        assert all(label in page for label in LABELS)


def test_the_folders_policy_acts_as_it_did():
    (policy,) = HERE.glob("sweep-v1/policies/*.npz")
    saved = next(r for r in load_results(HERE / "sweep-v1") if r.agent == "trained")
    scenario = load_scenario(hours=12, sites=2, mu_carbon=500, water_impact=Impact(exponent=2))
    assert evaluate(str(policy), scenario.window(0, 6)).objective == pytest.approx(saved.objective)


@pytest.mark.slow
def test_a_sweep_in_the_folder_repeats_its_scores_and_loses_no_output(folder, require):
    require(find_spec("stable_baselines3"), "the train extra is not installed")

    def outputs():
        return {path.read_bytes() for path in folder.glob("*/**/*") if path.is_file()}

    before = outputs()
    sweep = run_sweep(HERE / "suite-v1.toml", folder, jobs=1)
    assert not sweep.failures
    assert mean_objectives(sweep.results) == pytest.approx(OBJECTIVES, abs=0.5)
    assert len(load_results(folder)) == 10
    assert before <= outputs()
    earlier = [load_results(path)[0] for path in folder.glob("superseded/*.json")]
    assert mean_objectives(earlier) == pytest.approx(OBJECTIVES, abs=0.5)
