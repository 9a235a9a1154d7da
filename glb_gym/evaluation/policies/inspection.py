"""Reading a `TrainingRecord` from an agent, and from the env that it was trained in."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from glb_gym.agents.learned.agent import LearnedAgent
from glb_gym.data.datasets import load_scenario
from glb_gym.data.provenance import fingerprint, label_of
from glb_gym.envs.settings import Settings
from glb_gym.errors import InputError, unknown
from glb_gym.evaluation.policies.classes import SB3, SPACES, inherits, is_built_in
from glb_gym.evaluation.policies.record import TrainingRecord
from glb_gym.evaluation.policies.wrappers import changes_play
from glb_gym.evaluation.scoring_warnings import warn

_read_ids: dict[str, tuple[EnvSpec, TrainingRecord]] = {}  # Making an env loads its data.


def training_of(agent: Any, env: Any = None) -> TrainingRecord:
    """Return what an agent records of its training, with what its env or that env's id shows."""
    training = TrainingRecord()
    if inherits(agent, SB3, "BaseAlgorithm", "BasePolicy"):
        training = _read_model(agent)
    elif isinstance(agent, LearnedAgent):
        training.hours = agent.policy.notes.get("data")
        training.worst_sites = frozenset(agent.policy.notes.get("worst_sites", [1]))
    elif is_built_in(agent):
        training.hours = []
    elif hasattr(agent, "env_options"):
        training.envs = [{"settings": agent.env_options}]
    if (declared := getattr(agent, "trained_on", None)) is not None:
        sources = declared if isinstance(declared, list | tuple) else [declared]
        hours = [mark for source in sources for mark in fingerprint(load_scenario(source))]
        training.add(TrainingRecord(hours=hours))
    if env is not None and not is_built_in(agent):
        shown = _read_id(env) if isinstance(env, str) else _read_env(env)
        if not shown.envs:
            raise InputError(
                "env must be the glb-gym env that the policy was trained in, or its id, such as "
                f'"EquityGLBDual-v0", not {env!r:.60}.'
            )
        training.add(shown)
    return training


def _read_model(model: Any) -> TrainingRecord:
    """Read a Stable-Baselines3 model's spaces, and its env if one is attached."""
    saved = _read_spaces(model.action_space, model.observation_space)
    if getattr(model, "env", None) is None:
        return saved
    live = _read_env(model.env)
    if model._last_obs is None and model.num_timesteps:  # It has not learnt in this env.
        live.hours = None
    elif live.envs:
        saved.envs = []
    live.add(saved)
    return live


def _read_id(name: str) -> TrainingRecord:
    """Read the options that an id sets. `gymnasium.make` may have been given any others."""
    module, _, env_id = name.rpartition(":")
    try:
        import_module(module or "glb_gym")
        spec = gymnasium.spec(env_id)
    except (ImportError, gymnasium.error.Error):
        ours = [known for known in gymnasium.registry if known.startswith("EquityGLB")]
        raise InputError(unknown("env id", name, ours)) from None
    if env_id not in _read_ids or _read_ids[env_id][0] is not spec:
        made = _read_env(gymnasium.make(spec))
        envs = [record | {"settings": _set_by(spec, record["settings"])} for record in made.envs]
        if "scenario" not in spec.kwargs:
            made = replace(made, hours=None, worst_sites=frozenset())
        _read_ids[env_id] = spec, replace(made, envs=envs)
    return _read_ids[env_id][1]


def _set_by(spec: EnvSpec, settings: dict[str, Any]) -> dict[str, Any]:
    """Leave out the settings that an id leaves at their defaults."""
    defaults = {key: value for key, value in vars(Settings()).items() if key not in spec.kwargs}
    return {key: value for key, value in settings.items() if (key, value) not in defaults.items()}


def _read_env(env: Any) -> TrainingRecord:
    """Read an env of Gymnasium or of Stable-Baselines3, single or vector, through its wrappers."""
    name = type(env).__name__
    if isinstance(env, gymnasium.Wrapper | VectorWrapper):
        training = _read_env(env.env)
        training.wrappers += filter(changes_play, [name])
        training.statistics = vars(env).get("obs_rms", training.statistics)
    elif inherits(env, SB3, "VecNormalize"):
        training = _read_env(env.venv)
        training.vec_wrappers.append("VecNormalize")
        training.normalizer = env
    elif inherits(env, SB3, "VecEnvWrapper"):
        training = _read_env(env.venv)
        training.vec_wrappers += filter(changes_play, [name])
    elif isinstance(env, SyncVectorEnv) or inherits(env, SB3, "DummyVecEnv"):
        training, *others = map(_read_env, env.envs)
        for other in others:
            training.add(other)
    elif isinstance(env, AsyncVectorEnv) or inherits(env, SB3, "SubprocVecEnv"):
        training = _read_workers(env)
    elif hasattr(base := getattr(env, "unwrapped", env), "simulator"):
        training = _read_spaces(base.simulator.action_space)
        training.wrappers = [] if base is env else [name]  # Another library's, such as PettingZoo.
    else:
        training = _read_spaces(*(getattr(env, space, None) for space in SPACES))
        if isinstance(env, gymnasium.Env):  # A user's own env may hold ours, and have its spaces.
            training.envs = [{"env_class": name} | record for record in training.envs]
    return training


def _read_workers(envs: Any) -> TrainingRecord:
    """Read envs in other processes. Their wrappers may not pickle, so ask only for their names."""
    if isinstance(envs, AsyncVectorEnv):
        training = _read_spaces(envs.single_action_space, envs.single_observation_space)
        call = get = envs.call
    else:
        training = _read_spaces(envs.action_space, envs.observation_space)
        call, get = envs.env_method, envs.get_attr
    if envs.closed:
        warn(
            "The envs of training are closed, so their Gymnasium wrappers cannot be checked. If "
            "they had any, pass them as wrap=."
        )
        return training
    # Asking a worker for an attribute that it lacks would end its process.
    for simulator in get("simulator") if call("has_wrapper_attr", "simulator")[0] else ():
        training.add(_read_spaces(simulator.action_space))
    layers = call("__str__")[0].split("<")[1:]  # <Outer<Inner<Env<id>>>>, or <Env instance>.
    wrappers = layers[: -1 if " instance>" in layers[-1] else -2]
    training.wrappers = list(filter(changes_play, reversed(wrappers)))
    if "NormalizeObservation" in wrappers:
        training.statistics = get("obs_rms")[0]
    return training


def _read_spaces(*spaces: Any) -> TrainingRecord:
    """Read the record that an env left on its spaces, unless wrappers replaced them all."""
    record = next(filter(None, map(label_of, spaces)), None)
    if record is None:
        return TrainingRecord()
    met = frozenset([record.get("worst_sites", 1)])
    return TrainingRecord([record], record["data"], worst_sites=met)
