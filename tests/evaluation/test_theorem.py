import equations
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import Impact, evaluate, make_agent
from glb_gym.evaluation.theorem import theorem_bound

# Theorem 1 bounds the hourly cost's excess by ηBT + C·√(2/T · (B + M·D/η)), where
# B = N/2 · (max z̄_c² + max z̄_w²), C = θ(μ_c + μ_w) and D = θ(μ_c·c_m + μ_w·w_m).
# Ours is that excess times the hours, with footprints in $, so that both weights are 1.


def test_a_worked_example_in_the_papers_own_units():
    # N = T = 2, M = θ = 1, z̄_c = c_m = 0.8 and z̄_w = w_m = 4, so B = 16.64, C = 2 and D = 4.8.
    # With η = 0.5: 16.64 + 2·√(16.64 + 9.6) = 26.885 an hour.
    scenario = two_sites(mu_carbon=1, mu_water=1)
    assert theorem_bound(scenario, 0.5) == pytest.approx(53.770, abs=1e-3)


def test_a_worked_example_with_weights():
    # In $, z̄ and the gradients are 100 · 0.8 = 80 and 10 · 4 = 40, so B = 8,000 and D = 120.
    # With η = 0.06: 960 + 2·√(8,000 + 2,000) = 1,160 an hour.
    assert theorem_bound(two_sites(), 0.06) == pytest.approx(2320)


def test_a_worked_example_with_a_power_half_hours_and_one_weight():
    # z̄ = 2 MW · 0.8 = 1.6 t/h, where x² has slope θ = 3.2. B = 160², C = 3.2, D = 3.2 · 80, M = 2.
    # With η = 0.05 a step: 2,560 + 3.2·√(25,600 + 10,240) = 3,165.81 for the one hour.
    scenario = two_sites(capacity=2, carbon_impact=Impact(exponent=2), mu_water=0, step_minutes=30)
    assert theorem_bound(scenario, 0.1) == pytest.approx(3165.81, abs=0.01)


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_is_above_the_real_gap(seed):
    scenario = random_fleet(seed, steps=30)
    for rate in np.array([1e-7, 1e-5, 1e-3, 1e-1]) / equations.megawatts(scenario):
        result = evaluate(make_agent("eglb", learning_rate=rate), scenario)
        slack = equations.allowance(scenario, result.optimum)
        assert result.objective - result.optimum <= result.bound + slack


@pytest.mark.parametrize(("rate", "hourly"), [(1e-5, 21_930 + 1_554), (1.7e-4, 372_810 + 470)])
def test_the_bound_stands_beside_the_gap_on_the_papers_traces(paper, rate, hourly):
    # N = 10, T = 457 and M = 1. The traces peak at 0.57174 t and 7.8924 m³ per MWh, which are
    # 857.61 and 473.54 $, so B = 4,798,700, C = 2 and D = 1,331.15. `hourly` is the two terms.
    result = evaluate(make_agent("eglb", learning_rate=rate), paper)
    assert result.bound == pytest.approx(457 * hourly, rel=1e-4)
    assert result.gap_bound == pytest.approx(457 * hourly / 623_661.35, rel=1e-4)
    assert result.metrics()["gap_bound"] > result.gap > 0


@pytest.mark.parametrize("name", ["energy", "eglb", "eglb(learning_rate=1e-5, mirror=entropic)"])
def test_runs_that_the_theorem_does_not_cover_have_no_bound(name):
    result = evaluate(name, two_sites())
    assert result.bound is result.gap_bound is None
