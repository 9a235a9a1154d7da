import equations
import numpy as np
import pytest
from fleets import random_fleet, two_sites

from glb_gym import Prices, evaluate
from glb_gym.errors import InputError


class Acting:
    def __init__(self, act):
        self.act = act


def test_a_step_holds_the_present_and_the_past():
    scenario, steps = random_fleet(5, steps=5, pue=1.3, offsite_water=0.7), []
    result = evaluate(Acting(lambda step: steps.append(step) or Prices(step.now.price)), scenario)
    for index, step in enumerate(steps):
        assert (step.index, step.steps) == (index, 5)
        np.testing.assert_allclose(step.seen.price, 1.3 * scenario.price[: index + 1])
        np.testing.assert_allclose(step.now.intensities, equations.intensities(scenario)[:, index])
        np.testing.assert_array_equal(step.now.capacity, scenario.capacity[index])
        np.testing.assert_array_equal(step.now.demand, scenario.demand[index])
        so_far = equations.add_up(scenario, result.served[:index]).footprints if index else 0
        np.testing.assert_allclose(step.footprints, so_far)


def test_the_array_behind_the_past_holds_no_later_step():
    def act(step):
        assert not step.seen.table.base[step.index + 1 :].any()
        return Prices(step.now.price)

    assert evaluate(Acting(act), two_sites()).energy_cost == pytest.approx(36)


def test_an_agent_that_writes_to_its_step_cannot_change_its_score():
    def act(step):
        decision = Prices(step.now.price.copy())
        for array in (step.footprints, step.now.table, step.fleet.parameters.mu, step.observation):
            array[:] = 0
        return decision

    assert evaluate(Acting(act), two_sites()).objective == evaluate("energy", two_sites()).objective


def test_decisions_may_be_views_of_any_layout():
    wide = np.array([[50.0, 9], [0, 9]])
    for act in (
        lambda step: Prices(wide[:, 0]),
        lambda step: step.cheapest_routing(np.array([[900, 0], [0, 0]], np.float32).T),
        lambda step: np.array([[0, 1], [0, 1]]).T,
    ):
        assert evaluate(Acting(act), two_sites()).load[:, 1] == pytest.approx([1, 1])


def test_serving_finds_routes_for_given_loads():
    scenario = two_sites(allowed=[[1, 1], [0, 1]], demand=[[0.5, 0.7]] * 2)
    result = evaluate(
        Acting(lambda step: step.serving([[0.6], [0.6]])), scenario, keep_allocations=True
    )
    np.testing.assert_allclose(result.allocations[0], [[0.5, 0.1], [0, 0.6]])


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda step: step.ahead, "online agent cannot look ahead"),
        (lambda step: step.cheapest_routing([1, 2]), r"must have shape \(2, 2\)"),
        (lambda step: step.cheapest_routing("high"), "Shadow prices must be"),
        (lambda step: step.cheapest_routing([[1, np.nan], [1, 1]]), "finite"),
        (lambda step: step.serving([1, 0]), r"must have shape \(2, 1\)"),
        (lambda step: step.serving([[np.nan], [0]]), "finite"),
    ],
)
def test_a_misused_step_says_what_is_wrong(act, message):
    with pytest.raises(InputError, match=message):
        evaluate(Acting(act), two_sites())
