import equations
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import Impact, evaluate, make_agent
from glb_gym.evaluation.theorem import theorem_bound


def test_a_worked_example():
    # In $, z̄ and the gradients are 100 · 0.8 = 80 for carbon and 10 · 4 = 40 for water. With
    # N = T = 2, M = θ = 1 and both weights 1: B = 80² + 40², C = 2 and D = 80 + 40.
    b, c, d, rate = 8000, 2, 120, 0.06
    assert 2 / 2 * (b + d / rate) == 100**2
    assert theorem_bound(two_sites(), rate) == pytest.approx(2 * (rate * b * 2 + c * 100))


def test_a_worked_example_with_a_power_half_hours_and_one_weight():
    # z̄ = 2 MW · 0.8 = 1.6 t/h, where x² has slope θ = 3.2. B = 160², C = 3.2, D = 3.2 · 80, M = 2.
    scenario = two_sites(capacity=2, carbon_impact=Impact(exponent=2), mu_water=0, step_minutes=30)
    per_step = 0.1 / 2
    hourly = per_step * 25600 * 2 + 3.2 * np.sqrt(25600 + 2 * 256 / per_step)
    assert theorem_bound(scenario, 0.1) == pytest.approx(hourly)


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_is_above_the_real_gap(seed):
    scenario = random_fleet(seed, steps=30)
    for rate in np.array([1e-7, 1e-5, 1e-3, 1e-1]) / equations.megawatts(scenario):
        result = evaluate(make_agent("eglb", learning_rate=rate), scenario)
        slack = equations.allowance(scenario, result.optimum)
        assert result.objective - result.optimum <= result.bound + slack


@pytest.mark.parametrize("rate", [1e-5, 1.7e-4])
def test_the_bound_stands_beside_the_gap_on_the_papers_traces(paper, rate):
    result = evaluate(make_agent("eglb", learning_rate=rate), paper)
    assert result.gap_bound == pytest.approx(theorem_bound(paper, rate) / 623_661.35)
    assert result.metrics()["gap_bound"] > result.gap > 0


@pytest.mark.parametrize("name", ["energy", "eglb", "eglb(learning_rate=1e-5, mirror=entropic)"])
def test_runs_that_the_theorem_does_not_cover_have_no_bound(name):
    result = evaluate(name, two_sites())
    assert result.bound is result.gap_bound is None
