"""The plain ways of doing what glb-gym does, for `speed.py` to measure it beside.

They cover the paper's setting: one model, identity impacts and hourly steps. The LP by route also
takes weighted impacts and a switching cost. The cvxpy problems are parametrised and use only site
loads, which is the quickest way to write them there.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from glb_gym import Scenario


def _objective(scenario: Scenario, loads: np.ndarray) -> float:
    signals = scenario.signals
    footprints = np.einsum("tki,ti->ki", signals.intensities, loads)
    return float((signals.price * loads).sum() + scenario.fleet.mu @ footprints.max(axis=1))


def eglb_in_cvxpy(scenario: Scenario, learning_rate: float) -> float:
    """Run Algorithm 1 with its two cvxpy problems per hour, and return the objective."""
    signals, mu, sites = scenario.signals, scenario.fleet.mu, len(scenario.sites)
    load, target = cp.Variable(sites, nonneg=True), cp.Variable((2, sites), nonneg=True)
    price, capacity, demand = cp.Parameter(sites), cp.Parameter(sites), cp.Parameter()
    kappa, bound = cp.Parameter((2, sites)), cp.Parameter((2, sites))
    primal = cp.Problem(cp.Minimize(price @ load), [load <= capacity, cp.sum(load) == demand])
    worth = mu @ cp.max(target, axis=1) - cp.sum(cp.multiply(kappa, target))
    auxiliary = cp.Problem(cp.Minimize(worth), [target <= bound])

    shadow_prices, bounds, loads = np.zeros((2, sites)), np.zeros((2, sites)), []
    for hour, intensities in enumerate(signals.intensities):
        bounds = np.maximum(bounds, intensities * signals.capacity[hour])
        price.value = signals.price[hour] + (shadow_prices * intensities).sum(axis=0)
        capacity.value, demand.value = signals.capacity[hour], signals.demand[hour].sum()
        kappa.value, bound.value = shadow_prices, bounds
        primal.solve(solver=cp.HIGHS)
        auxiliary.solve(solver=cp.HIGHS)
        # Where κ is 0 any z up to the worst level is optimal. Break that tie as glb-gym does.
        targets = np.minimum(target.value.max(axis=1, keepdims=True), bounds)
        overshoot = intensities * load.value - targets
        shadow_prices = np.maximum(shadow_prices + learning_rate * mu[:, None] ** 2 * overshoot, 0)
        loads.append(load.value)
    return _objective(scenario, np.array(loads))


def mpc_in_cvxpy(scenario: Scenario, horizon: int = 24) -> float:
    """Re-solve one parametrised cvxpy problem every hour, and return the objective."""
    signals, mu, sites = scenario.signals, scenario.fleet.mu, len(scenario.sites)
    load = cp.Variable((horizon, sites), nonneg=True)
    price, carbon, water, capacity = (cp.Parameter((horizon, sites)) for _ in range(4))
    demand, incurred = cp.Parameter(horizon), cp.Parameter((2, sites))
    cost = cp.sum(cp.multiply(price, load))
    for kind, intensity in enumerate((carbon, water)):
        cost += mu[kind] * cp.max(incurred[kind] + cp.sum(cp.multiply(intensity, load), axis=0))
    problem = cp.Problem(cp.Minimize(cost), [load <= capacity, cp.sum(load, axis=1) == demand])

    table = np.pad(signals.table, ((0, horizon), (0, 0)))
    footprints, loads = np.zeros((2, sites)), []
    for hour in range(scenario.steps):
        *blocks, gateways = np.split(table[hour : hour + horizon], sites * np.arange(1, 5), axis=1)
        price.value, carbon.value, water.value, capacity.value = blocks
        demand.value, incurred.value = gateways.sum(axis=1), footprints
        problem.solve(solver=cp.HIGHS)
        loads.append(load.value[0])
        footprints = footprints + signals.intensities[hour] * loads[-1]
    return _objective(scenario, np.array(loads))


def offline_by_route(scenario: Scenario) -> float:
    """Solve one sparse LP with a variable per allowed route and hour, and return the optimum."""
    signals, hours = scenario.signals, sparse.identity(scenario.steps)
    site, gateway = np.nonzero(scenario.allowed)
    to_site = np.eye(len(scenario.sites))[:, site]
    loads = sparse.kron(hours, sparse.csr_array(to_site))
    served = sparse.kron(hours, sparse.csr_array(np.eye(len(scenario.gateways))[:, gateway]))
    totals = sparse.kron(np.ones((1, scenario.steps)), sparse.identity(len(scenario.sites)))
    weights = scenario.fleet.parameters.weights
    rates = (signals.intensities * weights).swapaxes(0, 1)
    footprints = sparse.vstack([totals @ sparse.diags(rate.ravel()) @ loads for rate in rates])
    worst = -np.repeat(np.eye(2), len(scenario.sites), axis=0)
    rise_costs = np.tile(scenario.fleet.parameters.switching_cost, scenario.steps - 1)
    count, loads = len(rise_costs), loads.tocsr()
    rises = loads[len(scenario.sites) :][:count] - loads[:count]
    blocks = [[loads, None, None], [footprints, worst, None], [rises, None, -sparse.eye(count)]]
    return linprog(
        np.concatenate([signals.price[:, site].ravel(), scenario.fleet.mu, rise_costs]),
        A_ub=sparse.bmat(blocks),
        b_ub=np.concatenate([signals.capacity.ravel(), np.zeros(len(worst) + count)]),
        A_eq=sparse.hstack([served, sparse.csr_array((served.shape[0], 2 + count))]),
        b_eq=signals.demand.ravel(),
        method="highs-ipm",  # Several times quicker here than the default simplex.
    ).fun
