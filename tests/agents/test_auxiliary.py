import equations
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym.model.terminal import best_footprints


def targets(scenario, kappa, bounds):
    parameters = scenario.fleet.parameters
    return best_footprints(parameters, np.array(kappa, float), np.array(bounds, float))


def test_the_level_rises_while_the_prices_below_their_bounds_outweigh_mu():
    # μ is 100 for carbon and 10 for water. Only both carbon prices together exceed it.
    z = targets(two_sites(), kappa=[[60, 70], [4, 5]], bounds=[[0.8, 0.3], [2, 4]])
    assert z.tolist() == [[0.3, 0.3], [0, 0]]
    z = targets(two_sites(), kappa=[[160, 0], [0, 11]], bounds=[[0.8, 0.3], [2, 4]])
    assert z.tolist() == [[0.8, 0.3], [2, 4]]


@pytest.mark.parametrize("seed", range(50))
def test_the_step_agrees_with_cvxpy(seed):
    scenario, rng = random_fleet(seed), np.random.default_rng(seed)
    bounds = equations.largest_footprints(scenario)[0]
    typical = np.array([[1500], [60]]) * rng.choice([0.3, 1, 3]) / len(scenario.sites)
    kappa = rng.exponential(typical, bounds.shape) * (rng.random(bounds.shape) < 0.8)
    z = targets(scenario, kappa, bounds.copy(order="C"))
    assert ((z >= 0) & (z <= bounds)).all()
    least, _ = equations.auxiliary_step(scenario, kappa, bounds)
    value = equations.equity(scenario, z) - (kappa * z).sum()
    assert value == pytest.approx(least, rel=1e-6, abs=1e-6 * equations.megawatts(scenario))
