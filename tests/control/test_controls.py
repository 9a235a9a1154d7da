"""What an operator controls: revisions, previews, and limits on the weights."""

import numpy as np
import pytest
from operating import at, rows, unguarded

from glb_gym import Scenario, evaluate, load_scenario
from glb_gym.control import read_result
from glb_gym.errors import InputError


def test_a_drained_site_loses_its_traffic_at_once_and_keeps_its_minutes(operator):
    operator.write("demand", "demand (MW)", [0.6] * 9)
    operator.route(0)
    operator.describe(a={"capacity": 0})
    answer = operator.route(20 / 60, status=4)
    assert answer["gateways"]["web"] == {"A": 0, "B": 1} and answer["standby"]["web"] == []
    assert operator.route(0.5, status=4) == answer
    operator.describe()
    assert operator.route(45 / 60)["standby"] == {"web": ["B"], "api": []}
    operator.route(2)  # The missed hour keeps the last weights, not the hour's mean.
    on_a = np.array([35 / 60, 1, 1]) * 0.6
    assert read_result(operator.state).load == pytest.approx(np.c_[on_a, 0.85 - on_a])


def test_a_late_file_is_taken_in_after_a_warning_and_otherwise_on_request(operator):
    operator.describe(top="max_age = 0")
    operator.write("demand", "demand (MW)", [0.5] * 9)
    operator.write("price", "price (USD/MWh)", [10])
    operator.route(0)
    operator.route(62 / 60, status=3)
    operator.write("price", "price (USD/MWh)", [10, 500])
    assert operator.route(72 / 60)["sites"]["A"] == 0
    operator.write("price", "price (USD/MWh)", [10, 20])
    assert operator.route(1.4)["sites"]["A"] == 0
    assert operator.route(1.5, "--revise")["sites"]["A"] == 0.5
    assert read_result(operator.state).load[:, 0] == pytest.approx([0.5, 0.5 * 42 / 60])


@pytest.mark.parametrize("name", ["eglb", "eglb-plus", "learned", "random"])
def test_revisions_on_the_same_signals_change_no_decision(name, tmp_path):
    fleet = load_scenario("synthetic", hours=5, sites=3)
    for hour, expected in enumerate(evaluate(name, fleet).served):
        for minutes in 0, 20, 40:
            own = unguarded(fleet, tmp_path / "s", agent=name, period_hours=5, revise=True)
            plan = own.decide(at(hour + minutes / 60), **rows(fleet, hour))
            assert np.array_equal(plan.served, expected)


def test_a_dry_run_prints_the_plan_and_writes_nothing(operator):
    def files():
        return {path: path.is_file() and path.read_bytes() for path in operator.folder.rglob("*")}

    options = "--dry-run", "-o", operator.folder / "out", "--metrics", operator.folder / "m.prom"
    before = files()
    preview = operator.route(0, *options)
    assert files() == before and operator.route(0) == preview
    before = files()
    operator.route(24, *options)
    assert files() == before and operator.route(1)["notes"] == []


def moved(earlier, later):
    return np.abs(later.shares - earlier.shares).sum(axis=0) / 2


@pytest.mark.parametrize("name", ["eglb-plus", "energy"])
def test_the_limits_hold_in_every_hour_and_across_periods(name):
    fleet = load_scenario("synthetic", hours=30, sites=5)
    allowed = np.eye(5, dtype=bool) | (np.random.default_rng(0).random((5, 5)) < 0.6)
    fleet = fleet.replace(allowed=allowed)
    settings = {"period_hours": 7, "headroom": 0.1, "max_shift": 0.1, "min_share": 0.02}
    controller = unguarded(fleet, agent=name, **settings)
    plans = [controller.decide(at(hour), **rows(fleet, hour)) for hour in range(30)]
    for last, plan, demand in zip(plans, plans[1:], fleet.demand[1:], strict=False):
        assert moved(last, plan).max() <= 0.1 + 1e-9 or (last.shares @ demand).max() > 1
    assert np.median(np.max([*map(moved, plans, plans[1:])], axis=1)) > 0.099
    for plan, demand in zip(plans, fleet.demand, strict=True):
        assert plan.shares[allowed].min() >= 0.02 - 1e-9 and not plan.shares[~allowed].any()
        assert plan.load == pytest.approx(plan.shares @ demand) and plan.load.max() < 1.000001
    assert controller.result().load[-1] == pytest.approx(plans[-1].load)


def test_traffic_moves_in_steps_but_leaves_an_outage_at_once(operator):
    def share(hour, *options, status=0):
        return operator.route(hour, *options, status=status)["gateways"]["web"]["A"]

    top = "max_shift = 0.1\nmin_share = 0.01"
    operator.describe(top=top)
    operator.write("demand", "demand (MW)", [0.5] * 9)
    operator.write("price", "price (USD/MWh)", [10, 500, 500, 10, 10, 10, 10])
    assert [share(0), share(1)] == pytest.approx([0.99, 0.89])
    operator.describe(top=f"{top}\nmu_carbon = 1")
    assert share(2, "--new-period") == pytest.approx(0.79)
    for hour, capacity, expected in (3, 0.1, 0.2), (4, 0, 0), (5, 1, 0.1):
        operator.describe(top=f"{top}\nmu_carbon = 1", a={"capacity": capacity})
        assert share(hour, status=0 if capacity else 4) == pytest.approx(expected)


def test_capacity_outranks_max_shift_and_min_share(operator):
    operator.describe(top="max_shift = 0.1")
    operator.write("demand", "demand (MW)", [0.9, 1.5, 1.1])
    operator.route(0)
    assert operator.route(1)["gateways"]["web"]["A"] == pytest.approx(1 / 1.5)
    operator.describe(top="min_share = 0.3", b={"capacity": 0.36})
    assert operator.route(2)["gateways"]["web"]["B"] == pytest.approx(0.1)


def test_min_share_wins_over_a_smaller_max_shift(operator):
    operator.write("demand", "demand (MW)", [0.5] * 2)
    operator.route(0)
    operator.describe(top="max_shift = 0.05\nmin_share = 0.5")
    assert operator.route(1)["gateways"]["web"] == {"A": 0.5, "B": 0.5}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_shift": 10}, "share of traffic"),
        ({"max_shift": 0}, "above 0"),
        ({"max_requests": [10, None]}, "for 1 of 2 sites"),
        ({"max_requests": [10, 0]}, "max_requests must be"),
        ({"min_share": 0.6}, "at most 1/2"),
    ],
)
def test_limits_that_cannot_hold_are_refused(operator, settings, message):
    with pytest.raises(InputError, match=message):
        unguarded(operator.fleet, **settings)


def test_a_fleet_too_large_for_memory_is_refused():
    fleet = Scenario(price=np.zeros((1, 1000)), carbon=0, water=0, demand=np.zeros((1, 1000)))
    with pytest.raises(InputError, match="--period-hours to at most 30"):
        unguarded(fleet).decide(at(0), price=1, carbon=0.4, water=2, demand=0.5)
