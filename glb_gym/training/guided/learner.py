"""PPO for the guided network, after imitation of its base policy."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from glb_gym.agents.learned.policy import Policy
from glb_gym.training.env_group import EnvGroup
from glb_gym.training.fleets_env import FleetsVecEnv
from glb_gym.training.guided.env_group import BASE_POLICY, GuidedEnvGroup
from glb_gym.training.guided.imitation import imitate
from glb_gym.training.learner import Learner


class _GuidedFleets(FleetsVecEnv):
    def _new_group(self, slot: int) -> EnvGroup:
        rng = np.random.default_rng([self._recipe.seed, self._serials[slot]])
        return GuidedEnvGroup(self._recipe, *self.draw(rng), len(self._rows[slot]), rng)


class GuidedLearner(Learner):
    """A learner whose episodes are routed at the base policy's corrected prices."""

    _fleets_env = _GuidedFleets

    def imitate(self, progress: Callable[[], object]) -> None:
        """Fit the network on its base policy's episodes, before the first update."""
        assert isinstance(self.env, FleetsVecEnv)
        extractor: Any = self.model.policy.mlp_extractor
        imitate(extractor.actor, self._recipe, self.env.draw, self.env.sites, progress)

    def policy(self, **notes: Any) -> Policy:
        """Return the actor as it is now, with its base policy."""
        return replace(super().policy(**notes), prior=BASE_POLICY)
