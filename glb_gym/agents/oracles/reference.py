"""The whole problem, plainly stated in cvxpy. The fast solvers are tested against it."""

import cvxpy as cp
import numpy as np

from glb_gym.errors import SolverError
from glb_gym.model import Fleet, Signals
from glb_gym.model.compiled import Array


def solve_reference(
    fleet: Fleet, signals: Signals, incurred: Array | None = None, steps_before: int = 0
) -> tuple[Array, Array]:
    """Return the best MW served (T×N×L) and its shadow prices (2×N).

    `incurred` (2×N) holds the footprints of `steps_before` earlier steps.
    """
    specs, steps, sites = fleet.specs, len(signals), len(fleet.sites)
    hours = (steps_before + steps) * specs.step_hours
    site_of, gateway_of = np.nonzero(specs.allowed)
    routes = cp.Variable((steps, len(site_of)), nonneg=True)  # x in the paper
    served = [cp.Variable((steps, sites), nonneg=True) for _ in fleet.models]  # y
    unserved = signals.demand - routes @ np.eye(len(fleet.gateways))[gateway_of]
    constraints = [
        unserved >= 0 if fleet.may_shed else unserved == 0,
        sum(served) == routes @ np.eye(sites)[site_of],
        sum(use * load for use, load in zip(specs.resource, served, strict=True))
        <= signals.capacity,
    ]

    power = signals.capacity * specs.idle
    cost = specs.unserved_price * cp.sum(unserved) if fleet.may_shed else 0
    for model, load in enumerate(served):
        power = power + load @ np.diag(specs.energy[:, model])
        cost += specs.penalty[model] * cp.sum(load)
    cost = (cost + cp.sum(cp.multiply(signals.price, power))) * specs.step_hours

    accounts = []
    for kind, intensity in enumerate((signals.carbon, signals.water)):
        before = 0 if incurred is None else incurred[kind]
        total = cp.Variable(sites)
        accounts.append(
            total >= before + cp.sum(cp.multiply(intensity, power), 0) * specs.step_hours
        )
        harms = [
            _impact(curve, total[site] / hours) for site, curve in enumerate(specs.curves[kind])
        ]
        cost += hours * specs.mu[kind] * cp.max(cp.hstack(harms))

    problem = cp.Problem(cp.Minimize(cost / hours), constraints + accounts)
    problem.solve(solver=cp.HIGHS if (specs.curves[..., 0] == 1).all() else cp.CLARABEL)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"cvxpy found the problem {problem.status}. Try solver='fast'.")
    plan = np.maximum(np.stack([load.value for load in served], axis=2), 0.0)
    return plan, np.maximum([account.dual_value * hours for account in accounts], 0.0)


def _impact(curve: Array, footprint: cp.Expression) -> cp.Expression:
    if curve[0] != 1:
        return curve[1] * cp.power(cp.pos(footprint), curve[0], approx=False)
    return cp.max(curve[1::2] * footprint + curve[2::2])
