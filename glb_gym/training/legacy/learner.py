"""PPO for recipes of version 1, and for the guided network."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from glb_gym.agents.learned.policy import Policy
from glb_gym.model import Scenario
from glb_gym.training.env_group import EnvGroup
from glb_gym.training.fleets_env import FleetsVecEnv
from glb_gym.training.learner import Learner
from glb_gym.training.legacy.domain_randomization import randomized_fleet
from glb_gym.training.legacy.guided_group import BASE_POLICY, GuidedEnvGroup
from glb_gym.training.legacy.imitation import imitate


class _LegacyFleets(FleetsVecEnv):
    def draw(self, rng: np.random.Generator) -> tuple[Scenario, float]:
        if self._recipe.version > 1:
            return super().draw(rng)
        scenario = self._scenarios[rng.integers(len(self._scenarios))]
        hours = self._recipe.hours_in(scenario)
        return randomized_fleet(scenario, hours, rng) if self._recipe.variety else (scenario, hours)

    def _new_group(self, slot: int) -> EnvGroup:
        if self._recipe.network != "guided":
            return super()._new_group(slot)
        rng = np.random.default_rng([self._recipe.seed, self._serials[slot]])
        return GuidedEnvGroup(self._recipe, *self.draw(rng), len(self._rows[slot]), rng)


class LegacyLearner(Learner):
    """A learner on version 1's fleets, or of a guided network, or both."""

    _fleets_env = _LegacyFleets

    def imitate(self, progress: Callable[[], object]) -> None:
        """Fit a guided network on its base policy's episodes, before the first update."""
        assert isinstance(self.env, FleetsVecEnv)
        extractor: Any = self.model.policy.mlp_extractor
        imitate(extractor.actor, self._recipe, self.env.draw, self.env.sites, progress)

    def policy(self, **notes: Any) -> Policy:
        """Return the actor as it is now, and a guided one with its base policy."""
        policy = super().policy(**notes)
        return replace(policy, prior=BASE_POLICY) if policy.network == "guided" else policy
