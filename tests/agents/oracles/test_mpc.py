import equations
import numpy as np
import pytest
from fleets import random_fleet, with_another_future

from glb_gym import Forecast, Impact, evaluate, llama2, make_agent
from glb_gym.errors import InputError


def assert_best_steps(scenario, horizon, steps, solver="fast"):
    agent = make_agent("mpc", horizon=horizon * scenario.step_hours, solver=solver)
    result = evaluate(agent, scenario, keep_allocations=True)
    equations.assert_feasible(scenario, result.allocations, result.served)
    for step in steps:
        best, played = equations.mpc_step(scenario, result.served, step, horizon)
        assert abs(played - best) <= equations.allowance(scenario, best)


@pytest.mark.parametrize("seed", range(40))
def test_a_step_begins_a_best_plan_for_its_window(seed):
    scenario = random_fleet(seed)
    assert_best_steps(scenario, 1 + seed % 4, [seed // 4 % scenario.steps])


@pytest.mark.parametrize("seed", range(8))
def test_so_does_a_step_of_the_plain_statement(seed):
    assert_best_steps(random_fleet(seed, steps=3), 2, [1], solver="cvxpy")


@pytest.mark.parametrize("trickle", [0, 1e-6])
def test_so_do_steps_after_a_start_with_next_to_no_demand(trickle):
    for seed in range(10):
        scenario = random_fleet(seed, steps=8, scale=[1e6, 1e-3][seed % 2], unserved_price=None)
        demand = scenario.demand * np.repeat([trickle, 1], 4)[:, None]
        assert_best_steps(scenario.replace(demand=demand), 2, [5])


def test_so_do_steps_through_a_real_price_spike_with_every_option(world):
    spike = int(world.price.max(axis=1).argmax())
    scenario = world.window(min(max(spike - 20, 0), world.steps - 36), 36).replace(
        models=llama2(1000), carbon_impact=Impact(exponent=2), capacity=0.2, unserved_price=2000
    )
    assert_best_steps(scenario, 12, [0, 20, 30])


@pytest.mark.parametrize("seed", range(15))
def test_a_horizon_that_covers_the_episode_gives_the_optimum(seed):
    scenario = random_fleet(seed)
    optimum = equations.best_plan(scenario)
    assert abs(evaluate("mpc", scenario).objective - optimum) <= equations.allowance(
        scenario, optimum
    )


def test_the_gap_on_the_papers_traces(paper):
    assert 0 < evaluate("mpc", paper).gap <= 0.015


def test_nothing_beyond_the_horizon_is_seen():
    scenario = random_fleet(5, steps=30, step_minutes=60)
    known, changed = (evaluate("mpc", s) for s in (scenario, with_another_future(scenario, 27)))
    np.testing.assert_array_equal(known.served[:4], changed.served[:4])
    assert (known.shadow_prices[4] != changed.shadow_prices[4]).any()


def test_a_noisy_forecast_with_no_error_is_the_perfect_one():
    scenario = random_fleet(5, steps=12)
    noisy = evaluate(make_agent("mpc", horizon=3, forecast="noisy", error=0), scenario)
    perfect = evaluate(make_agent("mpc", forecast=Forecast("perfect", hours=3)), scenario)
    assert noisy.objective == pytest.approx(perfect.objective)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"horizon": 0}, "hours"), ({"forecast": "magic"}, "forecast"), ({"solver": "x"}, "solver")],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        make_agent("mpc", **settings)
