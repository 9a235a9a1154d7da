"""eGLB-plus: an online agent that needs no training, no tuning and no forecast."""

from typing import Any

import numpy as np

from glb_gym.agents.protocol import Step
from glb_gym.arrays import Array
from glb_gym.envs.actions import Loads
from glb_gym.json_values import plain
from glb_gym.model import Fleet, Forecast, checks
from glb_gym.routing.cheapest import new_router
from glb_gym.solvers.resolve import Position, new_ascent, resolve
from glb_gym.solvers.samples import Known, Tuning, make_samples

# How many times a limit's fine its shadow price may reach: at the usual weights, and at least.
_FINE_FACTOR, _LEAST_FINE_FACTOR = 30.0, 10.0
_RESERVE = 0.003  # The share of a limit that is held back for the last steps' surprises.


class EGLBPlus:
    """Re-solve for the shadow prices every step, with the recent past as samples of the future.

    eGLB learns its prices from the footprints that it has already caused. This agent replays the
    last week under trial prices instead, so it pays nothing for trying them.

    Args:
        forecast: Any that `mpc` takes. The past then stands in only for the hours beyond it.
        switching_weight: The share of any switching cost that each step's routing counts.

    Attributes:
        tuning: The constants of the re-solve.
        switching_tuning: Those under a switching cost. A wrong price then costs more to mend, so
            they spread the prices wider and move them more slowly.
        shadow_prices: 2×N, in $/t and $/m³.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(EGLBPlus(), "synthetic").gap < evaluate("eglb", "synthetic").gap
        True
    """

    tuning = Tuning()
    switching_tuning = Tuning(half_life=500.0, weekly=0.0, temperature=0.15, shrinkage=-0.1)

    def __init__(
        self, forecast: Forecast | str | None = None, switching_weight: float = 1.0
    ) -> None:
        self.forecast = None if forecast is None else Forecast.of(forecast)
        self.switching_weight = checks.number("switching_weight", switching_weight)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        self._ascent, self._router = new_ascent(fleet), new_router(fleet, self.switching_weight)

    def act(self, step: Step) -> Loads:
        """Serve the mean of the routings tried, which splits the load between tied sites."""
        fleet, seen = step.fleet, step.seen.table
        if any(fleet.hard_budgets):
            fleet = _wary_of_limits(fleet)
        tuning = self.tuning if fleet.switching_cost is None else self.switching_tuning
        ahead = seen[:0] if self.forecast is None else step.ahead.table[1:]
        known = Known(step.history.table, seen, ahead)
        samples = make_samples(fleet, tuning, known, step.steps, self.switching_weight)
        now = Position(step.footprints, step.previous_load)
        solution = resolve(fleet, self._router, tuning, samples, now, self._ascent)
        self.shadow_prices = solution.shadow_prices
        return Loads(solution.served)

    def identity(self) -> dict[str, Any]:
        """Return all that decides what the agent does."""
        settings = "forecast", "switching_weight", "tuning", "switching_tuning"
        return plain({"class": type(self).__qualname__} | {s: getattr(self, s) for s in settings})

    def get_state(self) -> dict[str, Array]:
        """Return what the agent remembers between steps."""
        return {"ascent": self._ascent.copy()}

    def set_state(self, state: dict[str, Array]) -> None:
        """Take up a state from `get_state`, after a reset."""
        self._ascent[...] = state["ascent"]


def _wary_of_limits(fleet: Fleet) -> Fleet:
    """Return the fleet with a reserve on each limit, and fines so high that no overrun pays."""
    factor = max(_LEAST_FINE_FACTOR, _FINE_FACTOR * fleet.weight_scale)
    kept = np.where(fleet.hard_budgets, 1 - _RESERVE, 1.0)[:, None]
    return fleet.with_fines_times(factor).with_parameters(budgets=fleet.parameters.budgets * kept)
