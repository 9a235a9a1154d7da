"""Policies and a checkpoint as version 1 wrote them. Never write these files again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from glb_gym import Scenario, evaluate
from glb_gym.archive import read_archive
from glb_gym.training.recipe import load_recipe
from glb_gym.training.run import train

HERE = Path(__file__).parent
WAVES = np.sin(np.arange(200)[:, None] * [0.26, 0.11, 0.37] + [0, 2, 4]).round(3)
FLEET = Scenario(
    price=[50, 80, 120] + 40 * WAVES,
    carbon=[0.5, 0.3, 0.2] + 0.1 * WAVES[:, ::-1],
    water=[2, 5, 3] - WAVES,
    demand=0.6 + 0.2 * WAVES,
    name="synthetic waves",
)
RECIPE = load_recipe(
    version=1, steps=192, checkpoints=2, hidden=[4], envs=8, rollout=6, episode_hours=10
)
SAVED = {"allocation": 136199.099, "shared": 192892.801, "guided": 120725.795}
"""What each policy scored when it was saved."""


@pytest.mark.parametrize("kind", SAVED)
def test_a_saved_policy_acts_as_it_did(kind):
    result = evaluate(str(HERE / f"policy-v1-{kind}.npz"), FLEET)
    assert result.objective == pytest.approx(SAVED[kind], rel=1e-6)


def test_a_saved_checkpoint_resumes(tmp_path):
    shutil.copy(HERE / "checkpoint-v1.npz", tmp_path / "checkpoint.npz")
    shutil.copy(HERE / "policy-v1-shared.npz", tmp_path / "policy.npz")
    seen = []
    train(
        RECIPE,
        tmp_path,
        resume=True,
        scenarios=([FLEET], [FLEET]),
        progress=lambda done, *_: seen.append(done),
    )
    assert seen == [144, 192]
    header, _ = read_archive(tmp_path / "checkpoint.npz", "glb-gym checkpoint", 2)
    assert [steps for steps, _ in header["history"]] == [0, 96, 192]
