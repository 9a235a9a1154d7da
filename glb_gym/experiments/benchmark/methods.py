"""What a user asks to have scored: tasks, and methods with one agent for each training seed."""

import glob
import os
import re
import runpy
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from glb_gym.agents.registry import name_of, parse_agent
from glb_gym.data.tasks import Task, load_task
from glb_gym.errors import InputError
from glb_gym.experiments.agent_source import AgentSource
from glb_gym.experiments.runner import JobError, execute
from glb_gym.experiments.user_code import fresh_imports
from glb_gym.model import checks

Methods = dict[str, dict[Task, list[AgentSource]]]


def read_methods(agents: Any, tasks: Sequence[Task], shared: Mapping[str, Any]) -> Methods:
    """Return each method's seeds for each task, from what `benchmark` takes as `agents`."""
    methods: Methods = {}
    # Where a changed task has kept its name, that name means the stock one.
    by_name = {task.name: task for task in sorted(tasks, key=lambda task: task.is_stock)}
    by_name |= {task.id: task for task in tasks}
    for name, method in _named(agents).items():
        if isinstance(method, Mapping):
            given = {
                (by_name.get(task) or find_task(task)).id: _seeds(name, seeds, shared)
                for task, seeds in method.items()
            }
            methods[name] = {task: given[task.id] for task in tasks if task.id in given}
            if not methods[name]:
                raise InputError(f"{name!r} has seeds for none of the tasks to be run. Drop it.")
        else:
            methods[name] = dict.fromkeys(tasks, _seeds(name, method, shared))
    return methods


def find_task(task: str | Task) -> Task:
    """Return a task, given itself, a stock task's name, or a user's as `file.py:name`."""
    if isinstance(task, Task):
        return task
    file, _, name = str(task).rpartition(":")
    if not file.endswith(".py"):
        try:
            return load_task(task)
        except InputError as error:
            raise InputError(f"{error} Or name a task of your own as file.py:name.") from None
    with fresh_imports([str(Path(file).resolve().parent)]):
        variables = execute(partial(runpy.run_path, file))
    if isinstance(variables, JobError):
        raise InputError(f"Cannot run {variables.line or file}: {variables}")
    defined = [key for key, value in variables.items() if isinstance(value, Task)]
    if not defined:
        raise InputError(f"{file} defines no task. Add: {name} = Task.from_scenarios(...)")
    return variables[checks.choice(f"task in {file}", name, defined)]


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
