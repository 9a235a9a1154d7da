"""Stable-Baselines3's PPO, set up from a recipe, with a state that restores to the last bit."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from glb_gym.agents.learned.policy import Policy
from glb_gym.agents.sb3 import own_generators
from glb_gym.model import Scenario
from glb_gym.training.fleets_env import FleetsVecEnv
from glb_gym.training.networks import SharedSitePolicy, actor_layers
from glb_gym.training.recipe import Recipe, reward_scale
from glb_gym.training.vec_env import EquityGLBVecEnv

# ruff: noqa: NPY002 - Stable-Baselines3 shuffles minibatches with NumPy's global generator.


@contextmanager
def isolated() -> Iterator[None]:
    """Use one thread, and give the caller's global generators back as they were."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with own_generators(), threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(threads)


def _widths(recipe: Recipe) -> dict[str, list[int]]:
    """Return the hidden layers of the actor and of the critic."""
    if recipe.network == "flat":
        return {"pi": recipe.hidden, "vf": recipe.hidden}
    # Paired rewards average zero, which leaves a critic little to predict.
    small = recipe.reward == "paired" and recipe.action == "dual"
    return {"pi": recipe.hidden, "vf": [8] if small else [32, 32]}


class Learner:
    """A PPO model and its envs. Use it inside `isolated()`."""

    _fleets_env = FleetsVecEnv

    def __init__(self, recipe: Recipe, scenarios: list[Scenario]) -> None:
        self._recipe, self._first = recipe, scenarios[0]
        self.rollouts = -(-recipe.steps // recipe.update_steps)
        self.done = 0
        flat = recipe.network == "flat"
        self._seed_generators()
        self.env = self._flat_env() if flat else self._fleets_env(recipe, scenarios)
        self.model = PPO(
            "MlpPolicy" if flat else SharedSitePolicy,
            self.env,
            # `learn` restarts its own measure of progress at every call.
            learning_rate=lambda _: recipe.learning_rate * (1 - self.done / max(self.rollouts, 1)),
            n_steps=recipe.rollout,
            batch_size=min(recipe.minibatch, recipe.envs * recipe.rollout),
            n_epochs=recipe.epochs,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            policy_kwargs={"net_arch": _widths(recipe), "log_std_init": math.log(recipe.noise)},
            device="cpu",
        )
        self.model._last_obs = self.env.reset()
        self.model._last_episode_starts = np.ones(recipe.envs, bool)

    def learn(self) -> dict[str, float]:
        """Collect one rollout, update on it, and return the update's statistics."""
        self.model.set_logger(logger := Logger(None, []))
        self._seed_generators()
        size = self._recipe.envs * self._recipe.rollout
        self.model.learn(size, reset_num_timesteps=False, log_interval=None)  # type: ignore[arg-type]
        self.done += 1
        return dict(logger.name_to_value)

    def policy(self, **notes: Any) -> Policy:
        """Return the actor as it is now."""
        recipe, first = self._recipe, self._first
        return Policy(
            recipe.network,
            actor_layers(self.model.policy),
            recipe.action,
            recipe.price_scale,
            shape=(len(first.sites), len(first.gateways)) if recipe.network == "flat" else (),
            notes=notes,
            observation=recipe.observation,
        )

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint needs: plain values, and arrays."""
        policy, (env_values, env_arrays) = self.model.policy, self.env.state()
        moments = policy.optimizer.state_dict()["state"]
        arrays = {f"env/{name}": array for name, array in env_arrays.items()}
        arrays |= {f"network/{name}": value.numpy() for name, value in policy.state_dict().items()}
        arrays |= {f"adam/{k}/{n}": v.numpy() for k, own in moments.items() for n, v in own.items()}
        arrays["observations"] = np.asarray(self.model._last_obs)
        arrays["starts"] = np.asarray(self.model._last_episode_starts)
        return {"done": self.done, "env": env_values}, arrays

    def restore(self, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Go back to a `state`. If it lacks the envs', their episodes begin afresh."""

        def part(prefix: str) -> dict[str, np.ndarray]:
            return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

        model, optimizer = self.model, self.model.policy.optimizer
        if "env" in values:
            self.env.restore(values["env"], part("env/"))
            model._last_obs, model._last_episode_starts = arrays["observations"], arrays["starts"]
        model.policy.load_state_dict({k: torch.tensor(v) for k, v in part("network/").items()})
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, array in part("adam/").items():
            index, name = key.split("/")
            moments.setdefault(int(index), {})[name] = torch.tensor(array)
        optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})
        self.done = values["done"]
        model.num_timesteps = self.done * self._recipe.envs * self._recipe.rollout

    def _seed_generators(self) -> None:
        """Give each rollout streams of its own, so that no generator's state need be saved."""
        streams = np.random.SeedSequence(self._recipe.seed, spawn_key=(self.done,)).generate_state(
            2
        )
        torch.manual_seed(int(streams[0]))
        np.random.seed(streams[1])

    def _flat_env(self) -> EquityGLBVecEnv:
        recipe, hours = self._recipe, self._recipe.hours_in(self._first)
        return EquityGLBVecEnv(
            recipe.envs,
            recipe.seed,
            scenario=self._first,
            episode_hours=hours,
            action=recipe.action,
            observation=recipe.observation,
            history_hours=recipe.history_hours,
            price_scale=recipe.price_scale,
            reward=recipe.reward,
            reward_scale=reward_scale(self._first, hours),
        )
