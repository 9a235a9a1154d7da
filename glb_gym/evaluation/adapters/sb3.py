"""What Stable-Baselines3's models tell of their training, and its vector wrappers."""

import copy
from collections.abc import Callable
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium.wrappers import TransformReward
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecNormalize,
)

from glb_gym.agents.sb3 import is_new, stack_of
from glb_gym.errors import InputError
from glb_gym.evaluation.adapters.normalizers import check_normalizer, is_outside, was_normalized
from glb_gym.evaluation.origin import Layer, Origin
from glb_gym.evaluation.training_env import origin_of_batch, record_of, remote_layers
from glb_gym.evaluation.wrappers import arguments_of, check_supplied, shapes_of

_WATCHERS = ("VecMonitor", "VecCheckNan", "VecVideoRecorder")  # They change nothing.


def origin_of_model(model: Any) -> Origin:
    """Return what a model, or the policy inside one, shows of how it was trained."""
    origin = Origin.of_spaces(model.action_space, model.observation_space)
    origin.strict_spaces = True
    if not isinstance(model, BaseAlgorithm):
        origin.may_be_normalized = True
        return origin
    origin.model, shown = model, was_normalized(model)
    origin.was_normalized, origin.may_be_normalized = bool(shown), shown is None
    origin.left_its_space = is_outside(model._last_obs, model.observation_space)
    if model.env is None:
        return origin

    live = origin_of_vec_env(model.env)
    origin.wrappers, origin.vec_wrappers = live.wrappers, live.vec_wrappers
    origin.normalizer, origin.env_class = live.normalizer, origin.env_class or live.env_class
    # An env that was attached after training need not be the one that the model learnt in.
    if model._last_obs is not None or not model.num_timesteps:
        origin.records, origin.data = live.records or origin.records, origin.data + live.data
        origin.may_be_normalized = False
        if live.normalizer is not None:
            origin.was_normalized = live.normalizer.norm_obs
    else:
        origin.records = live.records + origin.records
    return origin


def origin_of_vec_env(envs: VecEnv) -> Origin:
    """Return what a batch of envs, and the wrappers inside and around it, show."""
    *wrappers, batch = stack_of(envs)
    origin = Origin.of_spaces(batch.action_space, batch.observation_space)
    if isinstance(batch, DummyVecEnv):
        origin = origin_of_batch(batch.envs)
    elif isinstance(batch, SubprocVecEnv):
        try:
            origin = _origin_of_workers(batch)
        except (EOFError, OSError):
            origin.wrappers = remote_layers(None)
    origin.vec_wrappers = _vec_layers(envs)
    origin.normalizer = next((w for w in wrappers if isinstance(w, VecNormalize)), None)
    return origin


def _origin_of_workers(batch: SubprocVecEnv) -> Origin:
    def ask(name: str) -> Any:
        return (batch.env_method if name == "__str__" else batch.get_attr)(name, indices=0)[0]

    if batch.closed:
        raise EOFError
    # Asking a worker process for an attribute that it lacks would end that process.
    simulators = batch.get_attr("simulator") if batch.has_attr("simulator") else []
    origin = Origin.of_records(map(record_of, simulators))
    origin.wrappers = remote_layers(ask)
    return origin


class VecStack:
    """One env under vector wrappers and a frozen normaliser, stepped without the batch's axis."""

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        wrap_vec: Callable[[VecEnv], VecEnv] | Literal[False] | None,
        normalizer: VecNormalize | None,
        origin: Origin,
    ) -> None:
        # DummyVecEnv takes no vector reward.
        batch = DummyVecEnv(
            [lambda: TransformReward(env, lambda paid: float(np.sum(np.array(paid))))]
        )
        envs = wrap_vec(batch) if wrap_vec else batch
        if not isinstance(envs, VecEnv) or stack_of(envs)[-1] is not batch:
            raise InputError(
                "wrap_vec must return wrappers around the VecEnv that it is given, as in "
                "wrap_vec=lambda envs: VecFrameStack(envs, 4)."
            )
        if wrap_vec is not False:
            trained = [layer for layer in origin.vec_wrappers if layer.name != "VecNormalize"]
            check_supplied(trained, _vec_layers(envs), "wrap_vec")
        supplied = [w for w in stack_of(envs) if isinstance(w, VecNormalize)]
        trained_ones = [one for one in (normalizer, *supplied) if one and not is_new(one)]
        has_learnt = origin.model is None or origin.model.num_timesteps
        if normalizer is not None and is_new(normalizer) and has_learnt:
            raise InputError(
                "The env's VecNormalize has seen no observation, so it lacks the statistics of "
                'training. Pass normalize="n.pkl", the file that envs.save("n.pkl") wrote.'
            )
        for wrapper in supplied:
            _freeze(wrapper, normalizer)
        if normalizer is not None and not supplied:
            envs = _insert(normalizer, envs, origin)
        plain = {layer.name for layer in _vec_layers(envs)} <= {"VecNormalize", "VecFrameStack"}
        for one in trained_ones:
            check_normalizer(one, origin, comparable=plain)
        self.normalized = normalizer is not None or bool(supplied)
        self.observation_space, self.action_space = envs.observation_space, envs.action_space
        self._envs = envs

    def reset(self, *, seed: int) -> tuple[Any, dict[str, Any]]:
        """Begin the episode."""
        stack_of(self._envs)[-1].seed(seed)
        return _first(self._envs.reset()), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Take one step, as a Gymnasium env does."""
        observations, rewards, ended, infos = self._envs.step(np.array([action]))
        return _first(observations), rewards[0], ended[0], False, infos[0]


def _first(batch: Any) -> Any:
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]


def _matters(wrapper: VecEnvWrapper) -> bool:
    return type(wrapper).__name__ not in _WATCHERS


def _vec_layers(envs: VecEnv) -> list[Layer]:
    """Describe the wrappers that matter, from the innermost."""
    return [
        Layer("VecNormalize")
        if isinstance(wrapper, VecNormalize)
        else Layer(type(wrapper).__name__, arguments_of(wrapper))
        for wrapper in reversed(stack_of(envs)[:-1])
        if _matters(wrapper)
    ]


def _freeze(wrapper: VecNormalize, trained: VecNormalize | None) -> None:
    """Stop a normaliser that `wrap_vec` made from learning, and fill it if it is new."""
    wrapper.training = False
    if not is_new(wrapper):
        return
    if trained is None or shapes_of(trained.observation_space) != shapes_of(
        wrapper.observation_space
    ):
        raise InputError(
            "wrap_vec makes a new VecNormalize, which lacks the statistics of training. Leave it "
            'out, and pass normalize="n.pkl", the file that envs.save("n.pkl") wrote.'
        )
    for name in ("norm_obs", "norm_obs_keys", "obs_rms", "clip_obs", "epsilon"):
        setattr(wrapper, name, copy.deepcopy(vars(trained).get(name)))


def _insert(normalizer: VecNormalize, envs: VecEnv, origin: Origin) -> VecEnv:
    """Return the stack with a frozen copy of the normaliser where it stood in training."""
    if not normalizer.norm_obs:
        return envs
    places = [v for v in reversed(stack_of(envs)) if _matters(v)]
    wanted = shapes_of(normalizer.observation_space)
    fitting = [v for v in places if shapes_of(v.observation_space) == wanted]
    names = [layer.name for layer in origin.vec_wrappers]
    if len(fitting) > 1 and "VecNormalize" in names and len(names) == len(places):
        fitting = [places[names.index("VecNormalize")]]
    if not fitting:
        raise InputError(
            f"The VecNormalize is for observations of shape {wanted}, but the env gives "
            f"{shapes_of(envs.observation_space)}. Give the one that was saved with this model, "
            "and the fleet's size, the forecast and the wrappers (wrap=, wrap_vec=) of training."
        )
    if len(fitting) > 1:
        raise InputError(
            "The VecNormalize could go inside or outside the wrappers of wrap_vec. Load it there, "
            'in its place: wrap_vec=lambda envs: Outer(VecNormalize.load("n.pkl", envs)).'
        )
    frozen = VecNormalize.__new__(type(normalizer))
    state = {k: v for k, v in vars(normalizer).items() if k not in ("venv", "class_attributes")}
    frozen.__setstate__(copy.deepcopy(state))
    frozen.set_venv(fitting[0])
    frozen.training = False
    # A normaliser leaves the spaces alone, so those of the wrappers around it stay right.
    frozen.observation_space = fitting[0].observation_space
    frozen.action_space = fitting[0].action_space
    for wrapper in stack_of(envs)[:-1]:
        if wrapper.venv is fitting[0]:
            wrapper.venv = frozen
            return envs
    return frozen
