"""The agent that plays the offline optimum."""

import math
from dataclasses import dataclass
from typing import ClassVar

from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Loads
from glb_gym.model import Forecast, checks
from glb_gym.solvers.optimum import SOLVERS, forget_optima, optimum_of

__all__ = ["Offline", "forget_optima"]


@dataclass
class Offline:
    """See the whole episode, and play its optimum.

    Attributes:
        solver: `fast`, or `cvxpy` for the plain statement.
        optimum: After a run: its `objective`, `lower_bound`, `shadow_prices` and `served`.

    Example:
        >>> from glb_gym import evaluate
        >>> abs(evaluate(Offline(), "synthetic(hours=24)").gap) < 1e-6
        True
    """

    solver: str = "fast"
    forecast: ClassVar[Forecast] = Forecast("perfect", math.inf)

    def __post_init__(self) -> None:
        checks.choice("solver", self.solver, SOLVERS)

    def act(self, step: Step) -> Loads:
        """Solve at the first step, then follow the plan."""
        if step.index == 0:
            self.optimum = optimum_of(step.fleet, step.ahead, self.solver)
            self.shadow_prices = self.optimum.shadow_prices
        return Loads(self.optimum.served[step.index])
