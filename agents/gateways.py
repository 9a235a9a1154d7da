"""Train the gateways as a team, on synthetic data: python agents/gateways.py [EPISODES]

This is MAPPO in small: all gateways share one policy, and a central critic sees `state()`. It needs
the `multiagent` and `train` extras.
"""

import sys

import numpy as np
import torch
from torch import Tensor, nn

from glb_gym import evaluate
from glb_gym.envs.multiagent import EquityGLBParallelEnv, JointPolicy, parallel_env

SITES = 4
NOISE = 0.4  # The standard deviation of exploration.
DISCOUNT = 0.5  # The shaped reward credits a step at once, so a short horizon is enough.
EPISODES_PER_UPDATE = 8


def network(inputs: int, outputs: int) -> nn.Module:
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))


def stacked(observations: dict[str, np.ndarray]) -> Tensor:
    return torch.from_numpy(np.stack(list(observations.values())))


@torch.no_grad()
def play(env: EquityGLBParallelEnv, actor: nn.Module, seed: int) -> list[Tensor]:
    """Return one episode's states, observations, actions and discounted returns."""
    observations, _ = env.reset(seed=seed)
    steps, returns = [], []
    while env.agents:
        state, seen = torch.from_numpy(env.state()), stacked(observations)
        actions = torch.normal(actor(seen), NOISE)
        observations, rewards, *_ = env.step(dict(zip(env.agents, actions.numpy(), strict=True)))
        steps.append((state, seen, actions))
        returns.append(rewards[env.possible_agents[0]])  # Every gateway gets the team's reward.
    for step in reversed(range(len(returns) - 1)):
        returns[step] += DISCOUNT * returns[step + 1]
    return [*map(torch.stack, zip(*steps, strict=True)), torch.tensor(returns)]


def log_density(actor: nn.Module, seen: Tensor, actions: Tensor) -> Tensor:
    return torch.distributions.Normal(actor(seen), NOISE).log_prob(actions).sum(-1)


def train(episodes: int) -> JointPolicy:
    """Learn on a synthetic year that scoring does not use."""
    year = f"synthetic(sites={SITES}, hours=8760, seed=1)"
    env = parallel_env(year, episode_hours=96, reward="shaped", reward_scale=1e-2)
    actor = network(env.observation_space(env.possible_agents[0]).shape[0], SITES)
    critic = network(env.state_space.shape[0], 1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-3)
    for first in range(0, episodes, EPISODES_PER_UPDATE):
        batch = [play(env, actor, first + k) for k in range(EPISODES_PER_UPDATE)]
        states, seen, actions, returns = map(torch.cat, zip(*batch, strict=True))
        with torch.no_grad():
            before = log_density(actor, seen, actions)
            advantages = returns[:, None] - critic(states)
            advantages = (advantages - advantages.mean()) / advantages.std()
        for _ in range(10):
            ratios = (log_density(actor, seen, actions) - before).exp()
            gain = torch.min(ratios * advantages, ratios.clamp(0.8, 1.2) * advantages).mean()
            error = (critic(states)[:, 0] - returns).square().mean()
            optimizer.zero_grad()
            (error - gain).backward()
            optimizer.step()

    def act(observations: dict[str, np.ndarray]) -> dict[str, Tensor]:
        return dict(zip(observations, actor(stacked(observations)), strict=True))

    return JointPolicy(act, env)


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    team = train(int(sys.argv[1]) if len(sys.argv) > 1 else 1200)
    for agent in (team, "nearest", "eglb"):
        result = evaluate(agent, f"synthetic(sites={SITES})")
        print(f"Gap of {result.agent} on synthetic data: {result.gap:.1%}")
