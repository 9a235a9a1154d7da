"""Policies, a checkpoint and recipes as release 5d1ef41 had them. Never write these files again.

The small policies have random weights, so that every feature moves their decisions.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pinned import SCENARIOS, play

from glb_gym.agents.learned.agent import SHIPPED_POLICIES
from glb_gym.training.folder import ResumeWarning
from glb_gym.training.recipe import load_recipe
from glb_gym.training.run import train

HERE = Path(__file__).parent
with np.load(HERE / "decisions.npz") as stored:
    DECIDED = dict(stored)
RECIPES = json.loads((HERE / "recipes.json").read_text())


@pytest.mark.parametrize("case", [key for key in DECIDED if not key.endswith("objective")])
def test_a_stored_policy_decides_as_it_did(case):
    name, scenario = case.split("/")
    policy = SHIPPED_POLICIES.get(name, HERE / f"policy-{name}.npz")
    decided, objective = play(policy, SCENARIOS[scenario])
    expected = DECIDED[case]
    np.testing.assert_allclose(decided, expected, rtol=1e-4, atol=1e-5 * np.abs(expected).max())
    assert objective == pytest.approx(DECIDED[f"{case}/objective"], rel=1e-6)


def test_a_checkpoint_of_backpropagation_resumes_to_the_weights_of_the_unbroken_run(tmp_path):
    """It is from update 12 of 18. The optimiser finds no new eigenvectors, which vary, in those."""
    shutil.copy(HERE / "checkpoint-v1-backprop.npz", tmp_path / "checkpoint.npz")
    seen = []
    with pytest.warns(ResumeWarning, match="restored from the checkpoint"):
        train(HERE / "recipe-v2.toml", tmp_path, resume=True, progress=lambda *a: seen.append(a))
    with (
        np.load(tmp_path / "checkpoint.npz") as found,
        np.load(HERE / "checkpoint-v1-backprop-end.npz") as expected,
    ):
        for depth in range(3):
            key = f"network/{depth}"
            np.testing.assert_allclose(found[key], expected[key], atol=2e-5)
        assert [done for done, *_ in seen] == [96 * update for update in range(13, 19)]
        assert seen[-1][2] == pytest.approx(expected["history"][-1, 1], rel=1e-4)


@pytest.mark.filterwarnings("ignore:This recipe states no version")
@pytest.mark.parametrize("case", RECIPES, ids=lambda case: str(case["given"]))
def test_a_recipe_means_what_it_did(case):
    given = {key: HERE / value if key == "path" else value for key, value in case["given"].items()}
    assert load_recipe(**given).model_dump() == case["means"]
