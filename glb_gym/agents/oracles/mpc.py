"""Model predictive control."""

from dataclasses import replace

import numpy as np

from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Loads
from glb_gym.errors import SolverError
from glb_gym.model import Fleet, Signals, checks
from glb_gym.model.flow import shortfalls
from glb_gym.model.forecast import Forecast
from glb_gym.model.signals import DEMAND
from glb_gym.solvers.optimum import SOLVERS
from glb_gym.solvers.window import WindowProgram


class MPC:
    """Plan as if the episode ended with the forecast, counting the footprints so far.

    Args:
        horizon: The hours planned, counting the present step. 24, unless a `Forecast` says.
        forecast: `"perfect"`, `"noisy"`, `"day-ahead"`, `"yesterday"` (which makes MPC online),
            or a `Forecast`.
        error: The noisy forecast's relative error.
        seed: The noisy forecast's seed.
        solver: `"fast"`, or `"cvxpy"` for the plain statement.

    Example:
        >>> from glb_gym import evaluate
        >>> evaluate(MPC(horizon=6), "synthetic(hours=24)").oracle
        True
    """

    def __init__(
        self,
        horizon: float | None = None,
        forecast: Forecast | str = "perfect",
        error: float | None = None,
        seed: int | None = None,
        solver: str = "fast",
    ) -> None:
        given = {"hours": horizon, "error": error, "seed": seed}
        changes: dict = {name: value for name, value in given.items() if value is not None}
        self.forecast = replace(Forecast.of(forecast), **changes)
        self.solver = checks.choice("solver", solver, SOLVERS)

    def reset(self, fleet: Fleet, steps: int) -> None:
        """Forget the last episode."""
        self._program: WindowProgram | None = None

    def act(self, step: Step) -> Loads:
        """Carry out the first step of the best plan."""
        ahead, previous = Signals(step.ahead.table, step.now.sites), step.previous_load
        fleet = _with_planned_budgets(step.fleet, ahead)
        may_not_fit = self.forecast.kind in ("noisy", "supplied") or len(step.history)
        if may_not_fit and not fleet.may_shed:
            _trim_demand(fleet, ahead)
        if self.solver == "fast":
            if self._program is None or not self._program.suits(fleet, ahead):
                self._program = WindowProgram(fleet, ahead)
            try:
                served, self.shadow_prices = self._program.solve(
                    step.index, ahead, step.footprints, previous
                )
            except SolverError:
                self._program = None  # The plain statement takes this step.
        if self._program is None:
            from glb_gym.solvers.reference import solve_reference

            plan = solve_reference(fleet, ahead, step.footprints, step.index, previous)
            served, self.shadow_prices = plan.served[0], plan.shadow_prices
        return Loads(np.maximum(served, 0.0))


def _with_planned_budgets(fleet: Fleet, ahead: Signals) -> Fleet:
    """Return the fleet with the budgets in force, and those that the forecast brings in reach.

    Forecasts are of total water, so they say nothing of an on-site budget.
    """
    if fleet.budgets is None:
        return fleet
    in_reach = ahead.at_full_load(fleet.peak_power).max(axis=0) > fleet.budgets * (1 + 1e-12)
    in_reach[1] &= fleet.water_budget_scope == "total"
    budgets = np.where(in_reach, fleet.budgets, fleet.parameters.budgets)
    return fleet.with_parameters(budgets=budgets)


def _trim_demand(fleet: Fleet, ahead: Signals) -> None:
    """Cut foreseen demand down to what can be served, as real demand is known to be."""
    parameters = fleet.parameters
    demand = ahead.demand.copy()
    left, _ = shortfalls(
        parameters.reach, parameters.group, demand, ahead.capacity / parameters.resource.min()
    )
    wanted = demand @ np.eye(left.shape[1])[parameters.group]
    kept = 1 - left / np.where(wanted > 0, wanted, 1)
    ahead.table[:, DEMAND * ahead.sites :] *= kept[:, parameters.group]
