"""The offline optimum with its certificate, and a memory of the latest ones."""

import hashlib
from dataclasses import dataclass

import numpy as np

from glb_gym.kernels import Array
from glb_gym.model import Fleet, Signals, checks
from glb_gym.solvers.decomposition import Relaxation, solve_decomposed, totals_of

SOLVERS = ("fast", "cvxpy")
_REMEMBERED_BYTES = 2**27


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best plan in hindsight.

    Attributes:
        objective: Its cost in $.
        lower_bound: No plan costs less. It is the Lagrangian dual, which trusts no LP solver.
        shadow_prices: 2×N, the dual prices of each site's carbon ($/t) and water ($/m³).
        served: T×N×L, MW.
        footprints: 2×N, its tonnes of carbon and m³ of water.
    """

    objective: float
    lower_bound: float
    shadow_prices: Array
    served: Array
    footprints: Array


_remembered: dict[bytes, Optimum] = {}


def solve_offline(fleet: Fleet, signals: Signals, solver: str = "fast") -> Optimum:
    """Solve a whole episode, with the fast solver that suits it or the plain cvxpy statement."""
    if checks.choice("solver", solver, SOLVERS) == "cvxpy":
        from glb_gym.solvers.reference import solve_reference

        plan = solve_reference(fleet, signals)
    elif fleet.switching_cost is not None:
        from glb_gym.solvers.switching import solve_with_switching

        plan = solve_with_switching(fleet, signals)
    else:
        plan = solve_decomposed(fleet, signals)
    totals, bound = totals_of(fleet, signals, plan.served), plan.lower_bound
    if bound is None:
        bound = Relaxation(fleet, signals).at(plan.shadow_prices, plan.rise_prices).bound
    arrays = plan.shadow_prices, plan.served, totals.footprints
    return Optimum(totals.objective, bound, *map(checks.frozen, arrays))


def optimum_of(fleet: Fleet, signals: Signals, solver: str = "fast") -> Optimum:
    """Return the optimum, solving only if this process has not done so lately."""
    digest = hashlib.sha256(solver.encode())
    for part in (*fleet.parameters, signals.table):
        digest.update(f"{np.shape(part)}".encode())
        digest.update(np.ascontiguousarray(part).data)
    key = digest.digest()
    optimum = _remembered.pop(key, None) or solve_offline(fleet, signals, solver)
    while sum(kept.served.nbytes + 2**16 for kept in _remembered.values()) > _REMEMBERED_BYTES:
        del _remembered[next(iter(_remembered))]
    _remembered[key] = optimum
    return optimum


def forget_optima() -> None:
    """Free the remembered optima, so that the next `offline` run solves afresh.

    Example:
        >>> forget_optima()
    """
    _remembered.clear()
