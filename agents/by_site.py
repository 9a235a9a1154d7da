"""One network of your own for every task, with layout="sites": python agents/by_site.py [UPDATES]

It needs the `train` extra. It trains on the synthetic task by the simplest policy gradient, and is
then scored on fleets that it never met.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor, nn

from glb_gym import evaluate

OPTIONS: dict[str, Any] = {
    "layout": "sites",
    "action": "dual",
    "observation": "summary",
    "reward": "shaped",
}
WINDOWS, COPIES, NOISE = 8, 16, 0.2


class PerSite(nn.Module):
    """Maps each site's F features to its k actions, for any number of sites."""

    def __init__(self, features: int, actions: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(features, 32), nn.Tanh(), nn.Linear(32, actions))

    def forward(self, rows: Tensor) -> Tensor:
        """Map …×N×F to …×N×k."""
        return torch.tanh(self.layers(rows))


def train(updates: int, seed: int = 0) -> PerSite:
    """Play each window with several noisy copies, and move toward those that earn more."""
    torch.manual_seed(seed)
    rng, envs = (
        np.random.default_rng(seed),
        gym.make_vec("EquityGLB-v0", WINDOWS * COPIES, **OPTIONS),
    )
    network = PerSite(len(envs.unwrapped.feature_names), actions=2)  # type: ignore[attr-defined]
    optimizer, ended = torch.optim.Adam(network.parameters(), 3e-3), True
    for _ in range(updates):
        if ended:
            rows, _ = envs.reset(options={"start": rng.integers(8000, size=WINDOWS).repeat(COPIES)})
        actions = torch.distributions.Normal(network(torch.from_numpy(rows)), NOISE)
        drawn = actions.sample()
        rows, rewards, terminated, _, _ = envs.step(drawn.numpy())
        ended, earned = terminated.any(), torch.from_numpy(rewards).view(WINDOWS, COPIES)
        advantages = (earned - earned.mean(1, keepdim=True)).flatten()
        optimizer.zero_grad()
        (-advantages * actions.log_prob(drawn).sum((1, 2))).mean().backward()
        optimizer.step()
    return network


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    trained = train(int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
    fleets = {"ten sites": "synthetic", "four sites": "synthetic(sites=4, switching_cost=100)"}
    for name, fleet in fleets.items():
        gap = evaluate(trained, fleet, env=gym.make("EquityGLB-v0", **OPTIONS)).gap
        print(f"Gap of {name} on synthetic data: {gap:.1%}")
