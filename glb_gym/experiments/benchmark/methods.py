"""What a user asks to have scored: methods, each with one agent for each training seed."""

import glob
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from glb_gym.agents.registry import name_of, parse_agent
from glb_gym.data.tasks import TASKS, Task, load_task
from glb_gym.errors import InputError
from glb_gym.experiments.agent_source import AgentSource

Methods = dict[str, dict[Task, list[AgentSource]]]


def read_methods(agents: Any, tasks: Sequence[Task], shared: Mapping[str, Any]) -> Methods:
    """Return each method's seeds for each task, from what `benchmark` takes as `agents`."""
    methods: Methods = {}
    for name, method in _named(agents).items():
        if isinstance(method, Mapping):
            given = {
                stock_task(task): _seeds(name, seeds, shared) for task, seeds in method.items()
            }
            methods[name] = {task: given[task] for task in tasks if task in given}
            if not methods[name]:
                raise InputError(f"{name!r} has seeds for none of the tasks to be run. Drop it.")
        else:
            methods[name] = dict.fromkeys(tasks, _seeds(name, method, shared))
    return methods


def stock_task(task: str | Task) -> Task:
    """Return the benchmark's task of a name. A `Task` must be one of them itself."""
    if isinstance(task, Task) and task not in TASKS.values():
        raise InputError(
            f"This {task.id} is not the benchmark's own task, so the stored optima and baselines "
            "do not hold for it. Give a task's name, or score your own windows in a sweep."
        )
    return task if isinstance(task, Task) else load_task(task)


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


def _seeds(name: str, method: Any, shared: Mapping[str, Any]) -> list[AgentSource]:
    is_agent = callable(method) or hasattr(method, "act") or hasattr(method, "predict")
    single = is_agent or _is_pair(method) or isinstance(method, str)
    seeds = []
    for entry in [method] if single or not isinstance(method, Iterable) else method:
        source, settings = entry if _is_pair(entry) else (entry, {})
        if isinstance(source, str | os.PathLike):
            seeds += [
                AgentSource(*found, shared) for found in _matches(os.fspath(source), settings)
            ]
        else:
            seeds.append(AgentSource(source, settings, shared))
    if not seeds:
        raise InputError(f"{name!r} has no seeds. Give it at least one agent.")
    return seeds


def _is_pair(entry: Any) -> bool:
    return isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Mapping)


def _matches(text: str, given: Mapping[str, Any]) -> list[tuple[str, dict[str, Any]]]:
    """Return an agent's name and settings, for each file if its path has a `*`.

    A `*` in a setting stands for the same text, which gives each model its own normaliser.
    """
    name, written = parse_agent(text)
    settings = {**written, **given}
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
