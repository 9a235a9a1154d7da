"""Agents by name, and users' agents by file."""

import hashlib
import importlib
import importlib.util
import inspect
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

from glb_gym.agents.baselines import WEIGHTS, Nearest, Random, WeightedSum
from glb_gym.agents.eglb import EGLB
from glb_gym.agents.eglb_plus import EGLBPlus
from glb_gym.agents.feedback import Feedback
from glb_gym.agents.learned.agent import SHIPPED_POLICIES, LearnedAgent
from glb_gym.agents.oracles.mpc import MPC
from glb_gym.agents.oracles.offline import Offline
from glb_gym.data.names import parse_name
from glb_gym.data.provenance import NOT_THE_POLICYS
from glb_gym.envs.settings import Settings
from glb_gym.errors import InputError, unknown

AGENTS: dict[str, Callable[..., Any]] = {
    "nearest": Nearest,
    **{
        name: partial(WeightedSum, energy=energy, carbon=carbon, water=water)
        for name, (energy, carbon, water) in WEIGHTS.items()
    },
    "random": Random,
    "feedback": Feedback,
    "eglb": EGLB,
    "eglb-plus": EGLBPlus,
    **{name: partial(LearnedAgent, file) for name, file in SHIPPED_POLICIES.items()},
    "mpc": MPC,
    "offline": Offline,
}
WRAPPING = ("normalize", "wrap", "wrap_vec")  # What goes between the env and a policy.

_agent_folders: list[str] = []  # Those that were put on sys.path for the helpers in them.


@dataclass
class ConfiguredPolicy:
    """A user's policy, with what `evaluate` needs to score it as it was trained.

    Attributes:
        policy: A Stable-Baselines3 model, a torch module, a function or an agent.
        name: What tables call it.
        options: The env's options, and `env`, `normalize`, `wrap` and `wrap_vec`.
    """

    policy: Any
    name: str
    options: dict[str, Any]


def make_agent(name: str | os.PathLike[str], /, **settings: Any) -> Any:
    """Build an agent, ready for `evaluate`.

    Args:
        name: A built-in agent; a policy from `glb-gym train` (`.npz`); a Stable-Baselines3 model
            (`.zip`, whose code is never run); or `file.py:name` or `module:name`. That name may be
            a class, a function that builds an agent, a function of the observation, or a ready
            model. Settings may follow in brackets: `"mpc(horizon=12)"`.
        **settings: The agent's own. One that is not built in also takes the env's options, and
            `env`, `normalize`, `wrap` and `wrap_vec`, as `evaluate` does.

    Returns:
        The agent, or a `ConfiguredPolicy` for a `.zip` file or where there are such options.

    >>> make_agent("eglb(mirror=entropic)", learning_rate=1e-5).name
    'eglb(mirror=entropic, learning_rate=1e-05)'
    """
    name, written = parse_agent(os.fspath(name) if isinstance(name, os.PathLike) else name)
    settings = written | settings
    factory = find_agent(name)
    signature = inspect.signature(factory)
    ours = name in AGENTS or name.endswith(".npz")
    scoring = [] if ours else _scoring_options(signature)
    options = {key: value for key, value in settings.items() if key in scoring}
    arguments = {key: value for key, value in settings.items() if key not in scoring}
    try:
        signature.bind(**arguments)
    except TypeError as error:
        for key in sorted(arguments.keys() - signature.parameters.keys()):
            known = [*signature.parameters, *scoring]
            raise InputError(unknown(f"setting of {name}", key, known)) from None
        raise InputError(f"{name} is {error}. Write it as {name}(setting=value).") from None
    agent = factory(**arguments)
    if ours:
        agent.name = _labelled(name, settings)
    elif options or name.endswith(".zip"):
        label = _labelled(name if name.endswith(".zip") else name_of(agent), options)
        return ConfiguredPolicy(agent, label, _checked(options))
    return agent


def name_of(agent: Any) -> str:
    """Return what tables call an agent: its `name`, or else that of its function or class."""
    if isinstance(agent, partial):
        agent = agent.func
    if inspect.ismethod(agent) and agent.__name__ == "predict":
        agent = agent.__self__
    default = agent.__name__ if inspect.isroutine(agent) else type(agent).__name__
    return str(getattr(agent, "name", default))


def parse_agent(text: str) -> tuple[str, dict[str, Any]]:
    """Split `name(key=value, ...)`. Values are Python literals, or else plain text."""
    if not isinstance(text, str):
        raise InputError(f"An agent's name must be text, not {text!r}.")
    return parse_name(text)


def find_agent(name: str) -> Callable[..., Any]:
    """Return the class or function that builds an agent from its settings."""
    if name in AGENTS:
        return AGENTS[name]
    if name.endswith(".npz"):
        return partial(LearnedAgent, name)
    if name.endswith(".zip"):
        return partial(_load_model, Path(name))
    if not name.rpartition(":")[0]:
        raise InputError(
            unknown("agent", name, AGENTS)
            + " Name your own as file.py:Class, or a policy as file.npz or file.zip."
        )
    found = _find(name, "class")
    if inspect.isclass(found):
        return found
    if any(hasattr(found, method) for method in ("act", "predict", "forward")):
        return lambda: found
    return _policy_factory(found) if _takes_observation(found) else found


def resolve_wrapper(keyword: str, wrap: Any) -> Any:
    """Return a function that wraps an env, given itself or its name. None and False stay."""
    if isinstance(wrap, str) and wrap.rpartition(":")[0]:
        return _find(wrap, "function")
    if wrap is None or wrap is False or callable(wrap):
        return wrap
    raise InputError(
        f"{keyword} takes a function that wraps an env, or its name as file.py:function, not "
        f"{wrap!r:.60}."
    )


def _labelled(name: str, settings: dict[str, Any]) -> str:
    def shown(value: Any) -> Any:
        """Keep memory addresses out of a name."""
        return name_of(value) if " at 0x" in str(value) else value

    listed = ", ".join(f"{key}={shown(value)}" for key, value in settings.items())
    return f"{name}({listed})" if settings else name


def _scoring_options(factory: inspect.Signature) -> list[str]:
    """Return the options that are for `evaluate`, since the factory does not take them."""
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in factory.parameters.values()):
        return []
    env_options = [field.name for field in fields(Settings) if field.name not in NOT_THE_POLICYS]
    return [key for key in ("env", *WRAPPING, *env_options) if key not in factory.parameters]


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Read the files that options name, so that a mistake shows before any run."""
    Settings(**{key: value for key, value in options.items() if key not in ("env", *WRAPPING)})
    read: dict[str, Any] = {
        key: resolve_wrapper(key, options[key]) for key in ("wrap", "wrap_vec") if key in options
    }
    if isinstance(options.get("normalize"), str | os.PathLike):
        from glb_gym.agents.sb3 import load_normalizer

        read["normalize"] = load_normalizer(options["normalize"])
    return {key: value for key, value in (options | read).items() if value is not None}


def _load_model(path: Path) -> Any:
    from glb_gym.agents.sb3 import load_model

    return load_model(path)


def _takes_observation(function: Callable[..., Any]) -> bool:
    """Tell a policy from a function that builds one, by its first parameter.

    A builder's settings have defaults, or are given by name. One that is required might be either,
    so `_policy_factory` decides when it sees the settings.
    """
    parameters = list(inspect.signature(function).parameters.values())
    if not parameters or parameters[0].default is not inspect.Parameter.empty:
        return False
    return parameters[0].kind <= inspect.Parameter.POSITIONAL_OR_KEYWORD


def _policy_factory(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return a builder that calls `function` if its first parameter is set, or else hands it on."""
    signature = inspect.signature(function)
    first, *rest = signature.parameters.values()

    def build(**settings: Any) -> Any:
        if first.name in settings:
            return function(**settings)
        if first.annotation in (str, int, float, Path) or first.name in ("path", "file", "seed"):
            name = name_of(function)
            raise InputError(f"{name} is missing {first.name!r}. Write {name}({first.name}=value).")
        return partial(function, **settings) if settings else function

    by_name = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        if parameter.kind is not parameter.VAR_KEYWORD
        else parameter
        for parameter in (first.replace(default=None), *rest)
        if parameter.kind is not parameter.VAR_POSITIONAL
    ]
    build.__signature__ = signature.replace(parameters=by_name)  # type: ignore[attr-defined]
    return build


def _find(name: str, kind: str) -> Any:
    """Return what `file.py:name` or `module:name` names."""
    where, _, attribute = name.rpartition(":")
    module = _import_file(Path(where)) if where.endswith(".py") else _import_module(where)
    found = getattr(module, attribute, None)
    if not (callable(found) or hasattr(found, "act") or hasattr(found, "predict")):
        defined = [
            k for k, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        raise InputError(unknown(f"{kind} in {where}", attribute, defined))
    return found


def _allow_helpers(folder: Path) -> None:
    """Let a file import the modules beside it, and not namesakes beside another agent's file."""
    for other in _agent_folders:
        if other in sys.path:
            sys.path.remove(other)
    others = [Path(other) for other in _agent_folders if other != str(folder)]
    beside = {path.name.removesuffix(".py") for path in folder.iterdir()}
    for name in [name for name in sys.modules if name.partition(".")[0] in beside]:
        top, file = name.partition(".")[0], getattr(sys.modules[name], "__file__", None) or ""
        places = [place for other in others for place in (other / top, other / f"{top}.py")]
        if top != "glb_gym" and any(map(Path(file).is_relative_to, places)):
            del sys.modules[name]
    _agent_folders[:] = map(str, others)
    if str(folder) not in sys.path:
        _agent_folders.insert(0, str(folder))
    sys.path += _agent_folders  # Last, so that no file there can hide an installed package.
    importlib.invalidate_caches()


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
    _allow_helpers(path.resolve().parent)
    name = f"_glb_gym_agent_{hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:  # Compiled from source, since cached bytecode can miss an edit within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except Exception as error:
        raise InputError(f"{path} failed on import: {type(error).__name__}: {error}") from error
    return module
