"""Stable-Baselines3's vector wrappers and normaliser around an episode."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.wrappers import TransformReward

# This comes before Stable-Baselines3, as it names a missing extra.
from glb_gym.agents.sb3 import load_normalizer, stack_of

# isort: split
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecNormalize

from glb_gym.errors import InputError
from glb_gym.evaluation.policies.classes import SB3, inherits
from glb_gym.evaluation.policies.record import TrainingRecord
from glb_gym.evaluation.policies.wrappers import changes_play, check_supplied
from glb_gym.evaluation.scoring_warnings import warn


class _Unbatched:
    """A batch of one env, stepped as a Gymnasium env is."""

    def __init__(self, envs: VecEnv) -> None:
        self.observation_space, self.action_space = envs.observation_space, envs.action_space
        self.envs = envs

    def reset(self, *, seed: int) -> tuple[Any, dict[str, Any]]:
        self.envs.seed(seed)
        return _first(self.envs.reset()), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observations, rewards, ended, infos = self.envs.step(np.array([action]))
        return _first(observations), rewards[0], ended[0], False, infos[0]


def vectorized(
    policy: Any,
    env: gymnasium.Env[Any, Any],
    wrap_vec: Any,
    normalize: Any,
    training: TrainingRecord,
) -> Any:
    """Return an env under a user's vector wrappers, and a frozen copy of the normaliser."""
    # DummyVecEnv takes no vector reward.
    batch = DummyVecEnv([lambda: TransformReward(env, lambda paid: float(np.sum(np.array(paid))))])
    envs = wrap_vec(batch) if wrap_vec else batch
    if not isinstance(envs, VecEnv) or stack_of(envs)[-1] is not batch:
        raise InputError(
            "wrap_vec must return wrappers around the VecEnv that it is given, as in "
            "wrap_vec=lambda envs: VecFrameStack(envs, 4)."
        )
    layers = stack_of(envs)[::-1]
    if wrap_vec is not False:
        trained = [name for name in training.vec_wrappers if name != "VecNormalize"]
        check_supplied(trained, [type(layer).__name__ for layer in layers], "wrap_vec")
    normalizer = training.normalizer if normalize is None else normalize
    if supplied := [layer for layer in layers if isinstance(layer, VecNormalize)]:
        load_normalizer(supplied[0]).training = False
    elif normalizer not in (None, False):
        is_untrained = normalize is None and getattr(policy, "num_timesteps", None) == 0
        if not is_untrained:  # An untrained model's normaliser is as new as it is.
            normalizer = load_normalizer(normalizer)
        envs = _insert(normalizer, layers, training.vec_wrappers)
    return env if envs is batch else _Unbatched(envs)


def check_model(model: Any, env: Any, is_wrapped: bool) -> None:
    """Refuse a model whose normaliser is missing or not wanted, or whose wrapper is missing."""
    layers = stack_of(env.envs) if isinstance(env, _Unbatched) else []
    normalizer = next((layer for layer in layers if isinstance(layer, VecNormalize)), None)
    was_normalized = _was_normalized(model, getattr(normalizer, "clip_obs", 0.0))
    single = layers[-1].envs[0] if layers else env
    if single.has_wrapper_attr("obs_rms") and inherits(model, SB3, "OffPolicyAlgorithm"):
        return  # A NormalizeObservation leaves the same signs in such a model.
    last = getattr(model, "_last_obs", None)
    if normalizer is not None:
        if normalizer.norm_obs and was_normalized is False and model.num_timesteps:
            raise InputError(
                "The model was trained on observations that no VecNormalize had rescaled, so this "
                "one is another run's. Leave it out, or pass normalize=False."
            )
    elif was_normalized:
        raise InputError(
            "The model may have been trained under VecNormalize, whose statistics are not saved "
            'with a model. Pass normalize="n.pkl", the file that envs.save("n.pkl") wrote, '
            "or the VecNormalize itself. If no observations were normalised, pass normalize=False."
        )
    elif was_normalized is None:
        warn(
            "This policy does not show whether it was trained under VecNormalize, and is scored "
            "without. Pass normalize= with the VecNormalize, or with False."
        )
    elif last is not None and not is_wrapped and _first(last) not in model.observation_space:
        raise InputError(
            "The model's last observation in training lies outside the env's bounds, so a wrapper "
            "changed it. Pass that as wrap=, wrap_vec= or normalize=, or wrap=False to do without."
        )


def _was_normalized(model: Any, clip: float) -> bool | None:
    """Tell whether a model was trained under a `VecNormalize`. None if it does not show."""
    if not inherits(model, SB3, "BaseAlgorithm"):
        return None
    if model.env is not None and model._last_obs is not None:  # It has learnt in this env.
        return model.get_vec_normalize_env() is not None
    if model._last_original_obs is None or not inherits(model, SB3, "OffPolicyAlgorithm"):
        return model._last_original_obs is not None  # Only a VecNormalize gives it one.
    if model._last_obs is None:
        return None
    # An off-policy model keeps its last observation twice: before and after a VecNormalize, which
    # changes every number. With none, it keeps the last two. Those share a constant entry, such as
    # a capacity, or the worst site's whole number, wherever that stands.
    last, original = _numbers(model._last_obs), _numbers(model._last_original_obs)
    whole = original[original == original.round()]
    shared = np.isin(last, whole) | (last == np.resize(original, last.shape))
    return not np.any(shared & (last != 0) & (np.abs(last) != clip))


def _insert(normalizer: VecNormalize, layers: list[Any], trained: list[str]) -> VecEnv:
    """Return the outermost layer, once a frozen normaliser stands where it stood in training."""
    places = [layer for layer in layers if changes_play(type(layer).__name__)]
    wanted = _shapes(normalizer.observation_space)
    fitting = [layer for layer in places if _shapes(layer.observation_space) == wanted]
    if not normalizer.norm_obs:
        fitting = places[:1]
    elif len(fitting) > 1 and "VecNormalize" in trained and len(trained) == len(places):
        fitting = [places[trained.index("VecNormalize")]]
    if not fitting:
        raise InputError(
            f"The VecNormalize is for observations of shape {wanted}, but the env gives "
            f"{_shapes(layers[-1].observation_space)}. Give the one that was saved with this "
            "model, and the fleet's size and the wrappers (wrap=, wrap_vec=) of training."
        )
    if len(fitting) > 1:
        raise InputError(
            "The VecNormalize could go inside or outside the wrappers of wrap_vec. Load it there, "
            'in its place: wrap_vec=lambda envs: Outer(VecNormalize.load("n.pkl", envs)).'
        )
    inner, frozen = fitting[0], object.__new__(type(normalizer))
    vars(frozen).update(vars(normalizer), venv=None, training=False, norm_reward=False)
    frozen.observation_space, frozen.action_space = inner.observation_space, inner.action_space
    frozen.set_venv(inner)
    if inner is layers[-1]:
        return frozen
    layers[layers.index(inner) + 1].venv = frozen
    return layers[-1]


def _shapes(space: Any) -> Any:
    return space.shape or {key: part.shape for key, part in space.items()}


def _first(batch: Any) -> Any:
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]


def _numbers(batch: Any) -> np.ndarray:
    """Return the first env's observation as one flat array."""
    first = _first(batch)
    parts = [first[key] for key in sorted(first)] if isinstance(first, dict) else [first]
    return np.concatenate(parts, axis=None)
