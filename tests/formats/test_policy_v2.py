"""Policies, a checkpoint and recipes as release 5d1ef41 had them. Never write these files again.

The small policies have random weights, so that every feature moves their decisions.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pinned import SCENARIOS, play

from glb_gym.archive import read_archive
from glb_gym.training.backprop.trainer import BackpropTrainer
from glb_gym.training.folder import FORMAT, ResumeWarning
from glb_gym.training.recipe import load_recipe
from glb_gym.training.run import train

HERE = Path(__file__).parent
with np.load(HERE / "decisions.npz") as stored:
    DECIDED = dict(stored)
RETRAINED = ("learned/", "ppo-plain/")  # Since then. The small ones stand for their kinds.
CASES = [key for key in DECIDED if not key.endswith("objective") and not key.startswith(RETRAINED)]
RECIPES = json.loads((HERE / "recipes.json").read_text())


@pytest.mark.parametrize("case", CASES)
def test_a_stored_policy_decides_as_it_did(case):
    name, scenario = case.split("/")
    policy = HERE / f"policy-{'v1-ppo' if name == 'ppo' else name}.npz"
    decided, objective = play(policy, SCENARIOS[scenario])
    expected = DECIDED[case]
    np.testing.assert_allclose(decided, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())
    assert objective == pytest.approx(DECIDED[f"{case}/objective"], rel=1e-6)


def test_a_checkpoint_of_backpropagation_takes_the_update_that_it_would_have():
    """Only the next one can be pinned: a change in one weight's last bit upsets those after it."""
    recipe = load_recipe(HERE / "recipe-v2.toml")
    trainer = BackpropTrainer(recipe, recipe.scenarios()[0])
    header, arrays = read_archive(HERE / "checkpoint-v1-backprop.npz", FORMAT, 1)
    trainer.restore(header["learner"], arrays)
    trainer.learn()
    with np.load(HERE / "checkpoint-v1-backprop-next.npz") as pinned:
        expected, found = pinned["network/0"], trainer.state()[1]["network/0"]
    assert np.linalg.norm(found - expected) < 0.1 * np.linalg.norm(arrays["network/0"] - expected)


def test_a_checkpoint_of_backpropagation_resumes_to_the_end_of_the_unbroken_run(tmp_path):
    """It is from update 12 of 18."""
    shutil.copy(HERE / "checkpoint-v1-backprop.npz", tmp_path / "checkpoint.npz")
    seen = []
    with pytest.warns(ResumeWarning, match="restored from the checkpoint"):
        train(HERE / "recipe-v2.toml", tmp_path, resume=True, progress=lambda *a: seen.append(a))
    assert [done for done, *_ in seen] == [96 * update for update in range(13, 19)]
    with np.load(HERE / "checkpoint-v1-backprop-end.npz") as expected:
        assert seen[-1][2] == pytest.approx(expected["history"][-1, 1], rel=0.1)


@pytest.mark.filterwarnings("ignore:This recipe is of version 1")
@pytest.mark.parametrize("case", RECIPES, ids=lambda case: str(case["given"]))
def test_a_recipe_means_what_it_did(case):
    given = {key: HERE / value if key == "path" else value for key, value in case["given"].items()}
    means = dict(case["means"])
    recipe = load_recipe(**given | {"version": means.pop("version")})
    assert recipe.model_dump(include=set(means)) == means
