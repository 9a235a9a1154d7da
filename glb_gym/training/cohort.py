"""A few episodes of one fleet, as a network that all sites share sees and steers them."""

import numpy as np

from glb_gym.agents.learned.features import plain_features
from glb_gym.agents.learned.guided import corrected, guided_features
from glb_gym.envs.settings import Settings
from glb_gym.envs.simulator import Simulator
from glb_gym.kernels import Array
from glb_gym.model import Scenario, Signals
from glb_gym.solvers.resolve import new_ascent, resolve
from glb_gym.training.recipe import PRIOR, Recipe, reward_scale

_TRAINING_PRIOR = PRIOR._replace(rounds=4.0)
_LONGEST_HOLD = 12  # Hours.


class Cohort:
    """Episodes that start and end together.

    A guided decision costs a re-solve, and shadow prices move slowly in mid-episode. So in training
    one decision is held there for up to twelve hours; a trained policy decides every step.

    With the `paired` reward, the episodes share one window, and each earns its reward less their
    mean. Luck with the weather and the prices cancels, which leaves the effect of the actions.
    A guided episode also pays for its footprints as it goes, at the prior's shadow prices, and is
    refunded at the end.
    """

    def __init__(
        self, recipe: Recipe, scenario: Scenario, hours: float, size: int, rng: np.random.Generator
    ) -> None:
        self._guided, self._paired = recipe.network == "guided", recipe.reward == "paired"
        self._scale = reward_scale(scenario, hours)
        reward = {"paired": "terminal" if self._guided else "shaped"}.get(
            recipe.reward, recipe.reward
        )
        settings = Settings(scenario, hours, "price", reward, self._scale, recipe.price_scale)
        self.simulator = simulator = Simulator(settings, size)
        simulator.restart(slice(None), simulator.draw_starts(rng, 1 if self._paired else size))
        self.sites = len(scenario.sites)
        self._searches, self.prior = new_ascent(self.sites, size), np.zeros((size, 2, self.sites))
        self.features = self._observe()
        """B×N×features."""

    @property
    def finished(self) -> bool:
        """Whether the episodes have ended."""
        return self.taken == self.simulator.steps

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that change, to be saved or overwritten."""
        return self.simulator.episodes._asdict() | {"searches": self._searches, "prior": self.prior}

    def step(self, outputs: np.ndarray) -> Array:
        """Carry out the network's outputs (B×N×outputs), and return the rewards."""
        refund = self._deposit()
        if self._guided:
            rewards = self._hold(
                corrected(self.prior, outputs, 1 - self.taken / self.simulator.steps)
            )
        else:
            rewards = self.simulator.step(outputs[..., 0].astype(np.float64, order="C"), "price")[1]
        if not self.finished:
            self.features = self._observe()
        if self._paired:
            rewards += refund - self._deposit()
            rewards -= rewards.mean()
        return rewards

    @property
    def taken(self) -> int:
        """The number of steps taken."""
        return int(self.simulator.episodes.taken[0])

    def _observe(self) -> np.ndarray:
        simulator, episodes = self.simulator, self.simulator.episodes
        if not self._guided:
            return plain_features(simulator.observe(), self.sites, len(simulator.scenario.gateways))
        fleet, features = simulator.scenario.fleet, []
        for episode, first in enumerate(episodes.first):
            seen = simulator.scenario.signals.table[first : first + self.taken + 1]
            state = seen, simulator.steps, episodes.footprints[episode], self._searches[episode]
            outlook = resolve(fleet, _TRAINING_PRIOR, *state)
            self.prior[episode] = outlook.shadow_prices
            features.append(guided_features(fleet, *state, outlook))
        return np.array(features)

    def _hold(self, shadow_prices: Array) -> Array:
        simulator, taken = self.simulator, self.taken
        longest = round(_LONGEST_HOLD / simulator.scenario.step_hours)
        held = np.clip(min(taken // 3, (simulator.steps - taken) // 6), 1, longest)
        steps = simulator.episodes.first + taken + np.arange(held)[:, None]
        rows = Signals(simulator.scenario.signals.table[steps], self.sites)
        prices = rows.price + (rows.intensities * shadow_prices).sum(axis=2)
        return np.sum([simulator.step(now, "exact price")[1] for now in prices], axis=0)

    def _deposit(self) -> Array | float:
        """Return what each episode's footprints above the cohort's mean are expected to cost."""
        if self.finished or not (self._guided and self._paired):
            return 0.0
        footprints, prices = self.simulator.episodes.footprints, self.prior
        value = (footprints - footprints.mean(axis=0)) * (prices + prices.mean(axis=0)) / 2
        return self._scale * value.sum(axis=(1, 2))
