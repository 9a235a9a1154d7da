"""A suite's agents, one for each grid point and seed."""

import inspect
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from glb_gym.agents.registry import AGENTS, WRAPPING, find_agent, make_agent, parse_agent
from glb_gym.errors import InputError
from glb_gym.experiments.fingerprints import digest
from glb_gym.experiments.sweeps.agent_files import MAX_FOUND_BYTES, AgentFiles, absolute
from glb_gym.experiments.sweeps.suite import AgentEntry, Suite
from glb_gym.experiments.user_code import TRAINING_LIBRARIES
from glb_gym.json_values import plain, restored
from glb_gym.model.forecast import SuppliedForecast

_LONGEST_SETTING = 10_000  # Characters. A longer one, such as a forecast, stands as its digest.


class AgentSpec(NamedTuple):
    """One agent with one seed.

    Attributes:
        label: Its name in tables.
        seed: None if it draws nothing at random.
        tags: The columns that it adds to its results.
        identity: All that the suite says of it, with files and data by their digests.
        reusable: Whether its identity is sure to hold all that decides its results.
        agent: Its name and settings for `make_agent`, with full paths, and its files.
        training: If it is to be trained, the recipe and the recipe's scenarios.
    """

    label: str
    seed: int | None
    tags: dict[str, Any]
    identity: dict[str, Any]
    reusable: bool
    agent: tuple[str, dict[str, Any], AgentFiles]
    training: tuple[Any, Any] | None = None


class AgentPlanner:
    """Turns a suite's entries into agent specs, and reads what several of them share only once.

    Args:
        suite: The suite.
        takes_seed: Tells whether a user's agent, given by name with its files, has a seed.
        sends_files: Whether jobs must carry their files.
    """

    def __init__(
        self, suite: Suite, takes_seed: Callable[[str, AgentFiles], bool], sends_files: bool
    ) -> None:
        self._suite, self._takes_seed, self._sends_files = suite, takes_seed, sends_files
        self._files = cache(self._read_files)
        self._training_data: dict[str, Any] = {}

    def specs(self, entry: AgentEntry, point: dict[str, Any]) -> list[AgentSpec]:
        """Return one grid point's agents, one for each seed that matters."""
        if entry.recipe is not None:
            return self._recipe_specs(entry, point)
        name, written = parse_agent(str(entry.agent))
        settings = written | entry.settings | point
        label = labelled(entry.label, name, point if entry.label else settings, settings)
        # A user's code, such as a model's wrappers, may read anything. Only its author can vouch.
        reusable = entry.reuse or name in AGENTS or name.endswith(".npz")
        full_name, paths, files = self._locate(name, settings, entry.files, reusable)
        seeds: list[Any] = [settings.get("seed")]
        if "seed" not in settings and self._is_random(full_name, settings, files):
            seeds = entry.seeds or self._suite.seeds
        elif entry.seeds:
            raise InputError(f"{label} has no seed to set, so its runs would be equal. Drop seeds.")
        # Paths count from the suite's folder, so that a project that moves keeps its results.
        home = absolute(self._suite.locate("."))
        hashes = {_relative(path, home): found for path, found in files.fingerprints.items()}
        specs = []
        for seed in seeds:
            seeded = settings if seed is None else settings | {"seed": seed}
            identity = {"agent": name, "settings": recorded(seeded), "files": hashes}
            agent = full_name, seeded | paths, files
            specs.append(AgentSpec(label, seed, _tags(seed, settings), identity, reusable, agent))
        return specs

    def _locate(
        self, name: str, settings: dict[str, Any], listed: list[str], reusable: bool
    ) -> tuple[str, dict[str, str], AgentFiles]:
        """Return an agent's name and file settings with full paths, and all its files."""
        file, rest = _split(name)
        if listed and not file and ":" not in name:
            raise InputError("files is for an agent of your own. Drop it.")
        declared = [absolute(self._suite.locate(path)) for path in filter(None, [file, *listed])]
        modules = [name.partition(":")[0]] if not file and ":" in name else []
        modules += (*TRAINING_LIBRARIES, "sb3_contrib") if file.endswith(".zip") else ()
        named, paths = [], {}
        for key, value in settings.items():
            text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
            path, attribute = _split(text) if ".py:" in text else (text, "")
            if _is_file(self._suite, path):
                named.append(absolute(self._suite.locate(path)))
                paths[key] = f"{named[-1]}{attribute}"
            elif key in WRAPPING and ":" in text:
                modules.append(text.partition(":")[0])
        files = self._files(tuple(declared), tuple(named), tuple(modules), reusable)
        return f"{declared[0]}{rest}" if file else name, paths, files

    def _read_files(
        self,
        declared: tuple[Path, ...],
        named: tuple[Path, ...],
        modules: tuple[str, ...],
        reusable: bool,
    ) -> AgentFiles:
        """Read the `declared` files and folders, those `named` by settings, and what they reach."""
        sources = [*declared[:1], *(path for path in declared + named if path.suffix == ".py")]
        files = AgentFiles(folders=list(dict.fromkeys(path.parent for path in sources)))
        listed = list(declared)
        for path in declared:
            if not path.exists():
                raise InputError(f"Cannot read {path}. Paths start from the suite's folder.")
            listed += [file for file in sorted(path.rglob("*")) if "__pycache__" not in file.parts]
        for path in (*listed, *named):
            files.add(path)
        for module in modules:
            files.add_module(module)
        for path in files.fingerprints:
            # Unless its author vouches for the agent, any other file may be its own log.
            if reusable or path in listed or path.suffix == ".py":
                files.watched.append(path)
            is_small = path.stat().st_size <= MAX_FOUND_BYTES
            if self._sends_files and (is_small or path in listed or path in named):
                files.contents[path] = path.read_bytes()
        return files

    def _is_random(self, name: str, settings: dict[str, Any], files: AgentFiles) -> bool:
        """Tell whether a seed changes the agent. A built-in agent's settings are checked too."""
        if name.endswith((".npz", ".zip")):
            return False
        if name in AGENTS or ":" not in name:
            agent = make_agent(name, **settings)
            # An agent that can take a forecast uses its seed only for the forecast's noise.
            forecast = getattr(agent, "forecast", None)
            parameters = inspect.signature(find_agent(name)).parameters
            draws = "forecast" not in parameters or getattr(forecast, "kind", "") == "noisy"
            return draws and "seed" in parameters
        return self._takes_seed(name, files)

    def _recipe_specs(self, entry: AgentEntry, point: dict[str, Any]) -> list[AgentSpec]:
        from glb_gym.training.recipe import load_recipe

        if entry.files:
            raise InputError("files is for agents of your own, not for recipes. Drop it.")
        path, settings = self._suite.locate(str(entry.recipe)), entry.settings | point
        label = labelled(entry.label, path.stem, point if entry.label else settings, settings)
        specs = []
        for seed in [settings["seed"]] if "seed" in settings else entry.seeds or self._suite.seeds:
            recipe = load_recipe(path, **settings | {"seed": seed})
            scenarios = recipe.scenarios()
            data = digest([[scenario.digest for scenario in part] for part in scenarios])
            # The data counts by its content, not by the paths under which the recipe finds it.
            values = recipe.model_dump(exclude={"training", "validation"})
            identity = {"recipe": recorded(values), "data": data}
            training = recipe, self._training_data.setdefault(data, scenarios)
            tags, agent = _tags(seed, settings), ("trained policy", settings, AgentFiles())
            specs.append(AgentSpec(label, seed, tags, identity, True, agent, training))
        return specs


def labelled(label: str | None, name: str, shown: dict[str, Any], values: dict[str, Any]) -> str:
    """Fill in a label's {setting} fields, and add the `shown` settings that it leaves out."""
    text = label or name
    values = values | {k: v.label for k, v in values.items() if isinstance(v, SuppliedForecast)}
    rest = {key: values[key] for key in shown if f"{{{key}}}" not in text}
    for key, value in values.items():
        text = text.replace(f"{{{key}}}", str(value))
    listed = ", ".join(f"{key}={value}" for key, value in rest.items())
    return f"{text}({listed})" if rest else text


def recorded(settings: dict[str, Any]) -> dict[str, Any]:
    """Return settings as keys and tags hold them, with nothing lost that tells two apart."""
    return {
        key: f"digest {digest(value)[:32]}" if len(str(value)) > _LONGEST_SETTING else value
        for key, value in restored(plain(settings, _path_or_refusal)).items()
    }


def _path_or_refusal(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(
        f"A sweep cannot tell when a {type(value).__name__} has changed. Give settings as numbers, "
        "text, lists, tables or files' paths."
    )


def _tags(seed: int | None, settings: dict[str, Any]) -> dict[str, Any]:
    tags = {f"agent.{key}": value for key, value in recorded(settings).items() if key != "seed"}
    return tags if seed is None else {"seed": seed} | tags


def _split(name: str) -> tuple[str, str]:
    """Split an agent's name into its file, if it has one, and the rest."""
    match = re.fullmatch(r"(.+\.(?:npz|zip))()|(.+\.py)(:[^:]*)", name)
    return (match[1] or match[3], match[2] or match[4] or "") if match else ("", name)


def _relative(path: Path, home: Path) -> str:
    return Path(os.path.relpath(path, home) if path.drive == home.drive else path).as_posix()


def _is_file(suite: Suite, text: str) -> bool:
    try:
        return bool(Path(text).suffix) and suite.locate(text).is_file()
    except (OSError, RuntimeError, ValueError):  # Text that is no path at all.
        return False
