"""With default settings, late demand and a lost site overload nothing that static weights spare."""

import numpy as np
import pytest
from operating import CONTROLS_OFF, at, warnings_of

from glb_gym import Scenario, evaluate, load_scenario
from glb_gym.control import Controller
from glb_gym.control.replay import replay

CAPACITY = np.array([3.0, 5, 8, 12, 20, 30])
SIGNALS = {"price": [20, 30, 40, 50, 60, 70], "carbon": 0.4, "water": 2}


def fleet_of(capacity=CAPACITY, gateways=1, **settings):
    empty = {"price": [0 * capacity], "carbon": 0, "water": 0, "demand": [[0] * gateways]}
    return Scenario(**empty, capacity=capacity, **{"nearest": [0] * gateways} | settings)


def daily(hours, peak, seed=0):
    """Return a synthetic demand with a daily swing and some noise, as one column."""
    swing = 0.7 + 0.25 * np.sin(np.arange(hours) * np.pi / 12)
    return (peak * swing * np.random.default_rng(seed).uniform(0.95, 1.05, hours))[:, None]


def without(shares, site):
    """Return the shares as a proxy applies them while a site is dead."""
    left = np.where(np.arange(len(shares))[:, None] == site, 0, shares)
    return left / left.sum(axis=0)


def test_late_demand_overloads_no_site_from_the_first_hour_and_still_saves():
    demand, controller = daily(72, 0.6 * CAPACITY.sum()), Controller(fleet_of(), agent="energy")
    loads = []
    for hour in range(1, 72):
        plan = controller.decide(at(hour), **SIGNALS, demand=[*demand[:hour], [np.nan]])
        assert plan.status == 0 and plan.shares.min() > 0
        loads.append(plan.shares @ demand[hour])
    assert (loads / CAPACITY).max() <= 1
    static = np.average(SIGNALS["price"], weights=CAPACITY)
    assert np.average(SIGNALS["price"], weights=np.sum(loads, axis=0)) < 0.95 * static


@pytest.mark.parametrize("factor", [0.9, 0.4])
def test_a_falling_reading_concentrates_no_traffic(factor):
    controller, demand = Controller(fleet_of(), agent="energy"), np.full((200, 1), 30.0)
    before = controller.decide(at(0), **SIGNALS, demand=demand)
    after = controller.decide(at(1), **SIGNALS, demand=30 * factor)
    assert after.shares == pytest.approx(before.shares, abs=1e-3)


@pytest.mark.parametrize("seed", range(25))
def test_after_any_loss_no_site_is_overloaded_or_fuller_than_under_static_weights(seed):
    rng = np.random.default_rng(seed)
    capacity, gateways = rng.choice(CAPACITY, rng.integers(3, 8)), rng.integers(1, 4)
    demand = rng.dirichlet([3] * gateways) * capacity.sum() * rng.uniform(0.15, 0.8)
    controller = Controller(fleet_of(capacity, gateways), agent="energy", period_hours=3)
    for hour in range(3):  # It must hold while the traffic is on the move, too.
        signals = SIGNALS | {"price": rng.uniform(20, 100, len(capacity))}
        plan = controller.decide(at(hour), **signals, demand=np.tile(demand, (168, 1)))
        for site, lost in enumerate(capacity):
            static = demand.sum() / (capacity.sum() - lost)
            assert (without(plan.shares, site) @ demand / capacity).max() <= max(1, static) * 1.01


def test_by_default_traffic_moves_a_fifth_at_a_time():
    controller = Controller(fleet_of(np.array([10.0, 10])), agent="energy")
    signals = SIGNALS | {"demand": np.ones((48, 1))}
    plans = [
        controller.decide(at(hour), **signals | {"price": [10, 90][:: 1 if hour else -1]})
        for hour in range(7)
    ]
    expected = [0.025, 0.225, 0.425, 0.625, 0.825, 0.975, 0.975]
    assert [plan.shares[0, 0] for plan in plans] == pytest.approx(expected)


def test_a_gateway_with_no_room_for_a_reserve_leaves_the_others_theirs():
    fleet = fleet_of(np.array([1.0, 1, 10]), 2, allowed=[[1, 0], [0, 1], [0, 1]], nearest=[0, 1])
    signals = SIGNALS | {"price": [1, 1, 9], "demand": [1, 1]}
    plan = Controller(fleet, agent="energy").decide(at(0), **signals)
    assert plan.status == 0 and plan.shares[1, 1] == pytest.approx(1 / 3, abs=0.02)


@pytest.mark.parametrize("measured", [False, True])
def test_a_load_above_capacity_raises_the_status(operator, measured):
    operator.write("demand", "demand (MW)", [0.9, 0.9, 0.9])
    operator.write("load", "load (MW)", [1.2, 0.9])
    operator.describe(a={"load": '"load.csv"'} if measured else {})
    operator.route(0)
    operator.write("demand", "demand (MW)", [0.9 if measured else 1.2, 0.9, 0.9])
    assert "The load of A was 1.2 MW" in warnings_of(operator.route(1, status=5))
    operator.route(2)


def test_a_measured_overload_that_is_known_late_still_raises_the_status():
    controller = Controller(fleet_of(), agent="energy")
    for hour in 0, 1:
        controller.decide(at(hour), **SIGNALS, demand=10)
    load = np.full((2, 6), np.nan)
    load[0, 0] = 4
    plan = controller.decide(at(2), **SIGNALS, demand=[[11], [11]], load=load)
    assert plan.status == 5 and "was 4 MW at 2024-03-01 00:00" in plan.alerts[0].message


def test_a_gateway_whose_caps_are_all_full_is_named_though_no_site_is_overloaded():
    demand = [[1, 9], [2, 2], [2, 2]]
    fleet = Scenario(price=[[20, 30]] * 3, carbon=0.4, water=2, demand=demand, capacity=6)
    live, replayed = (Controller(fleet, agent="energy", max_requests=[600, 600]) for _ in "12")
    signals = SIGNALS | {"price": [20, 30]}
    room = live.decide(at(0), **signals, demand=demand[0]).caps.requests[..., 0].sum() / 100
    (alert,) = live.decide(at(1), **signals, demand=demand[1:]).alerts
    assert alert.status == 5 and f"caps of {fleet.gateways[0]} were all full" in alert.message
    run = replay(fleet, replayed)["controller"]
    assert run.hours_over == 0 and 1 < room < 2
    assert run.beyond_caps == pytest.approx([0, (2 - room) / 4, 0])


@pytest.mark.parametrize("seed", range(5))
def test_gateways_share_each_cap_and_can_all_grow_alike(seed):
    demand = np.random.default_rng(seed).dirichlet([3] * 4) * 0.4 * CAPACITY.sum()
    controller = Controller(
        fleet_of(gateways=4), agent="energy", max_requests=100 * CAPACITY.astype(int)
    )
    plan = controller.decide(at(0), **SIGNALS, demand=demand)
    requests = plan.caps.requests
    assert requests.sum(axis=(0, 2)).tolist() == (100 * CAPACITY).tolist()
    assert requests[0].sum(axis=1) == pytest.approx(100 * plan.load, abs=4)
    assert requests.sum(axis=(0, 1)) == pytest.approx(100 * demand / 0.4, rel=0.05)
    assert plan.load[:4] == pytest.approx(CAPACITY[:4], rel=0.01)  # There is no reserve.


def test_a_lowered_capacity_lowers_the_cap():
    controller = Controller(fleet_of(), agent="energy", max_requests=[100] * 6)
    plan = controller.decide(at(0), **SIGNALS, demand=9, capacity=CAPACITY * [0.5, 0, 1, 1, 1, 1])
    assert plan.caps.requests.sum(axis=(0, 2)).tolist() == [50, 0, 100, 100, 100, 100]


def test_the_books_follow_the_spill_over():
    controller = Controller(fleet_of(), agent="energy", max_requests=100 * CAPACITY.astype(int))
    controller.decide(at(0), **SIGNALS, demand=8)
    assert controller.decide(at(1), **SIGNALS, demand=[[20], [8]]).status == 0
    assert controller.result().load[0] == pytest.approx([3, 5, 8, 4, 0, 0], abs=0.7)


def test_a_replay_shows_the_overload_of_plans_with_no_reserve_and_none_by_default():
    whole = load_scenario("synthetic", hours=60, sites=4)
    window = whole.replace(demand=np.tile(daily(60, 0.6), 4)).window(30, 30, history=30)
    bare, safe, capped = (
        replay(window, Controller(window, period_hours=30, **controls))
        for controls in (CONTROLS_OFF, {}, {"max_requests": [500] * 4})
    )
    nearest = safe["nearest"]
    assert nearest.fullest == pytest.approx(window.demand[:, 0])
    assert nearest.after_loss == pytest.approx(window.demand[:, 0] * 4 / 3)
    assert nearest.result.objective == pytest.approx(evaluate("nearest", window).objective)
    bare, safe, capped = (replays["controller"] for replays in (bare, safe, capped))
    assert bare.hours_over > 5 and safe.hours_over == capped.hours_over == 0
    assert capped.result.gap < safe.result.gap < nearest.result.gap


def test_the_command_replays_a_fleet_file_and_writes_nothing(operator):
    operator.controls = {}
    operator.describe()
    operator.write("demand", "demand (MW)", [0.5] * 5 + [1.25])
    files = set(operator.folder.iterdir())
    status, out, _ = operator.cli("route", operator.fleet, "--replay", "--state", operator.state)
    rows = [line.split() for line in out.splitlines()]
    assert status == 0 and set(operator.folder.iterdir()) == files
    assert ["nearest", "site", "1", "125%", "150%"] in rows
    assert operator.cli("route", operator.fleet)[0] == 2
