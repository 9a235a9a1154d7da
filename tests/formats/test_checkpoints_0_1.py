"""Recipes, and their checkpoints after 96 of 192 steps, as release 807f673 wrote them."""

import shutil
import warnings
from pathlib import Path

import pytest

from glb_gym import load_scenario
from glb_gym.training.folder import RunFolder
from glb_gym.training.recipe import load_recipe
from glb_gym.training.run import train

HERE = Path(__file__).parent


def resume(name, folder):
    """Return the validation gaps of the whole run, and the text of the warnings."""
    shutil.copy(HERE / f"checkpoint-0.1-{name}.npz", folder / "checkpoint.npz")
    before = RunFolder(folder).read()[0]["history"]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        train(HERE / f"recipe-0.1-{name}.toml", folder, resume=True)
    history = RunFolder(folder).read()[0]["history"]
    assert history[:2] == before and history[2][0] == 192
    return [gap for _, gap in history], " ".join(str(warning.message) for warning in said)


def test_a_guided_run_ends_where_that_release_ended_it(tmp_path):
    gaps, said = resume("guided", tmp_path)
    assert gaps[-1] == pytest.approx(0.032898, rel=0.01)
    assert "data differed" not in said


def test_a_run_on_the_first_variety_goes_on_with_the_present_one(tmp_path):
    assert "variety drew other fleets" in resume("variety", tmp_path)[1]


def test_a_run_on_the_first_revision_of_world_goes_on_with_the_right_prices(tmp_path, world):
    said = resume("revision", tmp_path)[1]
    assert "Revision 1 of world is gone" in said and "data differed" in said
    with pytest.warns(UserWarning, match="Revision 1"):
        (training,), _ = load_recipe(HERE / "recipe-0.1-revision.toml").scenarios()
    assert training == load_scenario("world", split="train")
