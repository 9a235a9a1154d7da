"""Released names keep working, and every public name explains itself."""

import dataclasses
import doctest
import importlib.util
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import pytest

import glb_gym
from glb_gym.envs.settings import Settings

LINES = (Path(__file__).parent / "formats" / "released-names.txt").read_text().splitlines()[1:]
RELEASED = [re.fullmatch(r"(.+):(\w+)(?:\((.*)\))?", line).groups("") for line in LINES]
MODULES = [module.name for module in pkgutil.walk_packages(glb_gym.__path__, "glb_gym.")]
SITE = runpy.run_path(str(Path(__file__).parent.parent / "docs" / "site" / "build.py"))
REFERENCE = {name: value for page in SITE["reference"]().values() for name, value in page.items()}


def find(module, name):
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize(("module", "name", "arguments"), RELEASED, ids=LINES)
def test_a_released_name_takes_its_released_arguments(module, name, arguments):
    found = find(module, name)
    if arguments:
        assert set(arguments.split(", ")) <= inspect.signature(found).parameters.keys()


def test_the_reference_lists_every_public_function_and_class():
    public = [(module, name) for module, name, _ in RELEASED]
    for module in {"glb_gym", *MODULES} - {"glb_gym.kernels"}:  # Users need no kernel.
        public += [(module, n) for n in getattr(importlib.import_module(module), "__all__", ())]
    found = {f"{module}:{name}": find(module, name) for module, name in public}
    wanted = {k: v for k, v in found.items() if inspect.isclass(v) or inspect.isfunction(v)}
    assert [name for name, value in wanted.items() if value not in REFERENCE.values()] == []


@pytest.mark.parametrize("name", REFERENCE)
def test_a_public_name_has_a_docstring_with_an_example(name):
    value = REFERENCE[name]
    assert doctest.DocTestParser().get_examples(value.__doc__ or ""), "There is no example."
    for attribute, member in vars(value).items() if inspect.isclass(value) else ():
        if inspect.isfunction(member) or isinstance(member, property | classmethod | staticmethod):
            assert attribute.startswith("_") or inspect.getdoc(getattr(value, attribute)), attribute


def has_examples(module):
    source = Path(importlib.util.find_spec(module).origin).read_text("utf-8")
    return re.search(r"^ *>>> ", source, re.MULTILINE)


@pytest.mark.parametrize("module", list(filter(has_examples, ["glb_gym", *MODULES])))
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(importlib.import_module(module))
    assert outcome.attempted and not outcome.failed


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
