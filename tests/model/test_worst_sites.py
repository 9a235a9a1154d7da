"""Equity over the k worst sites, against worked examples and the separate cvxpy statement."""

import equations
import numpy as np
import pytest
from fleets import budgeted_fleet, limited_fleet, random_fleet, with_another_future

from glb_gym import Impact, Scenario, evaluate, load_scenario
from glb_gym.agents.learned.agent import SHIPPED_POLICIES
from glb_gym.agents.learned.policy import PolicyWarning
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.errors import ScenarioError
from glb_gym.model import terminal
from glb_gym.model.terminal import worst_site
from glb_gym.solvers import optimum

ONLINE = ("eglb", "eglb(mirror=entropic)", "eglb(learning_rate=1e-3)", "eglb-plus", "feedback")


def with_each_k(seed, **changes):
    """Return a fleet with every k above 1. Other tests have k = 1."""
    draw = (random_fleet, limited_fleet, budgeted_fleet, budgeted_fleet)[seed % 4]
    fleet = draw(seed, sites=2 + seed % 5, **changes)
    return [fleet.replace(worst_sites=k) for k in range(2, len(fleet.sites) + 1)]


def three_sites(worst_sites):
    """Each site must serve its own MW, so the carbon is 0.9, 0.3 and 0.6 t in each hour."""
    return Scenario(
        price=np.zeros((2, 3)),
        carbon=[0.9, 0.3, 0.6],
        water=0,
        demand=np.ones((2, 3)),
        mu_carbon=100,
        worst_sites=worst_sites,
    )


@pytest.mark.parametrize("k, per_hour", [(1, 90), (2, 75), (3, 60)])
def test_k_runs_from_the_worst_site_to_the_plain_mean(k, per_hour):
    env = EquityGLBEnv(three_sites(k))
    env.reset(seed=0)
    observation, *_ = env.step(env.action_space.sample())
    *_, info = env.step(env.action_space.sample())
    assert info["objective"] == pytest.approx(2 * per_hour)
    standings, equity_cost = observation[15:18], observation[21]
    assert standings == pytest.approx([1, 1 / 3, 2 / 3])
    assert equity_cost == pytest.approx(per_hour / 1000)
    assert 100 * worst_site.mean_of_worst(np.array([0.9, 0.3, 0.6]), k) == pytest.approx(per_hour)


@pytest.mark.parametrize("observation", ["summary", "standings"])
def test_standings_are_measured_from_the_kth_worst_site(observation):
    env = EquityGLBEnv(three_sites(2), observation=observation)
    env.reset(seed=0)
    standings = env.step(env.action_space.sample())[0][:3]
    behind = 1 - 0.3 / 0.6
    assert standings == pytest.approx([2, 2 - 4.5 * behind / (behind + 2.25 * 2**0.5), 2])


@pytest.mark.parametrize("k", [0, 4, 1.5, True, "2", None])
def test_k_is_a_number_of_sites(k):
    with pytest.raises(ScenarioError, match="worst_sites must be a whole number from 1 to 3"):
        three_sites(k)


def test_k_tells_scenarios_apart_and_stays_with_their_windows():
    assert len({three_sites(k).digest for k in (1, 2, 3)}) == 3
    assert three_sites(2).window(1, 1).fleet.worst_sites == 2


@pytest.mark.parametrize(
    "logits, expected",
    [
        (np.log([1, 1, 2]), [1 / 4, 1 / 4, 1 / 2]),
        (np.log([1, 3, 90]), [1 / 8, 3 / 8, 1 / 2]),
        (np.array([-5000, np.log(3) - 5000, 0]), [1 / 8, 3 / 8, 1 / 2]),
    ],
)
def test_no_site_has_more_than_a_kth_of_mu(logits, expected):
    parameters, both = three_sites(2).fleet.parameters, np.array([logits, logits])
    assert worst_site.prices(parameters, both, np.ones((2, 3)))[0] / 100 == pytest.approx(expected)
    prices, odds = np.empty((2, 3)), np.exp(np.minimum(both - both[:, [1]], 99))
    terminal.set_prices(parameters, odds, np.ones((2, 3)), prices)
    assert prices[0] / 100 == pytest.approx(expected)


def test_the_k_worst_sites_answer_for_their_own_impacts():
    hourly = np.array([[0.9, 0.3, 0.6], [0, 0, 0]])
    blame = worst_site.blame(three_sites(2).fleet.parameters, hourly, softness=0.0)
    np.testing.assert_allclose(blame, [[45, 0, 30], [0, 0, 0]], atol=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_the_best_footprints_at_given_prices_agree_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    for scenario in with_each_k(seed):
        bounds = equations.largest_footprints(scenario)[0].copy()
        typical = np.array([[1500], [60]]) * rng.choice([0.3, 1, 3]) / len(scenario.sites)
        kappa = rng.exponential(typical, bounds.shape) * (rng.random(bounds.shape) < 0.8)
        z = terminal.best_footprints(scenario.fleet.parameters, kappa, bounds)
        assert ((z >= 0) & (z <= bounds)).all()
        least, _ = equations.auxiliary_step(scenario, kappa, bounds)
        value = equations.equity(scenario, z) - (kappa * z).sum()
        assert value == pytest.approx(least, rel=1e-6, abs=1e-6 * equations.megawatts(scenario))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(20))
def test_objectives_and_optima_agree_with_cvxpy(seed, monkeypatch):
    for scenario in with_each_k(seed):
        best = equations.best_plan(scenario, refine=True)
        near_best = pytest.approx(best, abs=equations.allowance(scenario, best))
        assert evaluate("offline(solver=cvxpy)", scenario).objective == near_best
        with monkeypatch.context() as patch:
            patch.setattr(optimum, "SOLVERS", ("fast",))  # No other solver may come to its aid.
            solved = optimum.solve_offline(scenario.fleet, scenario.signals)
        assert solved.objective == near_best
        assert solved.lower_bound == near_best
        assert evaluate("mpc", scenario).objective == near_best  # It sees these few hours whole.
        for name in ("random", *ONLINE):
            result = evaluate(name, scenario)
            cost = equations.add_up(scenario, result.served).objective
            assert result.objective == pytest.approx(cost, abs=equations.allowance(scenario, cost))


@pytest.mark.parametrize("seed", range(8))
def test_the_shaped_reward_has_the_same_best_plan(seed):
    scenario = with_each_k(seed, steps=6)[0]
    env, offsets = EquityGLBEnv(scenario, reward="shaped", reward_scale=1.0), []
    env.action_space.seed(seed)
    for _ in range(2):
        env.reset(seed=0)
        steps = [env.step(env.action_space.sample()) for _ in range(6)]
        offsets.append(sum(step[1] for step in steps) + steps[-1][4]["objective"])
    assert offsets[0] == pytest.approx(offsets[1], abs=equations.allowance(scenario, offsets[1]))


@pytest.mark.parametrize("impact", [Impact(), Impact(exponent=2)])
@pytest.mark.parametrize("name", ["eglb", "eglb(mirror=entropic)", "eglb-plus", "feedback"])
def test_an_agent_does_better_for_knowing_k(name, impact):
    paper = load_scenario("synthetic", hours=120, seed=1).replace(carbon_impact=impact)
    scenario = paper.replace(worst_sites=7)
    unaware = equations.add_up(scenario, evaluate(name, paper).served).objective
    result = evaluate(name, scenario)
    assert result.objective - result.optimum < (unaware - result.optimum) / 2


@pytest.mark.parametrize("name", SHIPPED_POLICIES)
def test_a_network_that_never_met_k_runs_and_says_so(name):
    with pytest.warns(PolicyWarning, match=f"^{name}.npz was not trained for worst_sites=2"):
        assert evaluate(name, three_sites(2)).objective == pytest.approx(150)


@pytest.mark.filterwarnings("ignore:.*not trained for")
@pytest.mark.parametrize("name", [*ONLINE, "mpc(forecast=yesterday)", "learned"])
def test_changing_the_future_changes_no_earlier_decision(name):
    for seed, first in enumerate([1, 7, 26, 29], start=1):
        for scenario in with_each_k(seed, steps=30)[:2]:
            known, changed = (
                evaluate(name, traces)
                for traces in (scenario, with_another_future(scenario, first))
            )
            np.testing.assert_array_equal(known.served[:first], changed.served[:first])
            assert known.objective != changed.objective


@pytest.mark.parametrize("seed", [2, 3, 7, 11, 14, 18, 19, 23])
def test_the_solvers_and_the_env_agree_under_limits_on_on_site_water(seed):
    changes = {"offsite_water": 3, "water_budget_scope": "on-site", "water_overrun_price": None}
    for fleet in with_each_k(seed):
        scenario = fleet.replace(water_budget=fleet.water_budget / 2, **changes)
        fast, plain = (evaluate(f"offline(solver={name})", scenario) for name in ("fast", "cvxpy"))
        assert [fast.objective, plain.objective] == pytest.approx([fast.optimum] * 2, 1e-5, 1e-6)
