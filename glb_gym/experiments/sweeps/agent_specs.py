"""A suite's agents, one for each grid point and seed, packed to travel."""

import dataclasses
import inspect
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from glb_gym.agents.registry import AGENTS, WRAPPING, find_agent, make_agent, parse_agent
from glb_gym.errors import InputError
from glb_gym.experiments.sweeps.fingerprints import content_fingerprint, digest
from glb_gym.experiments.sweeps.payload import Payload, absolute, with_packages
from glb_gym.experiments.sweeps.suite import AgentEntry, Suite
from glb_gym.json_values import plain, restored
from glb_gym.model.forecast import SuppliedForecast

_LONGEST_SETTING = 10_000  # Characters. A longer one, such as a forecast, stands as its digest.
_SB3_LIBRARIES = ("stable_baselines3", "sb3_contrib", "torch")


class AgentSpec(NamedTuple):
    """One agent with one seed.

    Attributes:
        label: Its name in tables.
        seed: None if it draws nothing at random.
        payload: What a worker needs to build it.
        settings: As the suite gives them.
        identity: All that the suite says of it, with files and data by their digests.
        reusable: Whether its identity is sure to hold all that decides its results.
        recipe: The recipe, if it is to be trained.
        data: The recipe's training and validation scenarios.
    """

    label: str
    seed: int | None
    payload: Payload
    settings: dict[str, Any]
    identity: dict[str, Any]
    reusable: bool
    recipe: Any = None
    data: Any = None

    @property
    def tags(self) -> dict[str, Any]:
        """The columns that it adds to its results."""
        settings = {f"agent.{k}": v for k, v in recorded(self.settings).items() if k != "seed"}
        return settings if self.seed is None else {"seed": self.seed} | settings


class AgentPlanner:
    """Turns a suite's entries into agent specs, and reads what several of them share only once."""

    def __init__(self, suite: Suite, takes_seed: Callable[[Payload], bool]) -> None:
        self._suite, self._takes_seed = suite, takes_seed
        self._payloads: dict[tuple[str, ...], Payload] = {}
        self._seeded: dict[str, bool] = {}
        self._training_data: dict[str, Any] = {}

    def specs(self, entry: AgentEntry, point: dict[str, Any]) -> list[AgentSpec]:
        """Return one grid point's agents, one for each seed that matters."""
        if entry.recipe is not None:
            return _recipe_specs(self._suite, entry, point, self._training_data)
        name, written = parse_agent(str(entry.agent))
        settings = written | entry.settings | point
        label = labelled(entry.label, name, point if entry.label else settings, settings)
        # A user's code, in a pickled model too, may read anything. Only its author can vouch.
        reusable = entry.reuse or name in AGENTS or name.endswith(".npz")
        payload = self._pack(name, settings, entry.files, reusable)
        seeds: list[Any] = [settings.get("seed")]
        if "seed" not in settings and self._is_random(payload):
            seeds = entry.seeds or self._suite.seeds
        elif entry.seeds:
            raise InputError(f"{label} has no seed to set, so its runs would be equal. Drop seeds.")
        identity, specs = _identity(payload), []
        for seed in seeds:
            extra = {} if seed is None else {"seed": seed}
            seeded = dataclasses.replace(payload, settings=payload.settings | extra)
            own = identity | {"settings": identity["settings"] | recorded(extra)}
            specs.append(AgentSpec(label, seed, seeded, settings, own, reusable))
        return specs

    def _pack(
        self, name: str, settings: dict[str, Any], listed: list[str], reusable: bool
    ) -> Payload:
        """Read the agent's file, the `listed` ones, and those that its settings name."""
        file, rest = _split(name)
        if listed and not file and ":" not in name:
            raise InputError("files is for an agent of your own. Drop it.")
        named = [self._path(path) for path in filter(None, [file, *listed])]
        paths = list(named)
        located, modules = {}, [name.partition(":")[0]] if not file and ":" in name else []
        for key, value in settings.items():
            text = os.fspath(value) if isinstance(value, str | os.PathLike) else ""
            path, attribute = _split(text) if ".py:" in text else (text, "")
            if _is_file(self._suite, path):
                paths.append(self._path(path))
                located[key] = paths[-1] + attribute
            elif key in WRAPPING and ":" in text:
                modules.append(text.partition(":")[0])
        if not paths and not modules:
            return Payload(name, settings)
        modules += _SB3_LIBRARIES if file.endswith(".zip") else ()
        shared = (*modules, *paths)
        if shared not in self._payloads:
            self._payloads[shared] = _read_payload(paths, modules)
        payload = self._payloads[shared]
        if reusable:
            watched = payload.watched | payload.found
        else:  # A file that a setting or the code names may be the agent's own log.
            logs = set(located.values()) - set(named)
            watched = {path: own for path, own in payload.watched.items() if path not in logs}
        return dataclasses.replace(
            payload,
            watched=watched,
            name=paths[0] + rest if file else name,
            settings=settings | located,
            file_settings=tuple(located),
        )

    def _path(self, path: str) -> str:
        return absolute(self._suite.locate(path))

    def _is_random(self, payload: Payload) -> bool:
        """Tell whether a seed changes the agent. A built-in agent's settings are checked too."""
        name, settings = payload.name, payload.settings
        if name.endswith((".npz", ".zip")):
            return False
        if name in AGENTS or ":" not in name:
            agent = make_agent(name, **settings)
            # An agent that can take a forecast uses its seed only for the forecast's noise.
            forecast = getattr(agent, "forecast", None)
            parameters = inspect.signature(find_agent(name)).parameters
            draws = "forecast" not in parameters or getattr(forecast, "kind", "") == "noisy"
            return draws and "seed" in parameters
        if name not in self._seeded:
            self._seeded[name] = self._takes_seed(payload)
        return self._seeded[name]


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
        identity = {"recipe": recorded(values), "data": fingerprint}
        payload, scenarios = Payload("trained policy", {}), data.setdefault(fingerprint, scenarios)
        specs.append(AgentSpec(label, seed, payload, settings, identity, True, recipe, scenarios))
    return specs


def _split(name: str) -> tuple[str, str]:
    """Split an agent's name into its file, if it has one, and the rest."""
    match = re.fullmatch(r"(.+\.(?:npz|zip))()|(.+\.py)(:[^:]*)", name)
    return (match[1] or match[3], match[2] or match[4] or "") if match else ("", name)


def _read_payload(paths: list[str], modules: list[str]) -> Payload:
    """Read some files and folders. The first is the agent's own, if it has one."""
    files = {}
    for path in map(Path, paths):
        inside = [one for one in sorted(path.rglob("*")) if one.is_file()]
        for file in inside if path.is_dir() else [path]:
            if "__pycache__" not in file.parts:
                files[str(file)] = _read(file)
    sources = [*paths[:1], *(path for path in paths if path.endswith(".py"))]
    folders = tuple(dict.fromkeys(str(Path(path).parent) for path in sources))
    watched = {path: content_fingerprint(path, content) for path, content in files.items()}
    cwd = str(Path.cwd())
    root = (*folders, cwd)[0]
    payload = Payload("", {}, files=files, watched=watched, folders=folders, root=root, cwd=cwd)
    return payload.with_imports(*set().union(*map(with_packages, modules)))


def _identity(payload: Payload) -> dict[str, Any]:
    """Return what tells an agent from another, wherever its project lies."""
    paths = {key: payload.relative(payload.settings[key]) for key in payload.file_settings}
    return {
        "agent": payload.relative(payload.name)
        if Path(payload.name).is_absolute()
        else payload.name,
        "settings": recorded(payload.settings | paths),
        "files": {payload.relative(p): content_fingerprint(p, c) for p, c in payload.files.items()},
        "found": {payload.relative(path): own for path, own in payload.found.items()},
        "modules": payload.modules,
    }


def _is_file(suite: Suite, text: str) -> bool:
    try:
        return bool(Path(text).suffix) and suite.locate(text).is_file()
    except (OSError, RuntimeError, ValueError):  # Text that is no path at all.
        return False


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(
            f"Cannot read {path}: {reason}. Paths start from the suite's folder."
        ) from None
