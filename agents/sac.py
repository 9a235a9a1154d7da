"""Train Stable-Baselines3's SAC on synthetic data, and score it: python agents/sac.py [STEPS]

It needs the `train` extra. Afterwards: glb-gym evaluate --agents sac.zip,eglb
"""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import SAC

from glb_gym import evaluate


def train(steps: int, seed: int = 0) -> SAC:
    """Learn price offsets from the shaped reward, on a synthetic year that scoring does not use."""
    env = gym.make("EquityGLB-v0", action="price", reward="shaped")
    model = SAC(
        "MlpPolicy",
        env,
        gamma=0.5,  # The shaped reward credits a step at once, so a short horizon is enough.
        learning_rate=1e-3,
        learning_starts=min(steps // 2, 2000),
        train_freq=4,
        policy_kwargs={"net_arch": [64, 64]},
        seed=seed,
        device="cpu",
    )
    return model.learn(steps)


if __name__ == "__main__":
    torch.set_num_threads(1)  # More threads only slow a network this small.
    trained = train(int(sys.argv[1]) if len(sys.argv) > 1 else 50_000)
    trained.save("sac.zip")
    for name, agent in (("SAC", trained), ("energy", "energy"), ("eglb", "eglb")):
        print(f"Gap of {name} on synthetic data: {evaluate(agent, 'synthetic').gap:.1%}")
