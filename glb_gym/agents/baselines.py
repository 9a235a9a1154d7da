"""The paper's six equity-blind baselines, and a random agent."""

from dataclasses import dataclass

import numpy as np

from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Allocation, Prices
from glb_gym.model import Fleet, checks

# Weights of the energy bill, carbon ($/t) and water ($/m³). Those of c2 and all are the authors'.
# With one model, the size of a lone weight is immaterial; with several, it stands against the
# quality penalty, so it is the objective's default.
WEIGHTS = {
    "energy": (1.0, 0.0, 0.0),
    "carbon": (0.0, 1500.0, 0.0),
    "water": (0.0, 0.0, 60.0),
    "c2": (1.0, 600.0, 0.0),
    "all": (1.0, 300.0, 30.0),
}


@dataclass
class WeightedSum:
    """Minimise a weighted sum of the fleet's bill, carbon and water, plus any penalties.

    Attributes:
        energy: The weight of the bill.
        carbon: $/t.
        water: $/m³.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(WeightedSum(energy=1, carbon=100, water=0), "synthetic(hours=24)").gap > 0
        True
    """

    energy: float
    carbon: float
    water: float

    def __post_init__(self) -> None:
        for name in ("energy", "carbon", "water"):
            checks.number(f"The weight of {name}", getattr(self, name))

    def act(self, step: Step) -> Prices:
        """Route at the weighted price."""
        now = step.now
        return Prices(self.energy * now.price + self.carbon * now.carbon + self.water * now.water)


@dataclass
class Nearest:
    """Send each gateway's demand to its nearest site, on the model that is cheapest there.

    Example:
        >>> from glb_gym import Scenario, evaluate
        >>> fleet = Scenario(price=[[10, 90]], carbon=0, water=0, demand=[[0.25, 0.5]])
        >>> evaluate(Nearest(), fleet).load
        array([[0.25, 0.5 ]])
    """

    def act(self, step: Step) -> Allocation:
        """Ask for the nearest sites; the env moves what does not fit."""
        fleet = step.fleet
        routes = np.arange(len(fleet.sites))[:, None] == fleet.nearest
        if len(fleet.models) == 1:
            return Allocation(routes)
        prices = fleet.rates.of_energy(step.now)
        costs = prices[:, None] * fleet.parameters.energy + fleet.rates.served
        return Allocation(routes, costs.argmin(axis=1)[:, None] == np.arange(len(fleet.models)))


@dataclass
class Random:
    """Give every route and model a uniform random weight, drawn from `seed`.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(Random(seed=3), "synthetic(hours=24)").gap > 0
        True
    """

    seed: int = 0

    def __post_init__(self) -> None:
        self.seed = checks.whole("seed", self.seed, 0)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Restart the generator, so that a run can be repeated."""
        self._rng = np.random.default_rng(self.seed)

    def act(self, step: Step) -> Allocation:
        """Draw the weights."""
        parameters = step.fleet.parameters
        return Allocation(
            self._rng.random(parameters.allowed.shape), self._rng.random(parameters.energy.shape)
        )
