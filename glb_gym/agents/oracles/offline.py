"""The offline optimum, and the agent that plays it."""

import hashlib
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from glb_gym.agents.oracles.decomposition import Relaxation, solve_decomposed
from glb_gym.agents.protocol import Step
from glb_gym.envs.actions import Allocation
from glb_gym.kernels import Array
from glb_gym.model import Fleet, Signals, checks
from glb_gym.model.forecast import Forecast
from glb_gym.model.objective import tally

SOLVERS = ("fast", "cvxpy")
_REMEMBERED_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best plan in hindsight."""

    objective: float
    lower_bound: float
    """No plan costs less: the Lagrangian dual at `shadow_prices`, which trusts no LP solver."""
    shadow_prices: Array
    """2×N: the dual prices of each site's carbon ($/t) and water ($/m³)."""
    served: Array
    """T×N×L: MW."""


_remembered: dict[bytes, Optimum] = {}


def solve_offline(fleet: Fleet, signals: Signals, solver: str = "fast") -> Optimum:
    """Solve a whole episode, by decomposition or with the plain cvxpy statement."""
    if checks.choice("solver", solver, SOLVERS) == "fast":
        served, shadow_prices = solve_decomposed(fleet, signals)
    else:
        from glb_gym.agents.oracles.reference import solve_reference

        served, shadow_prices = solve_reference(fleet, signals)
    unserved = np.maximum(signals.demand.sum(axis=1) - served.sum(axis=(1, 2)), 0.0)
    value = tally(fleet.specs, signals.table, served, unserved).objective
    bound = Relaxation(fleet, signals).at(shadow_prices).bound
    return Optimum(value, bound, checks.frozen(shadow_prices), checks.frozen(served))


def optimum_of(fleet: Fleet, signals: Signals, solver: str = "fast") -> Optimum:
    """Return the optimum, solving only if this process has not done so lately."""
    digest = hashlib.sha256(f"{solver}{signals.table.shape}{fleet.specs.energy.shape}".encode())
    for part in (*fleet.specs, signals.table):
        digest.update(np.ascontiguousarray(part).data)
    key = digest.digest()
    optimum = _remembered.pop(key, None) or solve_offline(fleet, signals, solver)
    while sum(kept.served.nbytes + 2**16 for kept in _remembered.values()) > _REMEMBERED_BYTES:
        del _remembered[next(iter(_remembered))]
    _remembered[key] = optimum
    return optimum


def forget_optima() -> None:
    """Free the remembered optima."""
    _remembered.clear()


@dataclass
class Offline:
    """See the whole episode, and play its optimum. That is in `optimum` after a run."""

    solver: str = "fast"
    """Or `cvxpy`, for the plain statement."""
    forecast: ClassVar[Forecast] = Forecast("perfect", math.inf)

    def __post_init__(self) -> None:
        checks.choice("solver", self.solver, SOLVERS)

    def act(self, step: Step) -> Allocation:
        """Solve at the first step, then follow the plan."""
        if step.index == 0:
            self.optimum = optimum_of(step.fleet, step.ahead, self.solver)
            self.shadow_prices = self.optimum.shadow_prices
        return step.serving(self.optimum.served[step.index])
