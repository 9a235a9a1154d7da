"""Released names keep working, and every public name explains itself."""

import dataclasses
import doctest
import importlib
import inspect
import pickle
import pkgutil
import re
from pathlib import Path

import gymnasium as gym
import pytest

import glb_gym
from glb_gym.envs.settings import Settings

LINES = (Path(__file__).parent / "formats" / "released-names.txt").read_text().splitlines()[1:]
RELEASED = [re.fullmatch(r"(.+):(\w+)(?:\((.*)\))?", line).groups("") for line in LINES]
MODULES = [module.name for module in pkgutil.walk_packages(glb_gym.__path__, "glb_gym.")]


def find(module, name):
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize(("module", "name", "arguments"), RELEASED, ids=LINES)
def test_a_released_name_takes_its_released_arguments(module, name, arguments):
    found = find(module, name)
    if arguments:
        assert set(arguments.split(", ")) <= inspect.signature(found).parameters.keys()


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert not doctest.testmod(importlib.import_module(module)).failed


def test_renamed_fields_answer_to_their_released_names():
    from glb_gym.agents.eglb import PACE, STEP_SIZES
    from glb_gym.solvers.resolve import Tuning

    tuning = Tuning(softness=0.2, rounds=3)._replace(thrift=0.3)
    assert (tuning.temperature, tuning.softness, tuning.shrinkage) == (0.2, 0.2, 0.3)
    assert pickle.loads(pickle.dumps(tuning)) == tuning
    assert PACE is STEP_SIZES
    env = gym.make("EquityGLB-v0").unwrapped
    fleet = env.core.scenario.fleet
    again = type(fleet)(fleet.sites, fleet.gateways, fleet.nearest, fleet.models, specs=fleet.specs)
    assert again.parameters is fleet.parameters


@pytest.mark.parametrize(
    "env",
    [
        "glb_gym.envs.single:EquityGLBEnv",
        "glb_gym.envs.vector:EquityGLBVectorEnv",
        "glb_gym.training.vec_env:EquityGLBVecEnv",
    ],
)
def test_every_env_shows_every_option_with_the_same_default(env):
    shown = inspect.signature(find(*env.split(":"))).parameters
    for field in dataclasses.fields(Settings):
        assert shown[field.name].default == field.default
