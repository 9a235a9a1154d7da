"""The site network as a Stable-Baselines3 policy, on the env's own observations and actions."""

import copy
import math
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Space
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn
from torch.distributions import Normal

from glb_gym.agents.learned.site_network import site_actions, site_inputs
from glb_gym.envs.sites import SiteMap
from glb_gym.errors import InputError
from glb_gym.training.networks import ActorCritic

# In training, an action keeps this share of what clipping takes from a sample, so that the sample
# can be found again from the action that a rollout stored.
_LEAK = 0.01


class SitePolicy(ActorCriticPolicy):
    """One small network that is applied to every site, for `PPO(SitePolicy, envs)`.

    It takes any observation, action mode and layout of glb-gym's envs. It explores with one
    Gaussian output for each site, which every gateway uses. A fleet that may shed demand adds one
    for that, and a fleet with several model sizes one for each. Train it on the shaped reward.

    Args:
        *arguments: The spaces and the learning rate's schedule, which the algorithm passes.
        net_arch: The widths of the actor's tanh layers, or a dict of those for "pi" and "vf".
        log_std_init: The logarithm of the exploration's first standard deviation.
        **options: Any other arguments of `ActorCriticPolicy`.

    >>> from stable_baselines3 import PPO
    >>> from glb_gym.training.vec_env import EquityGLBVecEnv
    >>> envs = EquityGLBVecEnv(8, reward="shaped")
    >>> model = PPO(SitePolicy, envs, n_steps=16, gamma=0).learn(128)
    >>> model.predict(envs.reset())[0].shape
    (8, 100)
    """

    mlp_extractor: Any

    def __init__(
        self,
        *arguments: Any,
        net_arch: list[int] | dict[str, list[int]] | None = None,
        log_std_init: float = math.log(0.5),
        **options: Any,
    ) -> None:
        if not isinstance(net_arch, dict):
            net_arch = {"pi": net_arch or [48, 48, 48], "vf": [32, 32]}
        if len(net_arch["pi"]) < 2 or options.get("use_sde"):
            raise InputError("SitePolicy needs at least two hidden layers, and use_sde=False.")
        options |= {"net_arch": net_arch, "log_std_init": log_std_init}
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Any) -> None:
        self._fit(self.observation_space, self.action_space)
        site_map = self.site_map
        outputs = site_map.decisions if self._by_site else site_map.outputs
        row = np.ones((1, len(site_map.feature_names)), np.float32)
        inputs = site_inputs(row, site_map.observation).size - 1
        self.mlp_extractor = ActorCritic(inputs, outputs, self.net_arch, ranks=True)
        if site_map.action == "allocation":  # It starts by shedding nothing.
            self.mlp_extractor.actor.layers[-1].bias.data[1:2] = -0.5
        self.log_std = nn.Parameter(torch.full((outputs,), self.log_std_init))
        self.optimizer = self.optimizer_class(
            self.parameters(), **{"lr": lr_schedule(1)} | self.optimizer_kwargs
        )

    def _fit(self, observation_space: Space, action_space: Space) -> None:
        """Note where each entry of these spaces belongs."""
        site_map = SiteMap.on(observation_space)
        if site_map is None:
            raise InputError(
                "SitePolicy reads glb-gym's own observations, which it rescales itself. Remove the "
                "wrappers that change them."
            )
        self.observation_space, self.action_space = observation_space, action_space
        self.site_map, self._by_site = site_map, len(observation_space.shape or ()) == 2
        columns, sites = site_map.action_entries
        if self._by_site:
            sites, columns = np.indices(action_space.shape or ()).reshape(2, -1)
        # Of the entries that repeat one output, the first stands for them all.
        (self._sites, self._columns), self._entries = np.unique(
            [sites, columns], axis=1, return_index=True
        )

    def for_spaces(self, observation_space: Space, action_space: Space) -> "SitePolicy":
        """Return a policy with the same weights, for the same kind of env on another fleet."""
        other = copy.copy(self)
        other._fit(observation_space, action_space)
        trained, given = self.site_map, other.site_map
        if (trained.feature_names, trained.action) != (given.feature_names, given.action):
            raise InputError("The policy was trained on another observation or action mode.")
        if given.action == "allocation" and given.models not in (1, trained.models):
            raise InputError(
                f"The policy was not trained for {given.models} model sizes. Train one on this "
                "scenario."
            )
        return other

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, the critic's values, and the actions' log-probabilities."""
        inputs = self._inputs(obs)
        outputs = self._distribution(inputs)
        actions = self._actions(outputs.mean if deterministic else outputs.sample(), inputs, _LEAK)
        log_probabilities = self._marginal(outputs).log_prob(self._samples(actions, inputs))
        return actions, self.mlp_extractor.forward_critic(inputs), log_probabilities.sum(dim=1)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the critic's values, and the actions' log-probabilities and entropies."""
        inputs = self._inputs(obs)
        outputs = self._marginal(self._distribution(inputs))
        log_probabilities = outputs.log_prob(self._samples(actions, inputs)).sum(dim=1)
        values = self.mlp_extractor.forward_critic(inputs)
        return values, log_probabilities, outputs.entropy().sum(dim=1)

    def predict_values(self, obs: Any) -> Tensor:
        """Return the critic's values."""
        return self.mlp_extractor.forward_critic(self._inputs(obs))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        inputs = self._inputs(observation)
        outputs = self._distribution(inputs)
        return self._actions(outputs.mean if deterministic else outputs.sample(), inputs)

    def _inputs(self, observations: Tensor) -> Tensor:
        shown = observations.cpu().numpy()
        rows = shown if self._by_site else self.site_map.rows(shown)
        return torch.from_numpy(site_inputs(rows, self.site_map.observation)).to(self.device)

    def _distribution(self, inputs: Tensor) -> Normal:
        return Normal(self.mlp_extractor.actor(inputs), self.log_std.exp(), validate_args=False)

    def _marginal(self, outputs: Normal) -> Normal:
        """Return the distribution of the outputs that an action shows."""
        shown = slice(None), self._sites, self._columns
        return Normal(outputs.mean[shown], outputs.stddev[shown], validate_args=False)

    def _actions(self, samples: Tensor, inputs: Tensor, leak: float = 0.0) -> Tensor:
        drawn = samples.detach().cpu().numpy()
        clipped = drawn.clip(-1, 1)
        limited = clipped + leak * (drawn - clipped)
        actions = site_actions(self.site_map, limited, inputs.cpu().numpy())
        flat = actions if self._by_site else self.site_map.flat_actions(actions)
        return torch.from_numpy(flat).to(self.device)

    def _samples(self, actions: Tensor, inputs: Tensor) -> Tensor:
        """Undo `_actions`, for the outputs that an action shows."""
        limited = actions.flatten(1)[:, self._entries]
        if self.site_map.action == "allocation":
            weights = torch.from_numpy(self._columns == 0).to(self.device)
            limited = torch.where(weights, (limited + 1) / inputs[:, self._sites, 0] - 1, limited)
        clipped = limited.clamp(-1, 1)
        return clipped + (limited - clipped) / _LEAK
