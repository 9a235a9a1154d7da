"""Any object with Stable-Baselines3's `predict`, as an agent."""

import inspect
from typing import Any

import numpy as np

from glb_gym.agents import Step
from glb_gym.envs.actions import Action, action_space
from glb_gym.envs.settings import ACTIONS
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import InputError


class Predictor:
    """Feeds a policy the env's observations, and takes its deterministic actions."""

    def __init__(self, policy: Any, env: EquityGLBEnv, action: str | None) -> None:
        expected = getattr(getattr(policy, "observation_space", None), "shape", None)
        if expected not in (None, env.observation_space.shape):
            raise InputError(
                f"The policy takes observations of shape {expected}, but {env.scenario!r} gives "
                f"{env.observation_space.shape}. Use the numbers of sites and gateways, and the "
                "forecast, that it was trained with."
            )
        self._policy = policy
        fleet = env.scenario.fleet
        self._sizes = {
            m: action_space(fleet, m).shape[0] for m in ((action,) if action else ACTIONS)
        }
        if len(set(self._sizes.values())) < len(self._sizes) and len(fleet.sites) > 1:
            raise InputError(
                "With one gateway, both action modes have the same size. Pass "
                'action="allocation" or action="price" to evaluate.'
            )
        parameters = inspect.signature(policy.predict).parameters
        self._takes = {"state", "episode_start", "deterministic"} & parameters.keys()
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            self._takes.add("deterministic")
        self._state = None

    def act(self, step: Step) -> Action:
        """Return the policy's action, in the mode that its size shows."""
        offered = {
            "state": self._state,
            "episode_start": np.array([step.index == 0]),
            "deterministic": True,
        }
        answer = self._policy.predict(step.observation, **{k: offered[k] for k in self._takes})
        action, self._state = answer if isinstance(answer, tuple) else (answer, None)
        for mode, size in self._sizes.items():
            if np.size(action) == size:
                return Action(np.ravel(action), mode)
        wanted = " or ".join(f"{size} ({mode})" for mode, size in self._sizes.items())
        raise InputError(f"The policy gave {np.size(action)} numbers, but an action has {wanted}.")
