"""Agents by name, and users' agents by file."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from glb_gym.agents.baselines import WEIGHTS, Nearest, Random, WeightedSum
from glb_gym.agents.eglb import EGLB
from glb_gym.agents.eglb_plus import EGLBPlus
from glb_gym.agents.learned.agent import SHIPPED, LearnedAgent
from glb_gym.agents.oracles.mpc import MPC
from glb_gym.agents.oracles.offline import Offline
from glb_gym.data.names import parse_name
from glb_gym.errors import InputError, unknown

AGENTS: dict[str, Callable[..., Any]] = {
    "nearest": Nearest,
    **{
        name: partial(WeightedSum, energy=energy, carbon=carbon, water=water)
        for name, (energy, carbon, water) in WEIGHTS.items()
    },
    "random": Random,
    "eglb": EGLB,
    "eglb-plus": EGLBPlus,
    "ppo": partial(LearnedAgent, SHIPPED),
    "mpc": MPC,
    "offline": Offline,
}


def make_agent(name: str, /, **settings: Any) -> Any:
    """Build an agent.

    `name` is a built-in agent, a policy file ending in `.npz`, `file.py:Class` or `module:Class`.
    Settings may also follow it in brackets, as in `eglb(learning_rate=1e-5, mirror=entropic)`.
    """
    name, written = parse_agent(name)
    settings = written | settings
    factory = find_agent(name)
    signature = inspect.signature(factory)
    try:
        signature.bind(**settings)
    except TypeError as error:
        for key in sorted(settings.keys() - signature.parameters.keys()):
            raise InputError(unknown(f"setting of {name}", key, signature.parameters)) from None
        raise InputError(f"{name} is {error}. Write it as {name}(setting=value).") from None
    agent = factory(**settings)
    if name in AGENTS or name.endswith(".npz"):
        listed = ", ".join(f"{key}={value}" for key, value in settings.items())
        agent.name = f"{name}({listed})" if settings else name
    return agent


def parse_agent(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name(key=value, ...)`. Values are Python literals, or else plain text."""
    if not isinstance(text, str):
        raise InputError(f"An agent's name must be text, not {text!r}.")
    return parse_name(text)


def find_agent(name: str) -> Callable[..., Any]:
    """Return the class or function that builds an agent."""
    if name in AGENTS:
        return AGENTS[name]
    if name.endswith(".npz"):
        return partial(LearnedAgent, name)
    where, _, attribute = name.rpartition(":")
    if not where:
        raise InputError(
            unknown("agent", name, AGENTS)
            + " Name your own as file.py:Class, or a policy as file.npz."
        )
    module = _import_file(Path(where)) if where.endswith(".py") else _import_module(where)
    if not callable(getattr(module, attribute, None)):
        own = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(unknown(f"class in {where}", attribute, own))
    return getattr(module, attribute)


def _import_module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except (ImportError, TypeError) as error:
        raise InputError(
            f"Cannot import {name}: {error}. Install it, or give a .py file."
        ) from error


def _import_file(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"There is no agent file {path}. Check the path.")
    name = f"_glb_gym_agent_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:  # Compiled from source, since cached bytecode can miss an edit within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path} failed on import: {type(error).__name__}: {error}") from error
    return module
