"""What a user asks to have scored: methods, each with one agent for each training seed."""

import copy
import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from glb_gym.agents.registry import ConfiguredPolicy, make_agent, name_of, parse_agent
from glb_gym.data.tasks import Task, load_task
from glb_gym.errors import InputError
from glb_gym.evaluation.origin import inherits


@dataclass(frozen=True, eq=False)
class Member:
    """One training seed of a method.

    Attributes:
        source: What `evaluate` takes as an agent.
        own: Its own settings, such as its normaliser.
        shared: The settings of `evaluate` for every method. Its own come first.
    """

    source: Any
    own: Mapping[str, Any]
    shared: Mapping[str, Any]

    def agent(self, name: str) -> ConfiguredPolicy:
        """Return the agent for one window. It must carry nothing over from another."""
        policy, options = self._built
        owner = getattr(policy, "__self__", policy)  # As of `model.predict`.
        forgets = (
            hasattr(policy, "reset")
            or inherits(owner, "stable_baselines3", "BaseAlgorithm")
            or inherits(owner, "torch", "Module")
        )
        if not forgets:
            with suppress(Exception):  # One that cannot be copied plays as it is.
                policy = copy.deepcopy(policy)
        return ConfiguredPolicy(policy, name, options)

    def is_named(self, name: str) -> bool:
        """Tell whether this is what `make_agent` builds from a name."""
        return isinstance(self.source, str) and (self.source, self.own) == parse_agent(name)

    @cached_property
    def _built(self) -> tuple[Any, dict[str, Any]]:
        agent, own = self.source, self.own
        if isinstance(agent, str):
            agent, own = make_agent(agent, **own), {}
        if isinstance(agent, ConfiguredPolicy):
            agent, own = agent.policy, {**agent.options, **own}
        return agent, {**self.shared, **own}

    def __reduce__(self) -> tuple[Any, ...]:
        return Member, (self.source, self.own, self.shared)  # A worker reads the files itself.


Methods = dict[str, dict[Task, list[Member]]]


def read_methods(agents: Any, tasks: Sequence[Task], shared: Mapping[str, Any]) -> Methods:
    """Return each method's members for each task, from what `benchmark` takes as `agents`."""
    methods: Methods = {}
    for name, method in _named(agents).items():
        if isinstance(method, Mapping):
            own = {load_task(task): _members(name, one, shared) for task, one in method.items()}
            methods[name] = {task: own[task] for task in tasks if task in own}
            if not methods[name]:
                raise InputError(f"{name!r} has seeds for none of the tasks to be run. Drop it.")
        else:
            methods[name] = dict.fromkeys(tasks, _members(name, method, shared))
    return methods


def _named(agents: Any) -> dict[str, Any]:
    if isinstance(agents, Mapping):
        return {str(name): method for name, method in agents.items()}
    named = {}
    for agent in agents if isinstance(agents, list | tuple) else [agents]:
        name = os.fspath(agent) if isinstance(agent, str | os.PathLike) else name_of(agent)
        if name in named:
            raise InputError(
                f"Two agents are called {name!r}. Name each, or list them as the seeds of one "
                'method: benchmark({"mine": [seed0, seed1]}).'
            )
        named[name] = agent
    return named


def _members(name: str, method: Any, shared: Mapping[str, Any]) -> list[Member]:
    is_agent = callable(method) or hasattr(method, "act") or hasattr(method, "predict")
    single = is_agent or _is_pair(method) or isinstance(method, str)
    members = []
    for entry in [method] if single or not isinstance(method, Iterable) else method:
        source, own = entry if _is_pair(entry) else (entry, {})
        if isinstance(source, str | os.PathLike):
            members += [Member(*found, shared) for found in _matches(os.fspath(source), own)]
        else:
            members.append(Member(source, own, shared))
    if not members:
        raise InputError(f"{name!r} has no seeds. Give it at least one agent.")
    return members


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _matches(text: str, own: Mapping[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Return an agent's name and settings, for each file if its path has a `*`.

    A `*` in a setting stands for the same text, which gives each model its own normaliser.
    """
    name, written = parse_agent(text)
    settings = {**written, **own}
    if "*" not in name:
        return [(name, settings)]
    pattern, attribute = re.split(r"(?<=\.py)(?=:)", name) if ".py:" in name else (name, "")
    parts = os.path.normpath(os.path.expanduser(pattern)).split("*")  # noqa: PTH111
    matches = []
    for file in sorted(glob.glob("*".join(map(glob.escape, parts)))):  # noqa: PTH207
        stars = re.fullmatch("(.*)".join(map(re.escape, parts)), file, re.IGNORECASE)
        assert stars is not None
        filled = {key: _filled(value, stars.groups()) for key, value in settings.items()}
        matches.append((file + attribute, filled))
    if not matches:
        raise InputError(f"No file matches {pattern}. Check the path.")
    return matches


def _filled(setting: Any, stars: Sequence[str]) -> Any:
    if isinstance(setting, str | os.PathLike):
        for text in stars:
            setting = os.fspath(setting).replace("*", text, 1)
    return setting
