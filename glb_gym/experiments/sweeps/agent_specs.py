"""A suite's agents, one for each grid point and seed, packed to travel."""

import dataclasses
import inspect
import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from glb_gym.agents.oracles.mpc import MPC
from glb_gym.agents.registry import AGENTS, find_agent, make_agent, parse_agent
from glb_gym.errors import InputError
from glb_gym.experiments.sweeps.fingerprints import digest, imports_of, module_fingerprints
from glb_gym.experiments.sweeps.jobs import POLICY_FILE, Payload
from glb_gym.experiments.sweeps.suite import AgentEntry, Suite


class AgentSpec(NamedTuple):
    """One agent with one seed."""

    label: str
    seed: int | None
    """None if it draws nothing at random."""
    payload: Payload
    settings: dict[str, Any]
    identity: dict[str, Any]
    """All that tells it from another agent, with files and data by their digests."""
    recipe: Any = None
    data: Any = None
    """The recipe's training and validation scenarios."""

    @property
    def tags(self) -> dict[str, Any]:
        """The columns that it adds to its results."""
        settings = {f"agent.{k}": plain(v) for k, v in self.settings.items() if k != "seed"}
        return settings if self.seed is None else {"seed": self.seed} | settings


def agent_specs(
    suite: Suite, entry: AgentEntry, point: dict[str, Any], data: dict[str, Any]
) -> list[AgentSpec]:
    """Return one grid point's specs. `data` shares equal training data among specs."""
    if entry.recipe is not None:
        return _recipe_specs(suite, entry, point, data)
    name, written = parse_agent(str(entry.agent))
    settings = written | entry.settings | point
    label = labelled(entry.label, name, point if entry.label else settings, settings)
    payload = _pack(suite, name, settings, entry.files)
    seeds: list[Any] = [settings.get("seed")]
    if "seed" not in settings and _is_random(suite, name, settings):
        seeds = entry.seeds or suite.seeds
    elif entry.seeds:
        raise InputError(f"{label} has no seed to set, so its runs would be equal. Drop seeds.")
    specs = []
    for seed in seeds:
        seeded = (
            payload
            if seed is None
            else payload._replace(settings=payload.settings | {"seed": seed})
        )
        identity = {
            "agent": seeded.name,
            "settings": plain(seeded.settings),
            "files": {path: digest(content) for path, content in seeded.files.items()},
            "modules": seeded.modules,
        }
        specs.append(AgentSpec(label, seed, seeded, settings, identity))
    return specs


def labelled(label: str | None, name: str, shown: dict[str, Any], values: dict[str, Any]) -> str:
    """Fill in a label's {setting} fields, and add the `shown` settings that it leaves out."""
    text = label or name
    rest = {key: value for key, value in shown.items() if f"{{{key}}}" not in text}
    for key, value in values.items():
        text = text.replace(f"{{{key}}}", str(value))
    listed = ", ".join(f"{key}={value}" for key, value in rest.items())
    return f"{text}({listed})" if rest else text


def plain(value: Any) -> Any:
    """Return a setting as JSON can hold it, with nothing lost that tells two settings apart."""
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("glb_gym."):
        return {"type": type(value).__name__} | plain(vars(value))
    if isinstance(value, os.PathLike) or hasattr(value, "isoformat"):
        return str(value)
    raise InputError(
        f"A sweep cannot tell when a {type(value).__name__} has changed. Give settings as numbers, "
        "text, lists, tables or files' paths."
    )


def _recipe_specs(
    suite: Suite, entry: AgentEntry, point: dict[str, Any], data: dict[str, Any]
) -> list[AgentSpec]:
    from glb_gym.training.recipe import load_recipe

    if entry.files:
        raise InputError("files is for agents of your own, not for recipes. Drop it.")
    path, settings = suite.locate(str(entry.recipe)), entry.settings | point
    label = labelled(entry.label, path.stem, point if entry.label else settings, settings)
    specs = []
    for seed in [settings["seed"]] if "seed" in settings else entry.seeds or suite.seeds:
        recipe = load_recipe(path, **settings | {"seed": seed})
        scenarios = recipe.scenarios()
        fingerprint = digest([[scenario.digest for scenario in part] for part in scenarios])
        # The data counts by its content, not by the paths under which the recipe finds it.
        values = recipe.model_dump(exclude={"training", "validation"})
        identity = {"recipe": plain(values), "data": fingerprint}
        payload, scenarios = Payload(POLICY_FILE, {}), data.setdefault(fingerprint, scenarios)
        specs.append(AgentSpec(label, seed, payload, settings, identity, recipe, scenarios))
    return specs


def _split(name: str) -> tuple[str, str]:
    """Split an agent's name into its file, if it has one, and the rest."""
    match = re.fullmatch(r"(.+\.npz)()|(.+\.py)(:[^:]*)", name)
    return (match[1] or match[3], match[2] or match[4] or "") if match else ("", name)


def _pack(suite: Suite, name: str, settings: dict[str, Any], extras: list[str]) -> Payload:
    """Read the agent's file, its `extras` and the files that its settings name."""
    file, rest = _split(name)
    if extras and not file:
        raise InputError("files is for an agent in a file of your own. Drop it.")
    named = {
        key: os.fspath(value)
        for key, value in settings.items()
        if isinstance(value, str | os.PathLike) and _is_file(suite, os.fspath(value))
    }
    paths = {
        path: Path(os.path.abspath(suite.locate(path)))  # noqa: PTH100 (links keep their places)
        for path in filter(None, [file, *extras, *named.values()])
    }
    root = os.path.commonpath([path.parent for path in paths.values()] or [Path()])
    inside = {given: path.relative_to(root).as_posix() for given, path in paths.items()}
    files = {inside[given]: _read(suite.locate(given)) for given in paths}
    modules = set().union(*(imports_of(files[path]) for path in files if path.endswith(".py")))
    if not file and ":" in name:
        modules.add(re.split("[.:]", name)[0])
    if "__main__" in modules:
        raise InputError(f"Workers cannot import {name}. Put it in a file: file.py:Class.")
    settings = settings | {key: inside[path] for key, path in named.items()}
    return Payload(
        inside.get(file, "") + rest, settings, files, tuple(named), module_fingerprints(modules)
    )


def _is_file(suite: Suite, text: str) -> bool:
    try:
        return bool(Path(text).suffix) and suite.locate(text).is_file()
    except (OSError, RuntimeError):  # Text that is no path at all.
        return False


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot read {path}: {reason}. Paths start from the suite's folder."
        ) from None


def _is_random(suite: Suite, name: str, settings: dict[str, Any]) -> bool:
    """Tell whether a seed changes the agent. A built-in agent's settings are checked on the way."""
    file, rest = _split(name)
    if file.endswith(".npz"):
        return False
    if name in AGENTS or ":" not in name:
        if not any(isinstance(value, str) and Path(value).suffix for value in settings.values()):
            agent = make_agent(name, **settings)
            if isinstance(agent, MPC):
                return agent.forecast.kind == "noisy"
        return "seed" in inspect.signature(find_agent(name)).parameters
    try:
        factory = find_agent(f"{suite.locate(file)}{rest}" if file else name)
        return "seed" in inspect.signature(factory).parameters
    except (InputError, ValueError, SystemExit):
        return True  # Its jobs will fail and say why, while the other agents finish.
