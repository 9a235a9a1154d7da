"""The whole problem, plainly stated in cvxpy. The fast solvers are tested against it."""

import warnings
from contextlib import suppress
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from glb_gym.arrays import Array
from glb_gym.errors import SolverError
from glb_gym.model import Fleet, Signals, terminal
from glb_gym.solvers.accounts import FootprintAccounts
from glb_gym.solvers.interrupts import wait_for
from glb_gym.solvers.program import ProgramSolution, usable_capacity


def solve_reference(
    fleet: Fleet,
    signals: Signals,
    incurred: Array | None = None,
    steps_before: int = 0,
    previous: Array | None = None,
) -> ProgramSolution:
    """Return the best plan.

    `incurred` (2×N) holds the footprints of `steps_before` earlier steps, and `previous` (N) the
    loads of the last of them.
    """
    parameters, rates, steps, sites = fleet.parameters, fleet.rates, len(signals), len(fleet.sites)
    hours = (steps_before + steps) * parameters.step_hours
    # Solvers' tolerances are absolute, so MW, footprints and $ are all divided by a site's size.
    unit = float(signals.demand.sum(axis=1).max()) / sites or 1.0
    capacity, demand = usable_capacity(parameters, signals) / unit, signals.demand / unit
    site_of, gateway_of = np.nonzero(parameters.allowed)
    routes = cp.Variable((steps, len(site_of)), nonneg=True)  # x in the paper
    served = [cp.Variable((steps, sites), nonneg=True) for _ in fleet.models]  # y
    unserved = demand - routes @ np.eye(len(fleet.gateways))[gateway_of]
    constraints = [
        unserved >= 0 if fleet.may_shed else unserved == 0,
        sum(served) == routes @ np.eye(sites)[site_of],
        sum(use * load for use, load in zip(parameters.resource, served, strict=True)) <= capacity,
    ]

    power = signals.capacity / unit * parameters.idle
    cost = rates.unserved * cp.sum(unserved) if fleet.may_shed else 0
    for model, load in enumerate(served):
        power = power + load @ np.diag(parameters.energy[:, model])
        cost += rates.served[model] * cp.sum(load)
    cost = (cost + cp.sum(cp.multiply(rates.of_energy(signals), power))) * parameters.step_hours

    ramps = []
    if fleet.switching_cost is not None:
        loads: Any = (
            sum(served) if previous is None else cp.vstack([previous[None] / unit, sum(served)])
        )
        if loads.shape[0] > 1:
            rises = cp.Variable((loads.shape[0] - 1, sites), nonneg=True)
            ramps.append(rises >= cp.diff(loads, axis=0))
            cost += cp.sum(rises @ rates.rise)

    counted = FootprintAccounts(fleet, signals)
    hourly, accounts = [cp.Variable(len(counted.sites)) for _ in range(2)], []
    for kind, intensity in enumerate(counted.intensities.swapaxes(0, 1)):
        before = 0 if incurred is None else incurred[kind] / unit
        caused = cp.sum(cp.multiply(intensity, power[:, counted.sites]), 0) * parameters.step_hours
        accounts.append(hourly[kind] >= (before + caused) / hours)
    for term in terminal.terms(parameters):
        cost += hours * term.statement(counted.parameters, hourly, unit)

    problem = cp.Problem(cp.Minimize(cost / hours), constraints + ramps + accounts)
    _solve(problem)
    plan = np.maximum(np.stack([load.value for load in served], axis=2), 0.0) * unit
    shadow_prices = np.maximum([account.dual_value for account in accounts], 0.0)
    rise_prices = ramps[0].dual_value * hours if ramps else None
    return ProgramSolution(np.ascontiguousarray(plan), shadow_prices, rise_prices)


def _solve(problem: cp.Problem) -> None:
    """Use HiGHS if there is no power, and otherwise Clarabel, as exactly as it manages."""
    attempts: list[dict[str, object]] = [{"solver": cp.HIGHS}]
    if not problem.is_lp():
        tight = {
            "solver": cp.CLARABEL,
            "tol_gap_abs": 1e-10,
            "tol_gap_rel": 1e-10,
            "tol_feas": 1e-10,
        }
        attempts = [tight | {"max_step_fraction": fraction} for fraction in (0.99, 0.9, 0.7)]
    for options in attempts:
        with (
            suppress(cp.SolverError),
            warnings.catch_warnings(action="ignore", category=UserWarning),
        ):
            wait_for(partial(problem.solve, warm_start=False, **options))
        if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            return
    raise SolverError(
        f"cvxpy ended with status {problem.status or 'failed'}, as it may under a steep impact."
    )
