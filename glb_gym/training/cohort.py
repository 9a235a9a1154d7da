"""A few episodes of one fleet, as a network that all sites share sees and steers them."""

import numpy as np

from glb_gym.agents.learned.agent import corrected
from glb_gym.agents.learned.features import guided_features, plain_features
from glb_gym.agents.outlook import look_ahead, new_search, resolve
from glb_gym.envs.core import Core
from glb_gym.envs.settings import Settings
from glb_gym.model import Scenario, Signals
from glb_gym.model.compiled import Array
from glb_gym.model.objective import tally
from glb_gym.routing.plans import cheapest_plan
from glb_gym.training.recipe import PRIOR, Recipe, reward_scale

_TRAINING_PRIOR = PRIOR._replace(rounds=5.0)
_LONGEST_HOLD = 8  # Hours.


class Cohort:
    """Episodes that start and end together.

    A guided decision costs a re-solve, and shadow prices move slowly in mid-episode. So in training
    one decision is held for up to eight hours there; a trained policy decides every step.

    The `regret` reward is minus what a decision adds to the best objective that hindsight can still
    reach. It sums to about optimum − objective, but judges each decision at once. Only the reward
    sees the future: the policy's inputs never do.
    """

    def __init__(
        self, recipe: Recipe, scenario: Scenario, hours: float, size: int, rng: np.random.Generator
    ) -> None:
        self._guided, self._by_regret = recipe.network == "guided", recipe.reward == "regret"
        self._scale = reward_scale(scenario, hours)
        reward = "terminal" if self._by_regret else recipe.reward
        settings = Settings(scenario, hours, "price", reward, self._scale, recipe.price_scale)
        self.core = core = Core(settings, size)
        core.restart(slice(None), core.draw_starts(rng, size))
        self._specs, self._table = scenario.fleet.specs, scenario.signals.table
        self.sites = len(scenario.sites)
        self._searches, self._hindsight_searches = (new_search(self.sites, size) for _ in range(2))
        self._prior, self._hindsight = (np.zeros((size, 2, self.sites)) for _ in range(2))
        if self._by_regret:
            self._look_back(rounds=40)

    @property
    def finished(self) -> bool:
        """Whether the episodes have ended."""
        return self._taken == self.core.steps

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that change, to be saved or overwritten."""
        own = ("_searches", "_hindsight_searches", "_prior", "_hindsight")
        return self.core.episodes._asdict() | {name: getattr(self, name) for name in own}

    def features(self) -> np.ndarray:
        """Return B×N×features. Call it once before each `step`."""
        core, episodes = self.core, self.core.episodes
        if not self._guided:
            return plain_features(core.observe(), self.sites, len(core.scenario.gateways))
        features = []
        for episode, first in enumerate(episodes.first):
            seen = self._table[first : first + self._taken + 1]
            state = seen, core.steps, episodes.footprints[episode], self._searches[episode]
            outlook = look_ahead(self._specs, _TRAINING_PRIOR, *state)
            self._prior[episode] = outlook.shadow_prices
            features.append(guided_features(self._specs, *state, outlook))
        return np.array(features)

    def step(self, outputs: np.ndarray) -> Array:
        """Carry out the network's outputs (B×N×outputs), and return the rewards."""
        core, episodes = self.core, self.core.episodes
        before = self._taken, episodes.costs.sum(axis=1), episodes.footprints.copy()
        if self._guided:
            rewards = self._hold(corrected(self._prior, outputs))
        else:
            rewards = core.step(outputs[..., 0].astype(np.float64), by_price=True)[1]
        return -self._scale * self._regret(*before) if self._by_regret else rewards

    @property
    def _taken(self) -> int:
        return int(self.core.episodes.taken[0])

    def _hold(self, shadow_prices: Array) -> Array:
        core, taken = self.core, self._taken
        longest = round(_LONGEST_HOLD / core.scenario.step_hours)
        held = np.clip(min(taken // 4, (core.steps - taken) // 10), 1, longest)
        rows = Signals(self._table[core.episodes.first + taken + np.arange(held)[:, None]], self.sites)
        prices = rows.price + (rows.intensities * shadow_prices).sum(axis=2)
        return np.sum([core.step(now, by_price=True, exact=True)[1] for now in prices], axis=0)

    def _regret(self, taken: int, costs: Array, footprints: Array) -> Array:
        """Price the departure from hindsight's routing at the mean of its prices before and after."""
        episodes, before = self.core.episodes, self._hindsight.copy()
        costs, footprints = episodes.costs.sum(axis=1) - costs, episodes.footprints - footprints
        for episode, first in enumerate(episodes.first):
            rows = self._table[first + taken : first + self._taken]
            best = tally(self._specs, rows, *cheapest_plan(self._specs, rows, before[episode]))
            costs[episode] -= best.costs.sum()
            footprints[episode] -= best.footprints
        if not self.finished:
            self._look_back(rounds=5 if self._guided else 1)
        return costs + (footprints * (before + self._hindsight) / 2).sum(axis=(1, 2))

    def _look_back(self, rounds: int) -> None:
        """Update the shadow prices that are best for the real remainder of each episode."""
        core, specs, taken = self.core, self._specs, self._taken
        hours, left = np.full(core.steps - taken, specs.step_hours), 1 - taken / core.steps
        for episode, first in enumerate(core.episodes.first):
            rows, incurred = self._table[first + taken : first + core.steps], core.episodes.footprints
            search = self._hindsight_searches[episode]
            found = resolve(specs, specs.mu, rows, hours, incurred[episode], left, 0.01, rounds, search)
            self._hindsight[episode] = found.shadow_prices
