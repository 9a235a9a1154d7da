"""Finding a policy's `Origin`, from the policy itself and from the env that the user names."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from glb_gym.agents.learned.agent import LearnedAgent
from glb_gym.data.datasets import load_scenario
from glb_gym.data.provenance import fingerprint
from glb_gym.errors import InputError, unknown
from glb_gym.evaluation.origin import Origin, inherits, is_built_in
from glb_gym.evaluation.training_env import origin_of_env
from glb_gym.evaluation.wrappers import needed

_registered: dict[str, tuple[EnvSpec, Origin]] = {}  # Making an env loads its data, so do it once.


def origin_of(agent: Any) -> Origin:
    """Read an agent, a model or a policy."""
    origin = Origin()
    if inherits(agent, "stable_baselines3", "BaseAlgorithm", "BasePolicy"):
        from glb_gym.evaluation.adapters.sb3 import origin_of_model

        origin = origin_of_model(agent)
    elif isinstance(agent, LearnedAgent):
        notes = agent.policy.notes
        origin.data = list(notes.get("data", ()))
        if "data" not in notes:
            recipe = notes.get("recipe", {})
            origin.data_names = [*recipe.get("training", ()), *recipe.get("validation", ())]
    else:
        origin.untrained = is_built_in(agent)
    declared = getattr(agent, "trained_on", None)
    if declared is not None:
        sources = declared if isinstance(declared, list | tuple) else [declared]
        origin.data += [mark for one in sources for mark in fingerprint(load_scenario(one))]
        origin.untrained = not sources
    return origin


def with_env(own: Origin, env: Any) -> Origin:
    """Add what the env of training, or its id, shows to what a policy shows of itself."""
    if inherits(env, "stable_baselines3", "VecEnv"):
        from glb_gym.evaluation.adapters.sb3 import origin_of_vec_env

        shown = origin_of_vec_env(env)
    else:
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
