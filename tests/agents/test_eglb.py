import equations
import numpy as np
import pytest
from fleets import random_fleet, scaled, two_sites

from glb_gym import evaluate, make_agent
from glb_gym.errors import InputError


def run(scenario, **settings):
    return evaluate(make_agent("eglb", **settings), scenario)


@pytest.mark.parametrize("seed", range(12))
def test_eglb_is_algorithm_1(seed):
    scenario = random_fleet(seed, steps=6)
    untied = np.random.default_rng(seed).uniform(0, 5, scenario.price.shape)
    scenario = scenario.replace(price=scenario.price + untied)
    rate = 1e-3 / equations.megawatts(scenario) * 60 / scenario.step_minutes
    bounds = equations.largest_footprints(scenario).max(axis=0) if seed % 2 else None
    served, kappa = equations.algorithm_1(scenario, rate, bounds)
    result = run(scenario, learning_rate=rate, bounds=bounds)
    # Where H is a power, the conic solver finds the minimum far more exactly than its place.
    straight = all(np.max(impact.exponent) == 1 for impact in equations.impacts(scenario))
    tolerance = 1e-6 if straight else 1e-3
    np.testing.assert_allclose(result.shadow_prices, kappa, atol=tolerance * kappa.max())
    assert result.objective == pytest.approx(equations.add_up(scenario, served).objective, rel=1e-6)


def test_the_first_update_of_a_worked_example():
    # The first hour puts 1 MW on North and 0.2 on South, and z = 0: κ = η·μ²·footprint.
    result = run(two_sites(), learning_rate=0.01)
    np.testing.assert_allclose(result.shadow_prices, [np.zeros((2, 2)), [[80, 4], [1, 0.8]]])


def test_the_entropic_map_is_a_softmax_of_the_footprints_so_far():
    result = run(two_sites(), learning_rate=0.01, mirror="entropic")
    first = np.array([[0.8, 0.2], [1, 4]]) * result.load[0]
    mu = np.array([[100], [10]])
    weights = np.exp(0.01 * mu * first)
    np.testing.assert_allclose(result.shadow_prices[0], mu / 2 * np.ones(2))
    np.testing.assert_allclose(result.shadow_prices[1], mu * weights / weights.sum(axis=1)[:, None])


@pytest.mark.parametrize("rate", [1.7e-4, 1e-5])
def test_on_the_papers_traces_it_is_algorithm_1_in_cvxpy(paper, rate):
    days = paper.window(0, 48)
    served, _ = equations.algorithm_1(days, rate)
    expected = equations.add_up(days, served).objective
    assert run(days, learning_rate=rate).objective == pytest.approx(expected, rel=1e-6)


def test_the_objective_first_falls_and_then_rises_with_the_rate(paper):
    values = [run(paper, learning_rate=rate).objective for rate in 10.0 ** np.arange(-8, -2)]
    best = int(np.argmin(values))
    assert 0 < best < len(values) - 1
    assert (np.diff(values[: best + 1]) < 0).all()
    assert (np.diff(values[best:]) > 0).all()


@pytest.mark.parametrize("mirror", ["euclidean", "entropic"])
def test_with_no_rate_the_gap_is_under_four_percent_at_any_size_of_fleet(paper, mirror):
    gap = run(paper, mirror=mirror).gap
    assert gap < 0.04
    assert run(scaled(paper, 1000), mirror=mirror).gap == pytest.approx(gap, abs=1e-4)


@pytest.mark.parametrize("mirror", ["euclidean", "entropic"])
def test_with_no_rate_the_prices_do_not_depend_on_the_size_of_any_fleet(mirror):
    for seed in range(20):
        scenario = random_fleet(seed, scale=1)
        small, large = (run(each, mirror=mirror) for each in (scenario, scaled(scenario, 1024)))
        np.testing.assert_allclose(large.shadow_prices, small.shadow_prices, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learning_rate": 0}, "learning_rate must be a finite number above 0"),
        ({"learning_rate": np.nan}, "learning_rate must be"),
        ({"mirror": "entropy"}, "Did you mean 'entropic'"),
        ({"bounds": [1, 2, 3]}, "bounds must be two numbers"),
        ({"bounds": [1, -2]}, r"bounds\[1\] is -2"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        run(two_sites(), **settings)
