"""A policy, which maps observations to actions, played through the wrappers of its training."""

import inspect
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Dict, Space

from glb_gym.agents.registry import resolve_wrapper
from glb_gym.envs.settings import ACTIONS
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError
from glb_gym.evaluation.episode import Driver, Episode, accepts, as_numbers, choose_mode
from glb_gym.evaluation.origin import Origin, inherits, warn
from glb_gym.evaluation.wrappers import ended_early, shapes_of, wrapped
from glb_gym.model import Scenario

_FIRST_MODES = ("allocation", "price")  # Those that a `predict` object could always leave unsaid.
_MOST_IDLE_STEPS = 100_000


class _Stack(NamedTuple):
    """An episode, and the outermost of the wrappers around it."""

    episode: Episode
    env: Any


class Predictor(Driver):
    """Feeds a policy what its wrappers show, and hands its deterministic actions to them.

    Building it makes the episode, since the policy decides the env's action mode.

    Args:
        policy: An object with Stable-Baselines3's `predict`, a torch module or a function.
        origin: What the policy shows of its training.
        scenario: What to play.
        options: The env's options, and `wrap`, `wrap_vec` and `normalize` as `evaluate` takes them.
        keep_allocations: Whether the episode keeps every route's MW.
    """

    def __init__(
        self,
        policy: Any,
        origin: Origin,
        scenario: Scenario,
        options: dict[str, Any],
        keep_allocations: bool = False,
    ) -> None:
        if any(record.get("per_gateway") for record in origin.records):
            raise InputError(
                "The policy was trained in the multi-agent env, so it decides for one gateway. "
                "Score glb_gym.envs.multiagent.JointPolicy(dict.fromkeys(env.possible_agents, "
                "decide), env), with the env from parallel_env, and a function such as "
                "decide = lambda seen: model.predict(seen, deterministic=True)[0]."
            )
        self._policy, self._origin, self._options = policy, origin, dict(options)
        self._wrap = resolve_wrapper("wrap", self._options.pop("wrap", None))
        self._wrap_vec = resolve_wrapper("wrap_vec", self._options.pop("wrap_vec", None))
        self._normalize = self._options.pop("normalize", None)
        self._ask, self._state, self._first = self._caller(), None, True

        stacks = self._fitting_stacks(scenario, keep_allocations)
        observations = {mode: stack.env.reset(seed=0)[0] for mode, stack in stacks.items()}
        mode = next(iter(stacks))
        self._reset_policy(stacks[mode].episode)
        with self.playing():
            self._action = self._decide(observations[mode])
        if len(stacks) > 1:
            mode = self._mode_by_size(stacks)
        self.episode, self._env = stacks[mode]
        self._observation = observations[mode]
        self._warn_of_unknowns(mode)

    def playing(self) -> AbstractContextManager[None]:
        """Keep a torch policy in inference mode for a while."""
        for module in (self._policy, getattr(self._policy, "policy", self._policy)):
            if inherits(module, "torch", "Module"):
                from glb_gym.evaluation.adapters.torch_modules import inference

                return inference(module)
        return nullcontext()

    def advance(self) -> None:
        """Step the outermost wrapper until the episode has moved on."""
        taken = self.episode.taken
        for _ in range(_MOST_IDLE_STEPS):
            action = self._decide(self._observation) if self._action is None else self._action
            self._action = None
            self._observation, _, ended, cut, _ = self._env.step(self._shaped(action))
            if (ended or cut) and not self.episode.finished:
                raise ended_early(self.episode)
            if self.episode.taken > taken:
                return
        raise InputError("The wrappers never step the env that they were given. Mend their step.")

    def _caller(self) -> Callable[[Any], Any]:
        policy = self._policy
        if hasattr(policy, "predict"):
            parameters = inspect.signature(policy.predict).parameters
            self._takes = {"state", "episode_start", "deterministic"} & parameters.keys()
            if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
                self._takes.add("deterministic")
            return self._predict
        if inherits(policy, "torch", "Module"):
            from glb_gym.evaluation.adapters.torch_modules import ModuleCaller

            return ModuleCaller(policy)
        if not accepts(policy, None):
            raise InputError(f"{policy!r} must take one observation, and return an action.")
        return policy

    def _predict(self, observation: Any) -> Any:
        starts = np.array([self._first])
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        answer = self._policy.predict(observation, **{key: offered[key] for key in self._takes})
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        return action

    def _decide(self, observation: Any) -> Any:
        action, self._first = self._ask(observation), False
        if isinstance(action, tuple) and not all(map(np.isscalar, action)):
            raise InputError(
                f"The policy returned {len(action)} things, such as an action and a value. Score a "
                "function that returns the action alone."
            )
        return action if isinstance(action, dict) else as_numbers(action, "The policy")

    def _reset_policy(self, episode: Episode) -> None:
        reset = getattr(self._policy, "reset", None)
        if not callable(reset):
            return
        if accepts(reset):
            reset()
        elif accepts(reset, episode.fleet, episode.scenario.steps):
            reset(episode.fleet, episode.scenario.steps)
        else:
            warn(
                "The policy's reset needs arguments, so it was not called, and the policy may "
                "remember an earlier episode. Let reset take none."
            )

    def _shaped(self, action: Any) -> Any:
        space = self._env.action_space
        if space.shape is None or (space.shape and getattr(action, "shape", None) == space.shape):
            return action
        if np.size(action) != math.prod(space.shape):
            raise InputError(
                f"The policy gave {np.size(action)} numbers, but an action has "
                f"{math.prod(space.shape)} ({self.episode.env.simulator.settings.action})."
            )
        return np.reshape(action, space.shape)[()]

    def _fitting_stacks(self, scenario: Scenario, keep_allocations: bool) -> dict[str, _Stack]:
        """Return the wrapped episode in each action mode that the policy's spaces leave open."""
        modes = [self._options["action"]] if "action" in self._options else ACTIONS
        stacks, refusals = {}, []
        for mode in modes:
            options: dict[str, Any] = self._options | {"action": mode}
            env = EquityGLBEnv(scenario, **options)
            try:
                stack = self._stack(Episode(env, keep_allocations))
                self._check_spaces(stack)
            except (AssertionError, ValueError) as error:  # Wrappers may fit one mode alone.
                refusals.append(error)
            else:
                stacks[mode] = stack
        if not stacks:  # The mode with an action of the right size got furthest.
            raise min(refusals, key=lambda error: isinstance(error, _OtherMode))
        first, *others = (stack.env.observation_space for stack in stacks.values())
        if any(shapes_of(space) != shapes_of(first) for space in others):
            raise InputError("The observation depends on the action mode. Pass action= too.")
        return stacks

    def _stack(self, episode: Episode) -> _Stack:
        origin, normalize = self._origin, self._normalize
        trained = [] if self._wrap is False else origin.wrappers
        env: Any = wrapped(episode, self._wrap or None, trained)
        normalizer = origin.normalizer if normalize is None else None
        named, normalized = normalize is not None and normalize is not False, False
        if self._wrap_vec or named or normalizer is not None or origin.vec_wrappers:
            from glb_gym.agents.sb3 import load_normalizer  # First, as it names a missing extra.
            from glb_gym.evaluation.adapters.sb3 import VecStack

            normalizer = load_normalizer(normalize) if named else normalizer
            env = VecStack(env, self._wrap_vec, normalizer, origin)
            normalized = env.normalized
        if origin.was_normalized and not normalized and normalize is not False:
            raise InputError(
                "The model was trained under VecNormalize, whose statistics are not saved with a "
                'model. Pass normalize="n.pkl", the file that envs.save("n.pkl") wrote, or the '
                "VecNormalize itself. If only rewards were normalised, pass normalize=False."
            )
        unexplained = all(given is None for given in (self._wrap, self._wrap_vec, normalize))
        if origin.left_its_space and unexplained and not normalized:
            raise InputError(
                "The model's last observation in training lies outside the env's bounds, so a "
                "wrapper changed it. Pass that as wrap= or wrap_vec=, or wrap=False to do without."
            )
        self._normalized = normalized
        return _Stack(episode, env)

    def _check_spaces(self, stack: _Stack) -> None:
        """Refuse spaces that show a wrapper, a setting or a fleet other than that of training."""
        mend = "and pass the wrappers of its training as wrap= or wrap_vec=."
        own = getattr(self._policy, "observation_space", None)
        given = stack.env.observation_space
        if shapes_of(own) not in (None, shapes_of(given)):
            raise InputError(
                f"The policy takes observations of shape {shapes_of(own)}, but "
                f"{stack.episode.scenario!r} gives {shapes_of(given)}. Use the numbers of sites "
                f"and gateways, the forecast and the other options of its training, {mend}"
            )
        if self._origin.strict_spaces and not _same(own, given):
            raise InputError(
                f"The policy takes observations in {_describe(own)}, but the env gives "
                f"{_describe(given)}, so a wrapper such as NormalizeObservation differs. Check the "
                f"env's options, {mend}"
            )
        own, given = getattr(self._policy, "action_space", None), stack.env.action_space
        if isinstance(own, Space) and not _same(own, given):
            kind = InputError if shapes_of(own) == shapes_of(given) else _OtherMode
            raise kind(
                f"The policy acts in {_describe(own)}, but the env takes {_describe(given)}, so a "
                f"wrapper such as RescaleAction differs. Check the action mode, {mend}"
            )

    def _mode_by_size(self, stacks: dict[str, _Stack]) -> str:
        sizes = {mode: math.prod(s.env.action_space.shape or ()) for mode, s in stacks.items()}
        size = np.size(self._action)
        first = [mode for mode in _FIRST_MODES if sizes.get(mode) == size]
        unwrapped = hasattr(self._policy, "predict") and not (self._wrap or self._wrap_vec)
        if unwrapped and len(first) == 1 < list(sizes.values()).count(size):
            warn(
                f"{size} numbers fit more than one action mode, and are taken as "
                f'action="{first[0]}". Pass action= to say which it is.'
            )
            return first[0]
        return choose_mode(size, sizes, stacks[next(iter(stacks))].episode.fleet, "The policy")

    def _warn_of_unknowns(self, mode: str) -> None:
        """Say what had to be assumed of a model that might have known better."""
        if self._origin.strict_spaces and mode == "price" and "price_scale" not in self._options:
            warn(
                "The model does not record its price_scale, so it is scored with the default, "
                f"{self.episode.env.simulator.settings.price_scale:g}. Pass that of its training."
            )
        if self._origin.may_be_normalized and not self._normalized and self._normalize is None:
            warn(
                "This policy does not show whether it was trained under VecNormalize, and is "
                "scored without. Pass normalize= with the VecNormalize, or with False."
            )


class _OtherMode(InputError):
    """An action space of another size than the policy's."""


def _same(one: Any, other: Any) -> bool:
    """Compare two spaces, but for the precision of their numbers."""
    if shapes_of(one) != shapes_of(other):
        return False
    if isinstance(one, Dict):
        return all(_same(part, other[key]) for key, part in one.items())
    if isinstance(one, Box) and isinstance(other, Box):
        return np.allclose(one.low, other.low) and np.allclose(one.high, other.high)
    return bool(one == other)


def _describe(space: Any) -> str:
    if isinstance(space, Dict):
        return str({key: _describe(part) for key, part in space.items()})
    if isinstance(space, Box):
        return f"[{space.low.min():g}, {space.high.max():g}] with shape {space.shape}"
    return repr(space)
