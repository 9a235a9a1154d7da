"""A policy, which maps observations to actions, played through the wrappers of its training."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, Space

from glb_gym.agents.registry import resolve_wrapper
from glb_gym.errors import GLBError, InputError
from glb_gym.evaluation.episode import Driver, Episode, accepts, as_numbers
from glb_gym.evaluation.policies.classes import SB3, SPACES, inherits
from glb_gym.evaluation.policies.record import TrainingRecord
from glb_gym.evaluation.policies.wrappers import ended_early, wrapped

_MOST_IDLE_STEPS = 100_000


class PolicyPlayer(Driver):
    """Feeds a policy what its wrappers show, and hands its deterministic actions to them.

    `wrap`, `wrap_vec` and `normalize` are as `evaluate` takes them.
    """

    def __init__(
        self,
        policy: Any,
        episode: Episode,
        training: TrainingRecord,
        wrap: Any = None,
        wrap_vec: Any = None,
        normalize: Any = None,
    ) -> None:
        wrap, wrap_vec = resolve_wrapper("wrap", wrap), resolve_wrapper("wrap_vec", wrap_vec)
        if wrap is False:
            training.wrappers = []
        env: Any = wrapped(episode, wrap, training)
        is_model = inherits(policy, SB3, "BaseAlgorithm", "BasePolicy")
        if is_model or wrap_vec or normalize not in (None, False) or training.vec_wrappers:
            from glb_gym.evaluation.policies import sb3

            env = sb3.vectorized(policy, env, wrap_vec, normalize, training)
        self._episode, self._env, self._policy = episode, env, _fitted(policy, env)
        if is_model and normalize is not False:
            sb3.check_model(policy, env, is_wrapped=(wrap, wrap_vec) != (None, None))
        self._ask, self._state, self._first = self._caller(), None, True
        self._observation = env.reset(seed=0)[0]
        if callable(reset := getattr(self._policy, "reset", None)):
            arguments = () if accepts(reset) else (episode.fleet, episode.scenario.steps)
            if not accepts(reset, *arguments):
                raise InputError("The policy's reset must take no arguments, or (fleet, steps).")
            reset(*arguments)

    def playing(self) -> AbstractContextManager[None]:
        """Keep a torch policy in inference mode for a while."""
        for module in (self._policy, getattr(self._policy, "policy", self._policy)):
            if inherits(module, "torch", "Module"):
                from glb_gym.evaluation.policies.torch_modules import inference

                return inference(module)
        return nullcontext()

    def advance(self) -> None:
        """Step the outermost wrapper until the episode has moved on."""
        episode, taken = self._episode, self._episode.taken
        for _ in range(_MOST_IDLE_STEPS):
            self._observation, _, ended, cut, _ = self._env.step(self._decide())
            if (ended or cut) and not episode.finished:
                raise ended_early(episode)
            if episode.taken > taken:
                return
        raise InputError("The wrappers never step the env that they were given. Mend their step.")

    def _caller(self) -> Callable[[Any], Any]:
        policy = self._policy
        if hasattr(policy, "predict"):
            parameters = inspect.signature(policy.predict).parameters
            keywords = {"state", "episode_start", "deterministic"} & parameters.keys()
            if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
                keywords.add("deterministic")
            return partial(self._predict, keywords)
        if inherits(policy, "torch", "Module"):
            from glb_gym.evaluation.policies.torch_modules import ModuleCaller

            return ModuleCaller(policy)
        if not accepts(policy, None):
            raise InputError(f"{policy!r} must take one observation, and return an action.")
        return policy

    def _predict(self, keywords: set[str], observation: Any) -> Any:
        starts = np.array([self._first])
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        answer = self._policy.predict(observation, **{key: offered[key] for key in keywords})
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        return action

    def _decide(self) -> Any:
        try:
            action, self._first = self._ask(self._observation), False
        except Exception as error:  # Another library's policy may need any kind of input.
            is_function = inspect.isroutine(self._policy) or isinstance(self._policy, partial)
            if is_function or not self._first or isinstance(error, GLBError):
                raise
            raise InputError(
                f"{type(self._policy).__name__} failed on its first observation, of shape "
                f"{getattr(self._observation, 'shape', '{...}')}: {error!r:.200}. Pass the env of "
                "its training as env=, on as many sites and gateways. If it takes something other "
                "than an observation, score a function that calls it and returns the action."
            ) from error
        if isinstance(action, tuple) and not all(map(np.isscalar, action)):
            raise InputError(
                f"The policy returned {len(action)} things, such as an action and a value. Score a "
                "function that returns the action alone."
            )
        space = self._env.action_space
        if space.shape is None:
            return action
        return self._episode.shaped(as_numbers(action, "The policy"), space.shape, "The policy")


def _fitted(policy: Any, env: Any) -> Any:
    """Return the policy for the env's spaces. Refuse other spaces than those of its training."""
    known = [name for name in SPACES if isinstance(getattr(policy, name, None), Space)]
    pairs = {name: (getattr(policy, name), getattr(env, name)) for name in known}
    network = getattr(policy, "policy", policy)
    # Another fleet may have spaces of any shape, even the same. Other ranges show a wrapper.
    same_ranges = all(_range(trained) == _range(given) for trained, given in pairs.values())
    if hasattr(network, "for_spaces") and same_ranges:
        return network.for_spaces(env.observation_space, env.action_space)
    differing = [name for name, spaces in pairs.items() if not _same(*spaces)]
    if not differing:
        return policy
    trained, given = map(_describe, pairs[differing[0]])
    raise InputError(
        f"The policy's {differing[0].replace('_', ' ')} is {trained}, but the env's is {given}. "
        "Score it on as many sites and gateways as in training. Pass that env as env=, and its "
        "wrappers, such as NormalizeObservation or RescaleAction, as wrap= or wrap_vec=."
    )


def _same(trained: Any, given: Any) -> bool:
    """Compare two spaces, but for the precision of their numbers."""
    if isinstance(trained, Dict) and isinstance(given, Dict) and trained.keys() == given.keys():
        return all(_same(part, given[key]) for key, part in trained.items())
    if isinstance(trained, Box) and isinstance(given, Box) and trained.shape == given.shape:
        return np.allclose(trained.low, given.low) and np.allclose(trained.high, given.high)
    return bool(trained == given)


def _range(space: Any) -> str:
    return f"[{space.low.min():g}, {space.high.max():g}]" if isinstance(space, Box) else repr(space)


def _describe(space: Any) -> str:
    return f"{_range(space)} with shape {space.shape}" if isinstance(space, Box) else repr(space)
