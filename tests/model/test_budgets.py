"""Budgets in the scenario, the solvers and the agents, against the separate statements."""

import equations
import numpy as np
import pytest
from fleets import budgeted_fleet, scaled, two_sites, with_another_future

from glb_gym import Impact, Scenario, evaluate, load_scenario, make_agent
from glb_gym.errors import ScenarioError
from glb_gym.model import terminal
from glb_gym.solvers.optimum import solve_offline

ONLINE = ["eglb", "eglb(mirror=entropic)", "eglb(learning_rate=1e-3)", "eglb-plus", "feedback"]


def test_a_worked_example_pays_the_overrun_beside_the_equity_cost():
    # Nearest routing costs 174, with 0.94 t at North and 3.1 m³ at South, over two hours.
    scenario = two_sites(
        carbon_budget=0.4,
        water_budget=[np.inf, 1.5],
        carbon_overrun_price=1500,
        water_overrun_price=200,
    ).replace(water_impact=Impact(weight=[0, 1]))
    assert evaluate("nearest", scenario).objective == pytest.approx(174 + 1500 * 0.14 + 200 * 0.1)


def test_no_budget_is_the_scenario_as_it_was():
    assert two_sites(carbon_budget=np.inf, water_budget=[None, None]) == two_sites()
    assert two_sites().fleet.budgets is None
    assert two_sites(carbon_budget=0) != two_sites() != two_sites(water_overrun_price=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"carbon_budget": [1, -1]}, r"carbon_budget\[1\] is -1"),
        ({"water_budget": np.nan}, "water_budget is nan"),
        ({"water_budget": [1, 2, 3]}, r"one per site \(2\)"),
        ({"water_budget": "a lot"}, "array of numbers"),
        ({"carbon_overrun_price": np.inf}, "carbon_overrun_price must be a finite"),
    ],
)
def test_a_bad_budget_is_named(changes, message):
    with pytest.raises(ScenarioError, match=message):
        two_sites(**changes)


@pytest.mark.parametrize("seed", range(40))
def test_offline_agrees_with_cvxpy_and_proves_it(seed):
    scenario = budgeted_fleet(seed)
    best = equations.best_plan(scenario)
    allowance = equations.allowance(scenario, best)
    optimum = solve_offline(scenario.fleet, scenario.signals, "fast" if seed % 8 else "cvxpy")
    judged = equations.add_up(scenario, optimum.served)
    assert [judged.objective, optimum.lower_bound] == pytest.approx([best, best], abs=allowance)
    np.testing.assert_allclose(optimum.footprints, judged.footprints, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("seed", range(24))
def test_each_step_of_mpc_begins_a_best_plan(seed):
    scenario, horizon = budgeted_fleet(seed, steps=3), 1 + seed % 3
    result = evaluate(make_agent("mpc", horizon=horizon * scenario.step_hours), scenario)
    for step in range(3):
        best, played = equations.mpc_step(scenario, result.served, step, horizon, refine=True)
        assert abs(played - best) <= equations.allowance(scenario, best)


@pytest.mark.parametrize("seed", range(40))
def test_the_auxiliary_step_agrees_with_cvxpy(seed):
    scenario, rng = budgeted_fleet(seed), np.random.default_rng(seed)
    bounds = equations.largest_footprints(scenario)[0].copy(order="C")
    kappa = rng.exponential([[1500], [60]], bounds.shape) * rng.choice([0, 0.1, 1], bounds.shape)
    z = terminal.best_footprints(scenario.fleet.parameters, kappa, bounds)
    assert ((z >= 0) & (z <= bounds)).all()
    least, _ = equations.auxiliary_step(scenario, kappa, bounds)
    value = equations.equity(scenario, z) - (kappa * z).sum()
    assert value == pytest.approx(least, rel=1e-6, abs=1e-6 * equations.megawatts(scenario))


def test_with_a_fixed_rate_eglb_is_drift_plus_penalty():
    # One site must serve all. Its queue grows by the excess over 1 t/h, and κ = η·1500²·queue.
    demand = np.array([[1.0], [0.8], [0.1], [0.0], [1.0], [1.0]])
    traces = {"price": 0 * demand, "carbon": 2, "water": 0, "demand": demand}
    scenario = Scenario(**traces, mu_carbon=0, carbon_budget=1, carbon_overrun_price=1500)
    prices = evaluate("eglb(learning_rate=1e-4)", scenario).shadow_prices[:, 0, 0]
    np.testing.assert_allclose(prices, 225 * np.array([0, 1, 1.6, 0.8, 0, 1]))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*ONLINE, "mpc(forecast=yesterday)"])
def test_an_online_agent_is_charged_rightly_and_ignores_the_future(name):
    for seed, first in enumerate([1, 2, 7, 26, 29, 13], start=10):
        scenario = budgeted_fleet(seed, steps=30)
        known, changed = (
            evaluate(name, each) for each in (scenario, with_another_future(scenario, first))
        )
        np.testing.assert_array_equal(known.served[:first], changed.served[:first])
        judged = equations.add_up(scenario, known.served).objective
        assert abs(known.objective - judged) <= equations.allowance(scenario, judged)


@pytest.mark.parametrize("name", [name for name in ONLINE if "rate" not in name])
def test_agents_come_near_the_optimum_at_any_size_of_fleet(name):
    free = load_scenario("synthetic", seed=3).replace(mu_carbon=0, mu_water=0)
    nearest = evaluate("nearest", free)
    scenario = free.replace(
        carbon_budget=1.2 * nearest.carbon / free.hours, water_budget=nearest.water / free.hours
    ).replace(carbon_overrun_price=1500, water_overrun_price=60)
    gap = evaluate(name, scenario).gap
    assert gap < 0.1 < evaluate("energy", scenario).gap / 5
    assert evaluate(name, scaled(scenario, 1024)).gap == pytest.approx(gap, abs=1e-3)


@pytest.mark.parametrize("network", ["v1-ppo", "v1-allocation", "v1-shared", "v2-residual"])
def test_a_network_that_never_met_budgets_runs_and_warns(network, root):
    agent = make_agent(root / f"tests/formats/policy-{network}.npz")
    sites = (agent.policy.shape or [4])[0]
    scenario = load_scenario("synthetic", hours=12, sites=sites, seed=77)
    scenario = scenario.replace(water_budget=1, water_overrun_price=60)
    with pytest.warns(UserWarning, match="not trained for budgets"):
        assert evaluate(agent, scenario).gap > 0
