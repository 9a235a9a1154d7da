"""PPO for the site network: the clipped objective, on advantages from branching episodes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor

from glb_gym.agents.learned.policy import Policy
from glb_gym.agents.learned.site_network import site_inputs
from glb_gym.envs.settings import Settings
from glb_gym.envs.state import restore_arrays
from glb_gym.model import Scenario
from glb_gym.training import soap
from glb_gym.training.branches import BRANCHES, BranchingEpisodes
from glb_gym.training.diverse_fleets import MOST_SITES, draw_fleet
from glb_gym.training.networks import actor_layers
from glb_gym.training.recipe import Recipe
from glb_gym.training.site_policy import SitePolicy
from glb_gym.training.vec_env import EquityGLBVecEnv

_CLIP, _GRADIENT_NORM = 0.2, 0.5
_LAST_NOISE = 0.3  # Exploration ends at this share of the recipe's.
_WARM_UP = 5  # Rollouts.
_DECAY = 0.7  # The share of a run over which the learning rate falls to zero.


class SiteLearner:
    """A `SitePolicy` and the episodes that it learns from. Use it inside `isolated()`.

    Each rollout draws from the seed and its own number alone. `settings` are those of an env to
    train for, in place of the default env's.

    Attributes:
        model: Stable-Baselines3's PPO, which holds the policy.
        rollouts: The number of rollouts in the whole run.
        done: The number made.
    """

    def __init__(
        self, recipe: Recipe, scenarios: list[Scenario], settings: Settings | None = None
    ) -> None:
        self._recipe, self._scenarios = recipe, scenarios
        self._settings = settings or Settings(history_hours=recipe.history_hours)
        self.rollouts, self.done = -(-recipe.steps // recipe.update_steps), 0
        # Few episodes on each of many fleets, or else more at a time, which step faster.
        size = 4 if recipe.variety else 16
        self._slots = [slice(k, min(k + size, recipe.envs)) for k in range(0, recipe.envs, size)]
        self._serials = list(range(len(self._slots)))
        self._groups = [self._new_group(slot) for slot in self._serials]
        # The network gets the outputs of the fleet that needs the most.
        richest = max(self._groups, key=lambda group: group.simulator.site_map.outputs).simulator
        shown = replace(richest.settings, layout=self._settings.layout, reward_scale=1e-3)
        self.model = PPO(
            SitePolicy,
            EquityGLBVecEnv(recipe.envs, recipe.seed, **vars(shown)),
            n_steps=recipe.rollout,
            batch_size=min(recipe.minibatch, recipe.update_steps),
            n_epochs=recipe.epochs,
            gamma=0.0,
            policy_kwargs={"net_arch": recipe.hidden, "log_std_init": math.log(recipe.noise)},
            seed=recipe.seed,
            device="cpu",
        )
        policy: Any = self.model.policy
        self._policy, self._actor = policy, policy.mlp_extractor.actor
        self._weights = [np.atleast_2d(p.detach().numpy()) for p in self._actor.parameters()]
        self._moments = [soap.new_moments(*matrix.shape) for matrix in self._weights]

    def learn(self) -> dict[str, float]:
        """Collect one rollout, update on it, and return the update's statistics."""
        recipe, progress = self._recipe, self.done / self.rollouts
        rng = np.random.default_rng([recipe.seed, 1, self.done])
        noise = recipe.noise * _LAST_NOISE**progress
        rate = recipe.learning_rate * min((self.done + 1) / _WARM_UP, 1, (1 - progress) / _DECAY)
        steps = [self._step(noise, rng) for _ in range(recipe.rollout)]
        rollout = [torch.from_numpy(np.concatenate(part)) for part in zip(*steps, strict=True)]
        count = -(-recipe.update_steps // recipe.minibatch)
        batches = [
            batch
            for _ in range(recipe.epochs)
            for batch in np.array_split(rng.permutation(recipe.update_steps), count)
        ]
        for update, batch in enumerate(batches, self.done * len(batches)):
            loss = self._loss(noise, *(part[batch] for part in rollout))
            self._actor.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self._actor.parameters(), _GRADIENT_NORM)
            parts = zip(self._weights, self._moments, self._actor.parameters(), strict=True)
            for matrix, moments, parameter in parts:
                gradient = np.atleast_2d(parameter.grad.double().numpy())
                matrix += rate * soap.direction(moments, gradient, update)
        self.done += 1
        self.model.num_timesteps = self.done * recipe.update_steps * BRANCHES
        self._policy.log_std.data.fill_(math.log(noise))
        return {"train/loss": loss.item(), "train/std": noise, "train/learning_rate": rate}

    def policy(self, **notes: Any) -> Policy:
        """Return the actor as it is now."""
        layers, models = actor_layers(self._policy), self._policy.site_map.models
        return Policy("site", layers, "allocation", shape=(models,), notes=notes)

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint needs: plain values, and arrays."""
        arrays = {}
        for index, moments in enumerate(self._moments):
            arrays[f"network/{index}"] = self._weights[index]
            arrays |= {f"soap/{index}/{name}": array for name, array in moments._asdict().items()}
        for slot, group in enumerate(self._groups):
            arrays |= {f"env/{slot}.{name}": a for name, a in group.simulator.arrays().items()}
        return {"done": self.done, "serials": self._serials}, arrays

    def restore(self, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Go back to a `state`."""
        self.done, self._serials = values["done"], values["serials"]
        self._groups = [self._new_group(slot) for slot in range(len(self._slots))]
        restore_arrays(self.state()[1], arrays)
        for group in self._groups:
            group.observe()

    def _new_group(self, slot: int) -> BranchingEpisodes:
        recipe, serial, envs = self._recipe, self._serials[slot], self._slots[slot]
        rng = np.random.default_rng([recipe.seed, 0, serial])
        scenario = self._scenarios[serial % len(self._scenarios)]
        hours = recipe.hours_in(scenario)
        if recipe.variety:
            scenario, hours = draw_fleet(recipe, scenario, self._scenarios, rng, windows=3)
        settings = replace(self._settings, scenario=scenario, episode_hours=hours)
        return BranchingEpisodes(settings, envs.stop - envs.start, rng)

    def _step(self, noise: float, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """Step every episode. Return the inputs, the mean outputs, their draws and advantages."""
        recipe, groups = self._recipe, self._groups
        sites = max(recipe.variety * MOST_SITES, *(len(s.sites) for s in self._scenarios))
        rows = np.zeros((recipe.envs, sites, groups[0].rows.shape[-1]), np.float32)
        for envs, group in zip(self._slots, groups, strict=True):
            rows[envs, : group.rows.shape[1]] = group.rows
        inputs = site_inputs(rows, self._settings.observation)
        with torch.no_grad():
            means = self._actor(torch.from_numpy(inputs)).numpy()
        draws = rng.standard_normal((recipe.envs, BRANCHES // 2, *means.shape[1:]), np.float32)
        draws = np.concatenate([draws, -draws], axis=1)  # Opposite pairs cancel more of the luck.
        outputs = means[:, None] + noise * draws
        advantages = np.empty((recipe.envs, BRANCHES), np.float32)
        for slot, (envs, group) in enumerate(zip(self._slots, groups, strict=True)):
            present = slice(group.rows.shape[1])
            advantages[envs] = group.step(outputs[envs, :, present], inputs[envs, present])
            # The first episodes end early, so that every rollout has all times of an episode.
            if group.elapsed >= min((self._serials[slot] + 1) / len(groups), 1):
                self._serials[slot] = max(self._serials) + 1
                groups[slot] = self._new_group(slot)
        return inputs, means, draws, advantages

    def _loss(self, noise: float, *batch: Tensor) -> Tensor:
        """Return PPO's clipped loss. One pass of the network serves all of a state's actions."""
        inputs, means, draws, advantages = batch
        shift = ((self._actor(inputs) - means) / noise).flatten(1)
        log_ratios = (draws.flatten(2) @ shift[..., None])[..., 0] - (shift**2).sum(1, True) / 2
        ratios = log_ratios.clamp(max=5).exp()
        clipped = ratios.clamp(1 - _CLIP, 1 + _CLIP)
        return -torch.minimum(ratios * advantages, clipped * advantages).mean()
