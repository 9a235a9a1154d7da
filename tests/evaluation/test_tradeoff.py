"""The trade-off curve, against a linear program that is written here."""

import cvxpy as cp
import numpy as np
import pytest
from fleets import two_sites

from glb_gym import Impact, evaluate, load_scenario
from glb_gym.errors import InputError
from glb_gym.evaluation import tradeoff_curve, weights_within
from glb_gym.evaluation.comparisons import weight_sweeps

STRESS = np.array([6.0, 1, 1, 2, 1, 1])
FLEET = load_scenario("synthetic", hours=24, sites=6, water_impact=Impact(weight=STRESS))


def program(scale=None, most_bill=None):
    """Return the bill, worst carbon and worst weighted water of FLEET's best plan.

    It is best at this multiple of 1,500 $/t and 60 $/m³, or else the fairest for this bill.
    """
    load = cp.Variable(FLEET.price.shape, nonneg=True)
    bill = cp.sum(cp.multiply(FLEET.price, load))
    carbon = cp.max(cp.sum(cp.multiply(FLEET.carbon, load), axis=0))
    water = cp.max(cp.sum(cp.multiply(FLEET.water * STRESS, load), axis=0))
    limits = [load <= 1, cp.sum(load, axis=1) == FLEET.demand.sum(axis=1)]
    goal = 1500 * carbon + 60 * water
    if scale is None:
        limits.append(bill <= most_bill)
    else:
        goal = bill + scale * goal
    cp.Problem(cp.Minimize(goal), limits).solve(cp.HIGHS)
    return bill.value, carbon.value, water.value


def weighted(scale):
    return FLEET.replace(mu_carbon=1500 * scale, mu_water=60 * scale)


@pytest.fixture(scope="module")
def truth():
    return np.array([program(scale) for scale in [0, *np.geomspace(1e-3, 1e3, 49)]])


@pytest.mark.parametrize("own", [1e-6, 1, 1e5])
def test_the_curve_is_within_a_percent_of_the_programs_at_any_scale_of_the_weights(truth, own):
    curve = tradeoff_curve(weighted(own))
    bills = [run.energy_cost for run in curve]
    worst = np.array([(run.carbon.max(), (run.water * STRESS).max()) for run in curve])
    for kind in range(2):
        drawn = np.interp(truth[:, 0], bills, worst[:, kind])
        assert drawn == pytest.approx(truth[:, 1 + kind], rel=0.01)
    assert (bills[0], bills[-1]) == pytest.approx((truth[0, 0], truth[-1, 0]), rel=0.01)
    assert truth[-1, 2] < 0.5 * truth[0, 2]
    assert len(curve) < 50

    scales = [run.tags["weight_scale"] for run in curve]
    assert scales == sorted(set(scales))
    assert [run.scenario.mu_water for run in curve] == pytest.approx(60 * own * np.array(scales))
    (sweep,) = weight_sweeps(curve)
    assert sweep.main.setting.weights == (1500 * own, 60 * own)


@pytest.mark.parametrize(("own", "extra"), [(1, 0.03), (1e-6, 0.03), (1e5, 0.1), (1, 0)])
def test_the_weights_are_as_high_as_the_extra_cost_allows(truth, own, extra):
    found, limit = weights_within(weighted(own), extra), truth[0, 0] * (1 + extra + 1e-8)
    scale = found.mu_water / 60
    assert found.mu_carbon == pytest.approx(1500 * scale)
    assert evaluate("offline", found).energy_cost <= limit < program(1.01 * scale + 1e-6)[0]


def test_the_marked_point_is_the_most_equity_for_its_cost():
    curve = tradeoff_curve(FLEET.windows(24), extra_cost=0.03, most_solves=8)
    (run,) = (run for run in curve if run.tags.get("max_extra_cost") == 0.03)
    assert 1.02 < run.energy_cost / curve[0].energy_cost <= 1.03
    _, carbon, water = program(most_bill=run.energy_cost)
    assert run.impacts.max(axis=1) @ [1500, 60] == pytest.approx(1500 * carbon + 60 * water)


def test_money_to_spare_buys_the_fairest_plan_at_modest_weights(truth):
    run = evaluate("offline", weights_within(FLEET, 10))
    assert run.impacts.max(axis=1) == pytest.approx(truth[-1, 1:], rel=0.01)


def test_windows_share_their_weights_and_keep_their_own_baselines():
    windows = two_sites(capacity=2).windows(1)
    curve = tradeoff_curve(windows)
    assert [run.tags for run in curve[::2]] == [run.tags for run in curve[1::2]]
    # nearest serves 0.5 and 0.7 MW at 10 and 30 $/MWh, then 0.9 and 0.1 at 20 and 50.
    assert [run.baselines["nearest"].bill for run in curve[-2:]] == pytest.approx([26, 23])


@pytest.mark.parametrize("flat", [{"carbon": 0, "water": 0}, {"price": np.zeros((2, 2))}])
def test_a_fleet_with_nothing_to_trade_has_a_curve_of_one_cost(flat):
    scenario = two_sites(capacity=2, **flat)
    assert np.ptp([run.operating_cost for run in tradeoff_curve(scenario)]) < 1e-9
    assert weights_within(scenario, 0.03).mu_water > 0


def test_what_cannot_be_scaled_is_refused():
    with pytest.raises(InputError, match="Both weights are zero"):
        weights_within(weighted(0), 0.03)
    with pytest.raises(InputError, match="same weights"):
        tradeoff_curve([FLEET, weighted(2)])
    with pytest.raises(InputError, match="extra_cost"):
        weights_within(FLEET, float("nan"))
