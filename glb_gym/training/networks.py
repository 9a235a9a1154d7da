"""The torch side of a `Policy`: the network that all sites share, and export to NumPy."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn


class SiteNetwork(nn.Module):
    """Tanh layers applied to each site, which after the first also see the mean over sites."""

    def __init__(self, inputs: int, hidden: list[int], outputs: int, gain: float) -> None:
        super().__init__()
        sizes = [(inputs, hidden[0]), *((2 * a, b) for a, b in pairwise(hidden))]
        self.layers = nn.ModuleList(nn.Linear(*size) for size in [*sizes, (hidden[-1], outputs)])
        for layer in self.modules():
            if isinstance(layer, nn.Linear):
                nn.init.orthogonal_(layer.weight, gain if layer is self.layers[-1] else 1.0)
                nn.init.zeros_(layer.bias)

    def forward(self, rows: Tensor) -> Tensor:
        """Map B×N×(1 + inputs) to B×N×outputs. A row's first entry is 0 where it is padding."""
        present = rows[..., :1]
        shares = (present / present.sum(dim=1, keepdim=True)).transpose(1, 2)
        first, *middle, last = (layer for layer in self.layers if isinstance(layer, nn.Linear))
        values = torch.tanh(first(rows[..., 1:]))
        for layer in middle:
            own, common = layer.weight.chunk(2, dim=1)
            values = torch.tanh(values @ own.T + ((shares @ values) @ common.T + layer.bias))
        return last(values) * present


class _ActorCritic(nn.Module):
    """Takes the place of Stable-Baselines3's `MlpExtractor`, and gives final outputs."""

    def __init__(
        self, shape: tuple[int, ...], outputs: int, hidden: list[int], critic: list[int]
    ) -> None:
        super().__init__()
        self._shape, self.latent_dim_pi, self.latent_dim_vf = shape, outputs * shape[0], 1
        # The actor starts at zero: the untrained policy is exactly its base policy.
        self.actor = SiteNetwork(shape[1] - 1, hidden, outputs, gain=0.0)
        self.critic = SiteNetwork(shape[1] - 1, critic, 1, gain=0.1)

    def forward(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(flat), self.forward_critic(flat)

    def forward_actor(self, flat: Tensor) -> Tensor:
        return self.actor(flat.view(-1, *self._shape)).flatten(1)

    def forward_critic(self, flat: Tensor) -> Tensor:
        rows = flat.view(-1, *self._shape)
        return self.critic(rows).sum(dim=1) / rows[..., :1].sum(dim=1)


class SharedSitePolicy(ActorCriticPolicy):
    """A Gaussian policy of fixed width around a `SiteNetwork`."""

    def _build(self, lr_schedule: Any) -> None:
        shape, actions, widths = (
            self.observation_space.shape,
            self.action_space.shape,
            self.net_arch,
        )
        assert shape and actions and isinstance(widths, dict)
        self.mlp_extractor = _ActorCritic(shape, actions[0] // shape[0], widths["pi"], widths["vf"])  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.full(actions, self.log_std_init), requires_grad=False)
        self.optimizer = torch.optim.Adam(self.mlp_extractor.parameters(), lr_schedule(1), eps=1e-5)


def actor_layers(policy: ActorCriticPolicy) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return copies of the actor's weights (inputs × outputs) and biases."""
    extractor: Any = policy.mlp_extractor
    shared = isinstance(policy, SharedSitePolicy)
    modules = extractor.actor.layers if shared else [*extractor.policy_net, policy.action_net]
    return [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, nn.Linear)
    ]
