"""Env groups of different fleets as one `VecEnv`, for the networks that all sites share."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from glb_gym.agents.learned.policy import site_sizes
from glb_gym.envs.state import restore_arrays
from glb_gym.model import Scenario
from glb_gym.training.diverse_fleets import MOST_SITES, draw_fleet
from glb_gym.training.env_group import EnvGroup
from glb_gym.training.recipe import GROUP_SIZE, Recipe
from glb_gym.training.vec_env import BatchedVecEnv


class FleetsVecEnv(BatchedVecEnv):
    """An observation has a row per site, padded with zeros: a 1, then the site's features.

    A group that ends is replaced by a new one, drawn from the recipe's seed and its serial.
    """

    def __init__(self, recipe: Recipe, scenarios: list[Scenario]) -> None:
        self._recipe, self._scenarios = recipe, scenarios
        self.sites = max(MOST_SITES * recipe.variety, *(len(s.sites) for s in scenarios))
        features, outputs = site_sizes(recipe.network, recipe.observation, recipe.action)
        observations = Box(-np.inf, np.inf, (self.sites, 1 + features), np.float32)
        super().__init__(recipe.envs, observations, Box(-1, 1, (self.sites * outputs,), np.float32))
        size = GROUP_SIZE
        if not recipe.variety and recipe.reward != "paired":  # Fewer, larger groups step faster.
            size = -(-recipe.envs // len(scenarios))
        self._rows = [range(recipe.envs)[k : k + size] for k in range(0, recipe.envs, size)]

    def reset(self) -> np.ndarray:
        """Begin with the first groups."""
        self._serials = list(range(len(self._rows)))
        self._groups = [self._new_group(slot) for slot in self._serials]
        return self._observe()

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Take one decision in every episode."""
        outputs = self._actions.reshape(self.num_envs, self.sites, -1)
        rewards, ended = np.empty(self.num_envs, np.float32), np.zeros(self.num_envs, bool)
        for slot, (rows, group) in enumerate(zip(self._rows, self._groups, strict=True)):
            rewards[rows] = group.step(outputs[rows, : group.sites])
            if group.finished:
                ended[rows] = True
                self._serials[slot] = max(self._serials) + 1
                self._groups[slot] = self._new_group(slot)
        return self._observe(), rewards, ended, [{} for _ in range(self.num_envs)]

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint needs: plain values, and arrays."""
        return {"serials": self._serials}, {
            f"{slot}.{name}": array
            for slot, group in enumerate(self._groups)
            for name, array in group.arrays().items()
        }

    def restore(self, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Go back to a `state`."""
        self._serials = values["serials"]
        self._groups = [self._new_group(slot) for slot in range(len(self._rows))]
        restore_arrays(self.state()[1], arrays)

    def draw(self, rng: np.random.Generator) -> tuple[Scenario, float]:
        """Return a fleet to train on, and the hours of its episodes."""
        recipe, scenario = self._recipe, self._scenarios[rng.integers(len(self._scenarios))]
        hours = recipe.hours_in(scenario)
        if recipe.variety:
            return draw_fleet(recipe, scenario, self._scenarios, rng)
        if recipe.reward == "paired":  # A group needs only one window, which is quicker to set up.
            span = hours + recipe.history_hours
            start = int(rng.integers(scenario.steps - scenario.steps_in(span) + 1))
            scenario = scenario.window(start, span)
        return scenario, hours

    def _new_group(self, slot: int) -> EnvGroup:
        recipe, serial, size = self._recipe, self._serials[slot], len(self._rows[slot])
        rng = np.random.default_rng([recipe.seed, serial])
        return EnvGroup(recipe, *self.draw(rng), size, rng, recipe.history_of(serial))

    def _observe(self) -> np.ndarray:
        observations = np.zeros((self.num_envs, *self.observation_space.shape), np.float32)  # type: ignore[misc]
        for rows, group in zip(self._rows, self._groups, strict=True):
            observations[rows, : group.sites, 0] = 1
            observations[rows, : group.sites, 1:] = group.features
        return observations
