"""eGLB-plus: an online agent that needs no training, no tuning and no forecast."""

from glb_gym.agents.outlook import look_ahead, new_search
from glb_gym.agents.protocol import Step
from glb_gym.agents.stand_ins import Tuning
from glb_gym.envs.actions import Allocation
from glb_gym.model import Fleet


class EGLBPlus:
    """Re-solve for the shadow prices every step, with the recent past standing in for the future.

    eGLB learns its prices from the footprints that it has already caused. This agent replays the
    last week under trial prices instead, so it pays nothing for trying them.
    """

    tuning = Tuning()

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        self._search = new_search(len(fleet.sites))

    def act(self, step: Step) -> Allocation:
        """Serve the mean of the routings tried, which splits the load between tied sites."""
        outlook = look_ahead(
            step.fleet.specs,
            self.tuning,
            step.seen.table,
            step.steps,
            step.footprints,
            self._search,
        )
        self.shadow_prices = outlook.shadow_prices
        return step.serving(outlook.served)
