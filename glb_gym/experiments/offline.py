"""Any agent's episodes as a Minari dataset, for offline RL. It needs the `offline` extra."""

import inspect
import json
import math
import os
import shutil
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from glb_gym.agents.registry import AGENTS, find_agent, make_agent, name_of, parse_agent
from glb_gym.data.datasets import DATASETS, lacks_split, load_scenario, parse_source
from glb_gym.data.names import parse_name
from glb_gym.data.tasks import TASKS
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError, MissingExtraError
from glb_gym.evaluation.scoring_warnings import warn
from glb_gym.files import locked, variable_set
from glb_gym.model import Impact, Scenario, checks
from glb_gym.version import __version__

try:
    import h5py  # noqa: F401 (Minari would miss it only after the episodes were played.)
    import minari
    from minari.data_collector import EpisodeBuffer
    from minari.dataset.minari_dataset import parse_dataset_id
    from minari.storage import get_dataset_path

    from glb_gym.experiments.demonstrations import demonstrate
except ModuleNotFoundError as error:
    if error.name not in ("h5py", "minari"):
        raise
    raise MissingExtraError("Collecting a dataset", "offline") from None

__all__ = ["collect"]

VERSION = 1
EPISODE_HOURS = 432
_SYNTHETIC_TRAINING = {"hours": 8760, "seed": 1}  # Scoring uses seed 0.
# A fleet file's defaults for these have changed since the first datasets were collected.
_IMPACTS = ("carbon_impact", "water_impact")
_OVERRUN_PRICES = ("carbon_overrun_price", "water_overrun_price")
_VARIABLE_LOCK = threading.Lock()
_LONGEST_WAIT = 3600  # Seconds
_BUSY = "Another collect has been writing to this folder for an hour. Stop it, or use another."


def collect(
    agent: Any,
    dataset_id: str,
    episodes: int = 10,
    *,
    scenario: str | os.PathLike[str] = "synthetic",
    seed: int = 0,
    output: str | os.PathLike[str] | None = None,
    progress: Callable[[int], object] | None = None,
    **env_options: Any,
) -> minari.MinariDataset:
    """Store an agent's episodes as a Minari dataset whose env can be recovered.

    The stored actions, replayed from an episode's stored seed, give its stored rewards. The
    reference scores are the mean returns of `nearest` and of `offline` on the same windows.

    Args:
        agent: Anything that `evaluate` scores. A name is built anew for each episode.
        dataset_id: Minari's name for the dataset, such as "glb/eglb-v0". It must be new.
        episodes: How many, each at a random window of the scenario.
        scenario: A dataset's name or a fleet file's path. Unless its options say otherwise, a
            dataset means its training data: `world(split=train)`, `synthetic(hours=8760, seed=1)`.
        seed: Chooses the windows, and seeds a built-in agent that draws random numbers.
        output: The folder of Minari's datasets. By default $MINARI_DATASETS_PATH, or else
            ~/.minari/datasets.
        progress: Called with the number of episodes played.
        **env_options: Those of the dataset's env. `episode_hours` is 432 where that fits. With
            another `action` than "allocation", the agent's decisions must be of that kind.

    Returns:
        The dataset, which `minari.load_dataset` also finds.

    Raises:
        InputError: If the env's actions cannot express what the agent did. Nothing is stored.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     dataset = collect("eglb", "glb/eglb-v0", 2, episode_hours=24, output=folder)
        ...     dataset.total_steps
        48
    """
    episodes, seed = checks.whole("episodes", episodes), checks.whole("seed", seed, 0)
    if output is not None and Path(output).is_file():
        raise InputError(f"{output} is a file, but Minari's datasets go in a folder. Name one.")
    with _minari_at(output):
        _new_folder(dataset_id)
    env: Any = gymnasium.make(_env_spec(scenario, env_options)).unwrapped
    env.simulator.settings.require_scalar_reward("A Minari dataset")
    played = []
    for episode_seed in np.random.SeedSequence(seed).generate_state(episodes).tolist():
        played.append(demonstrate(_seeded(agent, episode_seed), env, episode_seed))
        if progress is not None:
            progress(len(played))
    name = os.fspath(agent) if isinstance(agent, str | os.PathLike) else name_of(agent)
    with _minari_at(output) as root, locked(root / ".glb-gym.lock", _BUSY, _LONGEST_WAIT):
        folder = _new_folder(dataset_id)  # Another call may have taken the id meanwhile.
        try:
            return _store(dataset_id, name, env, played)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)  # Half a dataset would block its own id.
            raise


@contextmanager
def _minari_at(output: str | os.PathLike[str] | None) -> Iterator[Path]:
    """Point Minari at a folder. It reads only a variable, which all threads share."""
    with _VARIABLE_LOCK, variable_set("MINARI_DATASETS_PATH", output):
        yield get_dataset_path()


def fleet_env(collected_from: str, checksums: dict[str, Any], **options: Any) -> EquityGLBEnv:
    """Recover the env of a dataset from its fleet file, unless that has changed since."""
    same_file = options["scenario"] == collected_from
    path = parse_source(collected_from)[0]
    if same_file and not Path(path).is_file():
        raise InputError(
            f"This dataset was collected on the fleet file {path}, which is not there. Say where "
            'it is now: recover_environment(scenario="fleet.toml").'
        )
    env = EquityGLBEnv(**options)
    present = _checksums(env.scenario)
    changed = [key for key, stored in checksums.items() if not _same(stored, present[key])]
    if "water_budget_scope" not in checksums and set(changed) <= {*_IMPACTS, *_OVERRUN_PRICES}:
        options["scenario"] = _with_first_defaults(env.scenario, checksums, changed)
        return EquityGLBEnv(**options)
    if changed and same_file:
        raise InputError(
            f"{path} or its traces have changed since this dataset was collected "
            f"({', '.join(changed)}), so its actions would earn other rewards. Restore the files, "
            "or collect it again."
        )
    if changed:
        warn("This is not the dataset's own scenario, so its actions earn other rewards here.")
    return env


def _with_first_defaults(
    scenario: Scenario, checksums: dict[str, Any], changed: list[str]
) -> Scenario:
    """Return a fleet as glb-gym 0.1.0 read it for a dataset, whose checksums spell out the rest."""
    prices = {key: float(checksums[key]) for key in _OVERRUN_PRICES if key in checksums}
    impacts = {key: Impact(**parse_name(checksums[key])[1]) for key in _IMPACTS if key in changed}
    return scenario.replace(water_budget_scope="total", **prices, **impacts)


def _checksums(scenario: Scenario) -> dict[str, Any]:
    """Sum up each argument that bears on rewards. Unlike a digest, a sum survives rounding."""
    checksums: dict[str, Any] = {}
    for key, value in scenario.arguments().items():
        if isinstance(value, np.ndarray):
            checksums[key] = float(value.ravel() @ np.sqrt(np.arange(1, value.size + 1)))
        elif key not in ("name", "sources", "sites", "gateways", "start", "history"):
            checksums[key] = repr(value)
    return checksums


def _same(stored: Any, present: Any) -> bool:
    if isinstance(stored, float) and isinstance(present, float):
        return math.isclose(stored, present, rel_tol=1e-11)
    return bool(stored == present)


def _env_spec(source: Any, env_options: dict[str, Any]) -> EnvSpec:
    """Return a spec that JSON can hold, and that builds the same env from any folder."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "Minari recovers an env from JSON, which cannot hold a Scenario. Give a fleet file, or "
            'a dataset\'s name with any options in brackets: "world(split=train, mu_water=30)".'
        )
    name, options = parse_source(os.fspath(source))
    if name == "synthetic":
        options = _SYNTHETIC_TRAINING | options
    elif lacks_split(name, options):
        options["split"] = "train"
    scenario = load_scenario(name, **options)
    if name == "paper" or options.get("split", "test" if name in TASKS else None) == "test":
        warn(f"Agents are scored on {scenario.name!r}, so do not score what learns from it there.")
    written = ", ".join(f"{key}={value!r}" for key, value in options.items())
    named = name in DATASETS or name in TASKS
    where = name if named else str(Path(name).resolve())
    arguments = {"scenario": f"{where}({written})" if options else where} | env_options
    if arguments.get("episode_hours") is None:
        room = scenario.hours - checks.number("history_hours", arguments.get("history_hours") or 0)
        arguments["episode_hours"] = min(EPISODE_HOURS, room) if room > 0 else None
    for key, value in arguments.items():
        try:
            arguments[key] = json.loads(json.dumps(value, default=np.generic.item))
        except TypeError:
            raise InputError(
                f"Minari recovers an env from JSON, which cannot hold {key}={value!r:.60}. Give "
                "a name or a number."
            ) from None
    spec = replace(gymnasium.spec("EquityGLB-v0"), kwargs=arguments)
    if named:
        return spec
    guard = {"collected_from": arguments["scenario"], "checksums": _checksums(scenario)}
    entry_point = f"{__name__}:{fleet_env.__name__}"
    return replace(spec, entry_point=entry_point, vector_entry_point=None, kwargs=arguments | guard)


def _seeded(agent: Any, seed: int) -> Any:
    """Build a named agent. Left at one seed, `random` would repeat its actions in every episode."""
    if not isinstance(agent, str | os.PathLike):
        return agent
    name, settings = parse_agent(os.fspath(agent))
    draws = name in AGENTS and "seed" in inspect.signature(find_agent(name)).parameters
    return make_agent(name, **({"seed": seed} if draws else {}) | settings)


def _store(
    dataset_id: str,
    agent_name: str,
    env: EquityGLBEnv,
    played: list[tuple[EpisodeBuffer, dict[str, float]]],
) -> minari.MinariDataset:
    replays, notes = map(list, zip(*played, strict=True))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"`\w+` is set to None")  # An author, an email, a link.
        dataset = minari.create_dataset_from_buffers(
            dataset_id,
            replays,
            env=env,
            algorithm_name=agent_name,
            ref_min_score=float(np.mean([episode["nearest_return"] for episode in notes])),
            ref_max_score=float(np.mean([episode["offline_return"] for episode in notes])),
            description=f"{agent_name} on {env.scenario.name!r}, collected with glb-gym.",
            data_format="hdf5",
        )
    dataset.storage.update_episode_metadata(notes)
    dataset.storage.update_metadata({"glb_gym": {"format": VERSION, "version": __version__}})
    return dataset


def _new_folder(dataset_id: str) -> Path:
    """Return where a dataset will lie, having checked that it can be written there."""
    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"{dataset_id!r} is no Minari id. Use letters, digits, - and _, at least two of them "
            "before any slash, and end with a version: glb/eglb-v0."
        ) from None
    folder = get_dataset_path(dataset_id)
    if folder.exists():
        raise InputError(
            f"The dataset {dataset_id} already exists, in {folder}. Give another id (--id), "
            "such as its next version, or move that folder away."
        )
    with tempfile.TemporaryFile(dir=next(parent for parent in folder.parents if parent.exists())):
        return folder
