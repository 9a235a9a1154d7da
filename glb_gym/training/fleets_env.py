"""Cohorts of different fleets as one `VecEnv`, for the networks that all sites share."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from glb_gym.agents.learned.policy import SITE_SHAPES
from glb_gym.envs.state import restore_arrays
from glb_gym.model import Scenario
from glb_gym.training.cohort import Cohort
from glb_gym.training.recipe import COHORT, Recipe
from glb_gym.training.variety import MOST_SITES, varied_fleet
from glb_gym.training.vec_env import BatchedVecEnv


class FleetsVecEnv(BatchedVecEnv):
    """An observation has a row per site, padded with zeros: a 1, then the site's features.

    A cohort that ends is replaced by a new one, drawn from the recipe's seed and its serial.
    """

    def __init__(self, recipe: Recipe, scenarios: list[Scenario]) -> None:
        self._recipe, self._scenarios = recipe, scenarios
        self.sites = max(MOST_SITES * recipe.variety, *(len(s.sites) for s in scenarios))
        features, outputs = SITE_SHAPES[recipe.network]
        observations = Box(-np.inf, np.inf, (self.sites, 1 + features), np.float32)
        super().__init__(recipe.envs, observations, Box(-1, 1, (self.sites * outputs,), np.float32))
        size = COHORT
        if not recipe.variety and recipe.reward != "paired":  # Fewer, larger cohorts step faster.
            size = -(-recipe.envs // len(scenarios))
        self._rows = [range(recipe.envs)[k : k + size] for k in range(0, recipe.envs, size)]

    def reset(self) -> np.ndarray:
        """Begin with the first cohorts."""
        self._serials = list(range(len(self._rows)))
        self._cohorts = [self._cohort(slot) for slot in self._serials]
        return self._observe()

    def step_wait(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[dict[str, Any]]]:
        """Take one decision in every episode."""
        outputs = self._actions.reshape(self.num_envs, self.sites, -1)
        rewards, ended = np.empty(self.num_envs, np.float32), np.zeros(self.num_envs, bool)
        for slot, (rows, cohort) in enumerate(zip(self._rows, self._cohorts, strict=True)):
            rewards[rows] = cohort.step(outputs[rows, : cohort.sites])
            if cohort.finished:
                ended[rows] = True
                self._serials[slot] = max(self._serials) + 1
                self._cohorts[slot] = self._cohort(slot)
        return self._observe(), rewards, ended, [{} for _ in range(self.num_envs)]

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return what a checkpoint needs: plain values, and arrays."""
        return {"serials": self._serials}, {
            f"{slot}.{name}": array
            for slot, cohort in enumerate(self._cohorts)
            for name, array in cohort.arrays().items()
        }

    def restore(self, values: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        """Go back to a `state`."""
        self._serials = values["serials"]
        self._cohorts = [self._cohort(slot) for slot in range(len(self._rows))]
        restore_arrays(self.state()[1], arrays)

    def draw(self, rng: np.random.Generator) -> tuple[Scenario, float]:
        """Return a fleet to train on, and the hours of its episodes."""
        scenario = self._scenarios[rng.integers(len(self._scenarios))]
        hours = self._recipe.hours_in(scenario)
        return varied_fleet(scenario, hours, rng) if self._recipe.variety else (scenario, hours)

    def _cohort(self, slot: int) -> Cohort:
        rng = np.random.default_rng([self._recipe.seed, self._serials[slot]])
        return Cohort(self._recipe, *self.draw(rng), len(self._rows[slot]), rng)

    def _observe(self) -> np.ndarray:
        observations = np.zeros((self.num_envs, *self.observation_space.shape), np.float32)  # type: ignore[misc]
        for rows, cohort in zip(self._rows, self._cohorts, strict=True):
            observations[rows, : cohort.sites, 0] = 1
            observations[rows, : cohort.sites, 1:] = cohort.features
        return observations
