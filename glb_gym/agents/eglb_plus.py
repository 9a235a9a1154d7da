"""eGLB-plus: an online agent that needs no training, no tuning and no forecast."""

from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Loads
from glb_gym.model import Fleet
from glb_gym.solvers.resolve import Tuning, new_ascent, resolve


class EGLBPlus:
    """Re-solve for the shadow prices every step, with the recent past as samples of the future.

    eGLB learns its prices from the footprints that it has already caused. This agent replays the
    last week under trial prices instead, so it pays nothing for trying them.

    Attributes:
        tuning: The constants of the re-solve.
        shadow_prices: 2×N, in $/t and $/m³.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(EGLBPlus(), "synthetic").gap < evaluate("eglb", "synthetic").gap
        True
    """

    tuning = Tuning()

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        self._ascent = new_ascent(len(fleet.sites))

    def act(self, step: Step) -> Loads:
        """Serve the mean of the routings tried, which splits the load between tied sites."""
        solution = resolve(
            step.fleet, self.tuning, step.seen.table, step.steps, step.footprints, self._ascent
        )
        self.shadow_prices = solution.shadow_prices
        return Loads(solution.served)
