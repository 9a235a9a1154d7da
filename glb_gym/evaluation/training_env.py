"""What the env of training tells of a policy: its settings, its wrappers and its hours."""

import re
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from glb_gym.data.provenance import label_of
from glb_gym.errors import InputError, unknown
from glb_gym.evaluation.origin import Layer, Origin, inherits, warn
from glb_gym.evaluation.wrappers import layers_of, needed

_registered: dict[str, tuple[EnvSpec, Origin]] = {}  # Making an env loads its data, so do it once.


def with_env(own: Origin, env: Any) -> Origin:
    """Add what the env of training, or its id, shows to what a policy shows of itself."""
    shown = _origin_of_id(env) if isinstance(env, str) else origin_of_env(env)
    if not shown.records:
        raise InputError(
            f"env must be the glb-gym env that the policy was trained in, or its id, such as "
            f'"EquityGLBDual-v0", not {env!r:.60}.'
        )
    return replace(
        own,
        records=own.records + shown.records,
        defaults=shown.defaults,
        data=own.data + shown.data,
        env_class=own.env_class or shown.env_class,
        wrappers=max(own.wrappers, shown.wrappers, key=lambda layers: len(needed(layers))),
        vec_wrappers=own.vec_wrappers or shown.vec_wrappers,
        normalizer=own.normalizer or shown.normalizer,
    )


def origin_of_env(env: Any) -> Origin:
    """Read a single or a vector env, with its wrappers. One that is not ours has no records."""
    if inherits(env, "stable_baselines3", "VecEnv"):
        from glb_gym.evaluation.adapters.sb3 import origin_of_vec_env

        return origin_of_vec_env(env)
    base = getattr(env, "unwrapped", None)
    if isinstance(base, SyncVectorEnv):
        origin = origin_of_batch(base.envs)
    elif isinstance(base, AsyncVectorEnv):
        origin = Origin.of_spaces(base.single_action_space, base.single_observation_space)
        origin.wrappers = remote_layers(None if base.closed else lambda name: base.call(name)[0])
    else:
        origin = Origin.of_records([record_of(getattr(base, "simulator", None))])
        if not type(base).__module__.startswith("glb_gym."):
            origin.env_class = type(base).__name__
    origin.wrappers += layers_of(env)
    return origin


def origin_of_batch(envs: list[Any]) -> Origin:
    """Return the settings and the hours of all the envs, and the wrappers of the first."""
    first, *others = map(origin_of_env, envs)
    for other in others:
        first.records += other.records
        first.data += [mark for mark in other.data if mark not in first.data]
    return first


def record_of(simulator: Any) -> dict[str, Any] | None:
    """Return a simulator's `env_record`, if it is ours."""
    return label_of(getattr(simulator, "action_space", None))


def remote_layers(ask: Callable[[str], Any] | None) -> list[Layer]:
    """Describe the wrappers of an env in another process, which may not survive pickling.

    `ask` returns an attribute of the env, or a method's result. It is None if the process is gone.
    """
    if ask is None:
        warn(
            "The envs of training are closed, so their Gymnasium wrappers cannot be checked. If "
            "they had any, pass them as wrap=."
        )
        return []
    text = ask("__str__")  # <Outer<Inner<Env<id>>>> or <Env instance>.
    layers = [Layer(name) for name in reversed(re.findall(r"<(\w+)(?=<\w+[< ])", text))]
    for layer in layers:
        if layer.name == "NormalizeObservation":
            layer.statistics = ask("obs_rms")
        if layer.name == "TimeLimit":
            layer.time_limit = ask("_max_episode_steps")
    return layers


def _origin_of_id(name: str) -> Origin:
    """An id vouches only for what it registers, since `gymnasium.make` takes any other option."""
    module, _, env_id = name.rpartition(":")
    try:
        import_module(module or "glb_gym")
        spec = gymnasium.spec(env_id)
    except (ImportError, gymnasium.error.Error):
        ours = [known for known in gymnasium.registry if known.startswith("EquityGLB")]
        raise InputError(unknown("env id", name, ours)) from None
    if env_id not in _registered or _registered[env_id][0] is not spec:
        origin = origin_of_env(gymnasium.make(spec))
        origin.data = origin.data if "scenario" in spec.kwargs else []
        if origin.records:
            origin.defaults = origin.records[0]["settings"]
            stated = {key: value for key, value in origin.defaults.items() if key in spec.kwargs}
            origin.records = [origin.records[0] | {"settings": stated}]
        _registered[env_id] = spec, origin
    return _registered[env_id][1]
