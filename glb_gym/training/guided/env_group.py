"""Episodes in which a network corrects the shadow prices of its base policy."""

import numpy as np

from glb_gym.agents.learned.guided import consult_base_policy, corrected
from glb_gym.arrays import Array
from glb_gym.model import Scenario, Signals
from glb_gym.routing.cheapest import new_router
from glb_gym.solvers.resolve import Tuning, new_ascent
from glb_gym.training.env_group import EnvGroup
from glb_gym.training.recipe import Recipe

BASE_POLICY = Tuning()  # The dual re-solve to correct. Each policy file keeps its own copy.
_IN_TRAINING = BASE_POLICY._replace(rounds=4.0)
_LONGEST_HOLD = 12  # Hours.


class GuidedEnvGroup(EnvGroup):
    """An env group for the guided network.

    A decision costs a re-solve, and shadow prices move slowly in mid-episode. So in training one
    decision is held there for up to twelve hours; a trained policy decides every step.

    With the `paired` reward, an episode pays for its footprints as it goes, at the base policy's
    shadow prices, and is refunded at the end.

    Attributes:
        base_prices: B×2×N, the base policy's shadow prices in $/t and $/m³.
    """

    _paired_reward = "terminal"

    def __init__(
        self, recipe: Recipe, scenario: Scenario, hours: float, size: int, rng: np.random.Generator
    ) -> None:
        sites = len(scenario.sites)
        self._ascents = new_ascent(scenario.fleet, size)
        self.base_prices = np.zeros((size, 2, sites))
        super().__init__(recipe, scenario, hours, size, rng)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that change, under the names that checkpoints give them."""
        return super().arrays() | {"searches": self._ascents, "prior": self.base_prices}

    def _observe(self) -> np.ndarray:
        simulator, episodes = self.simulator, self.simulator.episodes
        fleet, features = simulator.scenario.fleet, []
        router = new_router(fleet, switching_weight=0.0)
        for episode, first in enumerate(episodes.first):
            seen = simulator.scenario.signals.table[first : first + self.taken + 1]
            state = seen, simulator.steps, episodes.footprints[episode], self._ascents[episode]
            self.base_prices[episode], own = consult_base_policy(
                fleet, _IN_TRAINING, *state, router
            )
            features.append(own)
        return np.array(features)

    def _carry_out(self, outputs: np.ndarray) -> Array:
        simulator, taken = self.simulator, self.taken
        shadow_prices = corrected(self.base_prices, outputs, 1 - taken / simulator.steps)
        longest = round(_LONGEST_HOLD / simulator.scenario.step_hours)
        held = np.clip(min(taken // 3, (simulator.steps - taken) // 6), 1, longest)
        steps = simulator.episodes.first + taken + np.arange(held)[:, None]
        rows = Signals(simulator.scenario.signals.table[steps], self.sites)
        operating = simulator.scenario.fleet.rates.of_energy(rows)
        prices = operating + (rows.intensities * shadow_prices).sum(axis=2)
        return np.sum([simulator.step(now, "exact price")[1] for now in prices], axis=0)

    def _potential(self) -> Array | float:
        """Return what each episode's footprints above the group's mean are expected to cost."""
        if self.finished:
            return 0.0
        footprints, prices = self.simulator.episodes.footprints, self.base_prices
        value = (footprints - footprints.mean(axis=0)) * (prices + prices.mean(axis=0)) / 2
        return self._scale * value.sum(axis=(1, 2))
