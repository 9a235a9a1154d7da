"""With the true future as its samples, the re-solve's ascent finds a linear program's duals."""

import equations
import numpy as np
import pytest
from scipy.optimize import linprog

from glb_gym import Impact, load_scenario
from glb_gym.routing.cheapest import new_router
from glb_gym.solvers.resolve import Position, new_ascent, resolve
from glb_gym.solvers.samples import Samples, Tuning

STEPS, SITES = 240, 4


def duals(scenario):
    """The prices of the rows x_i ≥ footprint_i, in an LP over loads, x and the worst impacts."""
    accounts, each = 2 * SITES, np.eye(SITES)
    caused = np.einsum("kti,ij->kitj", equations.intensities(scenario), each).reshape(accounts, -1)
    weights = [np.broadcast_to(impact.weight, SITES) for impact in equations.impacts(scenario)]
    rows = np.block(
        [
            [caused, -np.eye(accounts), np.zeros((accounts, 2))],
            [0 * caused, np.diag(np.ravel(weights)), -np.repeat(np.eye(2), SITES, axis=0)],
        ]
    )
    served = np.hstack([np.repeat(np.eye(STEPS), SITES, axis=1), np.zeros((STEPS, accounts + 2))])
    bill = (scenario.price * scenario.pue).ravel()
    solved = linprog(
        np.concatenate([bill, np.zeros(accounts), equations.weights(scenario)]),
        rows,
        np.zeros(2 * accounts),
        served,
        scenario.demand.sum(axis=1),
        [(0, most) for most in scenario.capacity.ravel()] + [(0, None)] * (accounts + 2),
    )
    return -solved.ineqlin.marginals[:accounts].reshape(2, SITES)


def ascent_prices(scenario, temperature):
    fleet, rows = scenario.fleet, scenario.signals.table
    samples = Samples(rows, np.ones(STEPS), 0, rows, np.empty((0, 0)), 1.0, STEPS)
    tuning = Tuning(temperature=temperature, warm_up=0.0, shrinkage=0.0)
    ascent, start = new_ascent(fleet), Position(np.zeros((2, SITES)))
    for _ in range(100):  # Where carbon and water stand in for each other, the ascent is slow.
        solution = resolve(fleet, new_router(fleet), tuning, samples, start, ascent)
    return solution.shadow_prices


@pytest.mark.parametrize("seed", range(4))
def test_the_prices_approach_the_duals_as_the_temperature_falls(seed):
    scenario = load_scenario("synthetic", hours=STEPS, sites=SITES, seed=seed)
    scenario = scenario.replace(water_impact=Impact(weight=[1, 1 + seed / 4, 1, 1]))
    expected, mu = duals(scenario), equations.weights(scenario)[:, None]
    warm, cold = (np.abs((ascent_prices(scenario, t) - expected) / mu).max() for t in (0.3, 0.001))
    assert cold < 0.005 < warm
