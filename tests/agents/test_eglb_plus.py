"""What history, forecasts and a switching cost do for eglb-plus."""

import numpy as np
import pytest
from fleets import limited_fleet, with_another_future

from glb_gym import Forecast, Scenario, evaluate, load_scenario, make_agent
from glb_gym.solvers.lookahead import guess_ahead, held_signals
from glb_gym.solvers.samples import Tuning, weigh_samples
from glb_gym.solvers.seasons import with_last_year

MONTH = load_scenario("synthetic", hours=168 + 6 * 96, sites=6, seed=4)


def mean_gap(windows, **settings):
    return np.mean([evaluate(make_agent("eglb-plus", **settings), one).gap for one in windows])


def test_history_helps_and_a_perfect_forecast_helps_more():
    informed = MONTH.windows(96, history=168)
    blind = [window.replace(history=None) for window in informed]
    assert mean_gap(informed, forecast="perfect") < mean_gap(informed) < mean_gap(blind)


def test_weighing_the_switching_cost_lowers_the_objective_and_the_mw_switched():
    window = MONTH.replace(switching_cost=300).window(168, 96, history=168)
    aware, blind = (evaluate(make_agent("eglb-plus", switching_weight=w), window) for w in (1, 0))
    assert aware.objective < blind.objective
    assert aware.switched_mw < blind.switched_mw / 2


def test_with_a_forecast_load_moves_early_for_a_gain_that_lasts():
    # From the second hour, South is 30 $/MWh cheaper. One hour's gain would not repay 50 $/MW.
    price = [[10, 100], *[[40, 10]] * 5]
    fleet = Scenario(price=price, carbon=0, water=0, demand=np.ones((6, 1)), switching_cost=50)
    assert evaluate("energy", fleet).load[:, 1].tolist() == [0] * 6
    moved = evaluate(make_agent("eglb-plus", forecast="perfect"), fleet).load[:, 1]
    assert moved == pytest.approx([0, 1, 1, 1, 1, 1])


@pytest.mark.parametrize("kind", ["perfect", "noisy", "day-ahead"])
def test_it_sees_no_further_than_its_forecast(kind):
    scenario, agent = limited_fleet(4, steps=30, step_minutes=60), "eglb-plus"
    known, changed = (
        evaluate(make_agent(agent, forecast=Forecast(kind, hours=5)), each)
        for each in (scenario, with_another_future(scenario, 20))
    )
    np.testing.assert_array_equal(known.served[:16], changed.served[:16])
    assert known.oracle


def test_last_year_stands_in_for_half_of_the_months_ahead_at_this_years_level():
    # One site and gateway. Last year, every signal was 1 for 100 days and then 2. Now it is 4.
    history = np.repeat(np.where(np.arange(8760) < 2400, 1.0, 2.0)[:, None], 5, axis=1)
    seen = np.full((2000, 5), 4.0)
    recent = seen[-2:], np.array([2000.0, 1720.0])
    rows, hours = with_last_year(*recent, history, seen, sites=1, step_hours=1.0)
    assert (hours.sum(), hours[2:].sum()) == pytest.approx((3720, (3720 - 720) / 2))
    np.testing.assert_allclose(rows[2:], [[2 * 4**0.6] * 3 + [2 * 4] * 2] * len(rows[2:]))
    assert len(with_last_year(*recent, history[1:], seen, sites=1, step_hours=1.0)[0]) == 2


def test_held_signals_are_discounted_means():
    held, hours = held_signals(np.array([[8.0, 1], [4, 2], [0, 3]]), 1, discount=0.5, hours=1)
    np.testing.assert_allclose(held, [[(8 + 2) / 1.75, 1], [4 / 1.5, 2], [0, 3]])
    np.testing.assert_allclose(hours, [1.75, 1.5, 1])


def test_the_guess_is_the_usual_day_plus_a_fading_anomaly():
    known = (np.arange(49.0) % 24)[:, None]
    known[-1] += 10
    np.testing.assert_allclose(guess_ahead(known, 2, 1.0).ravel(), [1 + 9, 2 + 8.1])


def test_a_price_that_has_risen_raises_its_samples_even_below_zero():
    # Newest first: a day at −10 $/MWh, after three at −20.
    rows = np.ones((96, 5))
    rows[:, 0] = before = np.repeat([-10.0, -20.0], [24, 72])
    weigh_samples(Tuning(), rows, sites=1, hours_left=10.0)
    assert (rows[:, 0] > before).all()
