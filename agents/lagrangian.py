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
    """Takes λ · info["cost"] from each reward, and raises λ while episodes pass a cost `limit`.

    The env's own reward stays, since the cost alone says nothing until an allowance is used up.
    """

    def __init__(self, envs: VecEnv, limit: float = 0.1, rate: float = 5.0) -> None:
        super().__init__(envs)
        self.multiplier, self._limit, self._rate = 0.0, limit, rate
        self._costs = np.zeros(envs.num_envs)

    def reset(self) -> Any:
        """Begin new episodes."""
        self._costs[:] = 0.0
        return self.venv.reset()

    def step_wait(self) -> Any:
        """Charge for the costs, and move λ by the episodes that have ended."""
        observations, rewards, ended, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos])
        rewards = rewards - self.multiplier * costs
        self._costs += costs
        excess = (self._costs[ended] - self._limit).sum() / self.num_envs
        self.multiplier = max(self.multiplier + self._rate * excess, 0.0)
        self._costs[ended] = 0.0
        return observations, rewards, ended, infos


def train(steps: int, seed: int = 0) -> PPO:
    """Learn on the train split of the `budgets` task."""
    settings: dict[str, Any] = gym.spec("EquityGLB/budgets-v0").kwargs | {"info": "full"}
    envs = Lagrangian(EquityGLBVecEnv(32, **settings))
    model = PPO("MlpPolicy", envs, n_steps=128, batch_size=512, seed=seed, device="cpu")
    return model.learn(steps)


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    trained = train(int(sys.argv[1]) if len(sys.argv) > 1 else 500_000)
    # The wrapper changes only rewards, so scoring does without it.
    print(benchmark({"Lagrangian PPO": trained}, ["budgets"], wrap_vec=False).to_markdown())
