"""What must hold for every agent that has a name."""

import copy
import pickle

import equations
import numpy as np
import pytest
from fleets import limited_fleet, random_fleet, two_sites, with_another_future

from glb_gym import Scenario, evaluate, make_agent
from glb_gym.agents import AGENTS
from glb_gym.envs.single import EquityGLBEnv
from glb_gym.evaluation.episode import Episode

NAMES = [*AGENTS, "eglb(mirror=entropic)", "eglb(learning_rate=1e-3)", "mpc(forecast=yesterday)"]
NOISY = "mpc(forecast=noisy, error=0.5, horizon=3)"
ORACLES = ("offline", "mpc", NOISY)

EDGES = {
    "zero demand": two_sites(demand=np.zeros((2, 2))),
    "a site with no capacity": two_sites(capacity=[2, 0]),
    "no capacity and no demand": two_sites(capacity=0, demand=np.zeros((2, 2))),
    "an outage of every site": two_sites(capacity=[[0, 0], [1, 1]], unserved_price=900),
    "an idle first step": two_sites(demand=[[0, 0], [0.9, 0.1]]),
    "a full fleet": two_sites(demand=[[2, 0], [0.3, 1.7]]),
    "no route": two_sites(allowed=np.zeros((2, 2)), unserved_price=900),
    "one site": Scenario(price=[[5], [9]], carbon=0.4, water=2, demand=[[0.2], [1]]),
    "one step": two_sites().window(1, 1),
    "tied prices": two_sites(price=np.full((2, 2), 20), carbon=0.5, water=2),
    "negative prices": two_sites(price=[[-10, -300], [-2000, 5]]),
    "zero weights": two_sites(mu_carbon=0, mu_water=0),
    "no footprint": two_sites(carbon=0, water=0),
    "switching in one step": two_sites(switching_cost=50).window(1, 1),
    "switching with no demand": two_sites(switching_cost=50, demand=np.zeros((2, 2))),
    "nothing to pay": two_sites(price=np.zeros((2, 2)), mu_carbon=0, mu_water=0),
}


@pytest.fixture(scope="module")
def solved():
    """Scenarios, each with its optimum by the separately written program."""
    scenarios = [
        *EDGES.values(),
        *map(random_fleet, range(100, 120)),
        *map(limited_fleet, range(15)),
    ]
    return [(scenario, equations.best_plan(scenario)) for scenario in scenarios]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", [*NAMES, NOISY])
def test_the_plan_is_feasible_and_never_beats_the_optimum(name, solved):
    for scenario, optimum in solved:
        result = evaluate(name, scenario, keep_allocations=True)
        equations.assert_feasible(scenario, result.allocations, result.served)
        allowance = equations.allowance(scenario, optimum)
        assert abs(result.optimum - optimum) <= allowance
        assert result.objective >= optimum - allowance
        assert (
            abs(result.objective - equations.add_up(scenario, result.served).objective) <= allowance
        )
        assert result.gap >= -1e-6
        assert result.oracle == (name in ORACLES)


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ORACLES])
def test_changing_the_future_changes_no_earlier_decision(name):
    for seed, first in enumerate([1, 2, 7, 26, 29], start=10):
        scenario = random_fleet(seed, steps=30)
        if seed % 2:
            scenario = limited_fleet(seed, steps=80, step_minutes=60).window(50, 30, history=50)
        known, changed = (
            evaluate(name, each, keep_allocations=True)
            for each in (scenario, with_another_future(scenario, first))
        )
        np.testing.assert_array_equal(known.allocations[:first], changed.allocations[:first])
        np.testing.assert_array_equal(known.served[:first], changed.served[:first])
        assert known.objective != changed.objective


@pytest.mark.parametrize("name", [*NAMES, NOISY])
def test_an_agent_carries_nothing_from_one_run_to_the_next(name):
    agent, scenario = make_agent(name), random_fleet(2, sites=4, steps=8)
    first = evaluate(agent, scenario)
    evaluate(agent, random_fleet(3, sites=3, steps=5))
    np.testing.assert_array_equal(evaluate(agent, scenario).served, first.served)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda both: pickle.loads(pickle.dumps(both))]
)
@pytest.mark.parametrize("name", [*NAMES, NOISY])
def test_a_copy_in_mid_episode_goes_on_alike(name, duplicate):
    for seed in (2, 5, 12):
        scenario = (limited_fleet if seed % 2 else random_fleet)(seed, steps=10)
        agent, episode = make_agent(name), Episode(EquityGLBEnv(scenario))
        episode.play(agent, steps=4)
        twin, its_episode = duplicate((agent, episode))
        episode.play(agent)
        its_episode.play(twin)
        slack = 1e-7 * equations.megawatts(scenario)
        np.testing.assert_allclose(its_episode.served, episode.served, atol=slack)
