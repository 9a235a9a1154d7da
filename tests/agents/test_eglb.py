import equations
import numpy as np
import pytest
from fleets import budgeted_fleet, random_fleet, scaled, two_sites

from glb_gym import Episode, Impact, evaluate, load_scenario, make_agent
from glb_gym.agents.eglb import EGLB
from glb_gym.envs.single import EquityGLBEnv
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


BENDS = {
    "a kink": lambda x: Impact(breakpoints=[x], slopes=[1, 20]),
    "an early kink": lambda x: Impact(breakpoints=[0.8 * x], slopes=[1, 20]),
    "a flat start": lambda x: Impact(breakpoints=[1.1 * x], slopes=[0, 100]),
    "a short flat start": lambda x: Impact(breakpoints=[0.5 * x], slopes=[0, 1]),
    **{
        f"a power of {p}": lambda x, p=p: Impact(weight=x ** (1 - p), exponent=p) for p in (2, 4, 8)
    },
}


@pytest.mark.parametrize("bend", BENDS)
def test_with_no_rate_it_keeps_up_with_its_entropic_form_under_bent_impacts(bend):
    gaps = []
    for seed, sites in enumerate([3, 6, 10, 16], start=20):
        straight = load_scenario("synthetic", sites=sites, seed=seed)
        result = run(straight)
        scenario = straight.replace(
            carbon_impact=BENDS[bend](result.carbon.max() / straight.hours),
            water_impact=BENDS[bend](result.water.max() / straight.hours),
        )
        gaps.append([run(scenario, mirror=mirror).gap for mirror in ("euclidean", "entropic")])
    default, entropic = np.mean(gaps, axis=0)
    assert default <= 1.5 * entropic


def test_a_restored_agent_decides_alike_and_a_new_rate_is_a_new_identity():
    scenario = budgeted_fleet(4, steps=12)
    for name in ("eglb", "eglb-plus"):
        agent, restored, episode = (
            make_agent(name),
            make_agent(name),
            Episode(EquityGLBEnv(scenario)),
        )
        episode.play(agent, steps=5)
        restored.reset(scenario.fleet, scenario.steps)
        restored.set_state(agent.get_state())
        episode.play(restored)
        np.testing.assert_array_equal(episode.served, evaluate(name, scenario).served)
    assert EGLB().identity() == EGLB().identity() != EGLB(learning_rate=1e-4).identity()
