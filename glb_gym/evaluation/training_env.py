"""What the env of training tells of a policy: its settings, its wrappers and its hours."""

import re
from collections.abc import Callable
from typing import Any

from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

from glb_gym.data.provenance import label_of
from glb_gym.evaluation.origin import Layer, Origin, warn
from glb_gym.evaluation.wrappers import layers_of


def origin_of_env(env: Any) -> Origin:
    """Read a Gymnasium env, single or vector, with its wrappers. Only ours have records."""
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
