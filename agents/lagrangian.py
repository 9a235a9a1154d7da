"""Train PPO with a Lagrange multiplier on the budgets: python agents/lagrangian.py [STEPS]

It needs the `train` extra, and `glb-gym data fetch world`.
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from glb_gym import benchmark
from glb_gym.training.vec_env import EquityGLBVecEnv


class Lagrangian(VecEnvWrapper):
    """Pays −(operating cost + λ · info["cost"]), and raises λ while episodes overrun."""

    def __init__(self, envs: VecEnv, tolerance: float = 0.05, rate: float = 1.0) -> None:
        super().__init__(envs)
        self.multiplier, self._tolerance, self._rate = 5.0, tolerance, rate
        self._overruns = np.zeros(envs.num_envs)

    def reset(self) -> Any:
        """Begin new episodes."""
        self._overruns[:] = 0.0
        return self.venv.reset()

    def step_wait(self) -> Any:
        """Replace the rewards, and move λ by the episodes that have ended."""
        observations, _, ended, infos = self.venv.step_wait()
        bills, costs = np.array([(info["operating_cost"], info["cost"]) for info in infos]).T
        rewards = -1e-3 * bills - self.multiplier * costs
        self._overruns += costs
        excess = (self._overruns[ended] - self._tolerance).sum() / self.num_envs
        self.multiplier = max(self.multiplier + self._rate * excess, 0.0)
        self._overruns[ended] = 0.0
        return observations, rewards, ended, infos


def train(steps: int, seed: int = 0) -> PPO:
    """Learn on the train split of the `budgets` task."""
    settings = gym.spec("EquityGLB/budgets-v0").kwargs | {"info": "full"}
    envs = Lagrangian(EquityGLBVecEnv(64, seed, **settings))
    model = PPO(
        "MlpPolicy", envs, n_steps=432, batch_size=1024, gamma=1.0, gae_lambda=0.99, seed=seed
    )
    return model.learn(steps)


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    trained = train(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
    # The wrapper changes only rewards, so scoring does without it.
    print(benchmark({"Lagrangian PPO": trained}, ["budgets"], wrap_vec=False).to_markdown())
