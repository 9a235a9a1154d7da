"""Permits as the constraints of a plain linear program, which shares no code with the solvers.

It covers fleets with one model, no idle power, hourly steps and straight impacts.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def permitted(scenario):
    """2×T×N: the carbon and the water of a MWh, as the permits count them."""
    plants = scenario.offsite_water * scenario.pue * (scenario.water_budget_scope == "total")
    return np.array([scenario.carbon * scenario.pue, scenario.water + plants])


def usage(scenario, load):
    """2×N: the mean hourly footprints of a load (T×N), as the permits count them."""
    return (permitted(scenario) * load).mean(axis=1)


def solve(scenario, fines=None):
    """Return the least cost within the permits, or None if no plan meets them.

    With `fines` ($/t and $/m³), return the least fine for overruns, whatever else that costs.
    """
    (steps, sites), gateways = scenario.price.shape, len(scenario.gateways)
    # The variables: MW on each route in each step, the two worst impacts, and the 2N overruns.
    loads = sparse.kron(sparse.eye(steps * sites), np.ones((1, gateways)))
    served = sparse.kron(sparse.eye(steps), sparse.hstack([sparse.eye(gateways)] * sites))
    by_site = sparse.hstack([sparse.eye(sites)] * steps)

    def totals(intensities):
        return sparse.vstack([by_site @ sparse.diags(kind.ravel()) @ loads for kind in intensities])

    water = scenario.water + scenario.offsite_water * scenario.pue
    harms = [
        scenario.carbon * scenario.pue * np.array(scenario.carbon_impact.weight),
        water * np.array(scenario.water_impact.weight),
    ]
    allowances = steps * np.concatenate([scenario.carbon_budget, scenario.water_budget])
    rows = sparse.bmat(
        [
            [loads, None, None],
            [totals(harms), -sparse.kron(sparse.eye(2), np.ones((sites, 1))), None],
            [totals(permitted(scenario)), None, -sparse.eye(2 * sites)],
        ],
        "csr",
    )
    limits = np.concatenate([scenario.capacity.ravel(), np.zeros(2 * sites), allowances])
    bill = loads.T @ (scenario.price * scenario.pue).ravel()
    costs = np.concatenate([bill, [scenario.mu_carbon, scenario.mu_water], np.zeros(2 * sites)])
    if fines is not None:
        costs = np.concatenate([0 * bill, [0, 0], np.repeat(fines, sites)])
    free = np.r_[np.tile(scenario.allowed.ravel(), steps), 1, 1, [fines is not None] * 2 * sites]
    return linprog(
        costs,
        A_ub=rows[limits < np.inf],
        b_ub=limits[limits < np.inf],
        A_eq=sparse.hstack([served, sparse.csr_array((steps * gateways, 2 + 2 * sites))]),
        b_eq=scenario.demand.ravel(),
        bounds=[(0, None if is_free else 0) for is_free in free],
    ).fun
