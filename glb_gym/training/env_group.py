"""A few episodes of one fleet, as a network that all sites share sees and steers them."""

import numpy as np

from glb_gym.agents.learned.features import site_features
from glb_gym.arrays import Array
from glb_gym.envs.settings import Settings
from glb_gym.envs.simulator import Simulator
from glb_gym.model import Scenario
from glb_gym.training.action_repeat import steps_held
from glb_gym.training.recipe import Recipe, challenge_scale, reward_scale


class EnvGroup:
    """Episodes that start and end together.

    With the `paired` reward, the episodes share one window, and each earns its reward less their
    mean. Luck with the weather and the prices cancels, which leaves the effect of the actions.
    Holding an action for some hours makes that effect stand out further.

    Attributes:
        features: B×N×features, what the network sees of each episode's sites now.
    """

    _paired_reward = "shaped"  # The env's reward from which the paired one is made.

    def __init__(
        self,
        recipe: Recipe,
        scenario: Scenario,
        hours: float,
        size: int,
        rng: np.random.Generator,
        history_hours: float = 0,
    ) -> None:
        self._paired = recipe.reward == "paired"
        self._scale = (challenge_scale if recipe.challenges else reward_scale)(scenario, hours)
        self._longest_hold = recipe.hold_hours / scenario.step_hours
        settings = Settings(
            scenario=scenario,
            episode_hours=hours,
            action=recipe.action,
            observation=recipe.observation,
            history_hours=history_hours,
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
        return site_features(self.simulator.observe(), self.simulator.site_map)

    def _carry_out(self, outputs: np.ndarray) -> Array:
        simulator = self.simulator
        actions = simulator.site_map.flat_actions(outputs.astype(np.float64))
        held = steps_held(self.taken, simulator.steps, self._longest_hold)
        mode = simulator.settings.action
        return np.sum([simulator.step(actions, mode)[1] for _ in range(held)], axis=0)

    def _potential(self) -> Array | float:
        """Return the expected cost whose rise is charged as reward shaping."""
        return 0.0
