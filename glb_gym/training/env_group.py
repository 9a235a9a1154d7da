"""A few episodes of one fleet, as a network that all sites share sees and steers them."""

import numpy as np

from glb_gym.agents.learned.features import plain_features
from glb_gym.envs.settings import Settings
from glb_gym.envs.simulator import Simulator
from glb_gym.kernels import Array
from glb_gym.model import Scenario
from glb_gym.training.recipe import Recipe, reward_scale


class EnvGroup:
    """Episodes that start and end together.

    With the `paired` reward, the episodes share one window, and each earns its reward less their
    mean. Luck with the weather and the prices cancels, which leaves the effect of the actions.

    Attributes:
        features: B×N×features, what the network sees of each episode's sites now.
    """

    _paired_reward = "shaped"  # The env's reward from which the paired one is made.

    def __init__(
        self, recipe: Recipe, scenario: Scenario, hours: float, size: int, rng: np.random.Generator
    ) -> None:
        self._paired, self._scale = recipe.reward == "paired", reward_scale(scenario, hours)
        settings = Settings(
            scenario=scenario,
            episode_hours=hours,
            action="price",
            reward=self._paired_reward if self._paired else recipe.reward,
            reward_scale=self._scale,
            price_scale=recipe.price_scale,
        )
        self.simulator = simulator = Simulator(settings, size)
        simulator.restart(slice(None), simulator.draw_starts(rng, 1 if self._paired else size))
        self.sites = len(scenario.sites)
        self.features = self._observe()

    @property
    def taken(self) -> int:
        """The number of steps taken."""
        return int(self.simulator.episodes.taken[0])

    @property
    def finished(self) -> bool:
        """Whether the episodes have ended."""
        return self.taken == self.simulator.steps

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that change, to be saved or overwritten."""
        return self.simulator.episodes._asdict()

    def step(self, outputs: np.ndarray) -> Array:
        """Carry out the network's outputs (B×N×outputs), and return the rewards."""
        before, rewards = self._potential(), self._carry_out(outputs)
        if not self.finished:
            self.features = self._observe()
        if self._paired:
            rewards += before - self._potential()
            rewards -= rewards.mean()
        return rewards

    def _observe(self) -> np.ndarray:
        gateways = len(self.simulator.scenario.gateways)
        return plain_features(self.simulator.observe(), self.sites, gateways)

    def _carry_out(self, outputs: np.ndarray) -> Array:
        return self.simulator.step(outputs[..., 0].astype(np.float64, order="C"), "price")[1]

    def _potential(self) -> Array | float:
        """Return the expected cost whose rise is charged as reward shaping."""
        return 0.0
