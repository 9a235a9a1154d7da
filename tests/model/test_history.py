"""The hours before an episode, and the forecasts that use them."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from glb_gym import Forecast, Prices, evaluate, load_scenario, make_agent
from glb_gym.errors import InputError

WEEK = load_scenario("synthetic", hours=168, sites=3, pue=1.25, offsite_water=0.5)


class Watcher:
    def __init__(self, forecast=None):
        self.forecast, self.histories, self.forecasts = forecast, [], []

    def act(self, step):
        self.histories.append(step.history)
        if self.forecast:
            self.forecasts.append(step.ahead)
        return Prices(step.now.price)


def watch(scenario, forecast=None):
    evaluate(watcher := Watcher(forecast), scenario)
    return watcher


def test_an_agent_reads_the_hours_before_its_window_and_pays_nothing_for_them():
    plain, informed = WEEK.window(50, 24), WEEK.window(50, 24, history=48)
    assert len(watch(plain).histories[0]) == 0
    np.testing.assert_array_equal(watch(informed).histories[5].price, WEEK.price[2:50] * 1.25)
    assert evaluate("eglb", informed).objective == evaluate("eglb", plain).objective
    assert plain != informed == pickle.loads(pickle.dumps(informed))


def test_windows_begin_after_the_first_history():
    windows = WEEK.windows(48, history=24)
    assert [window.start for window in windows] == [WEEK.time(step) for step in (24, 72, 120)]
    assert windows[1].window(6, 12, history=30) == WEEK.window(78, 12, history=30)


def test_a_historys_own_history_counts():
    chained = WEEK.window(72, 24).replace(history=WEEK.window(48, 24, history=40))
    assert chained == WEEK.window(72, 24, history=64)


def test_a_history_follows_its_scenario():
    window = WEEK.window(24, 24, history=24)
    assert window.subdivide(30).history.steps == 48
    assert (window.replace(capacity=3).history.capacity == 3).all()


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: WEEK.window(10, 24, history=24), "Start at step 24"),
        (lambda: WEEK.windows(100, history=100), "too few for 100 of history"),
        (lambda: WEEK.window(30, 24, history=0.5), "whole number of 60-minute steps"),
        (lambda: WEEK.window(30, 24).replace(history=WEEK), "past the start"),
        (lambda: WEEK.window(30, 24).replace(history=WEEK.window(0, 24)), "short of the start"),
        (lambda: WEEK.replace(history=168), "must be a Scenario"),
        (lambda: gym.make("EquityGLB-v0", scenario=WEEK, history_hours=168), "leaves no room"),
    ],
)
def test_a_history_that_does_not_fit_is_refused(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_the_env_starts_after_the_history_and_shows_yesterday_from_it():
    options = {"episode_hours": 100, "history_hours": 60, "forecast": Forecast("yesterday", 2)}
    env = gym.make("EquityGLB-v0", scenario=WEEK, **options)
    assert {env.reset(seed=seed)[1]["start"] for seed in range(99)} == set(range(60, 69))
    observation, _ = env.reset(options={"start": 60})
    np.testing.assert_allclose(observation[-15:-12], WEEK.price[61 - 24] * 1.25 / 100, rtol=1e-6)


def test_day_ahead_knows_24_hours_of_prices_and_repeats_yesterday_for_the_rest():
    ahead = watch(WEEK.window(30, 48, history=24), Forecast("day-ahead", 26)).forecasts[0]
    np.testing.assert_array_equal(ahead.price[:24], WEEK.signals.price[30:54])
    np.testing.assert_array_equal(ahead.price[24:], WEEK.signals.price[[30, 7]])
    np.testing.assert_array_equal(ahead.carbon[1:24], WEEK.signals.carbon[7:30])
    np.testing.assert_array_equal(ahead.demand[1:24], WEEK.demand[7:30])


def test_ones_own_true_arrays_are_a_perfect_forecast():
    window = WEEK.window(40, 30)
    names = ("price", "carbon", "water", "demand")
    whole = {name: getattr(WEEK, name) for name in names}
    issued = {
        name: np.stack([trace[41 + lead : 71 + lead] for lead in range(5)], axis=1)
        for name, trace in whole.items()
    }
    perfect = evaluate(make_agent("mpc", horizon=6), window)
    for own in (
        Forecast.from_arrays(hours=6, start=WEEK.start, **whole),
        Forecast.from_arrays(hours=6, **issued),
    ):
        result = evaluate(make_agent("mpc", forecast=own), window)
        assert result.oracle
        assert result.objective == pytest.approx(perfect.objective, rel=1e-9)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"price": WEEK.price[:100]}, "Give a row for each"),
        ({"price": WEEK.price[:, :2]}, "Give T×3"),
        ({"price": WEEK.price, "start": WEEK.time(1)}, "does not cover"),
        ({"price": np.ones((168, 5, 3))}, "Set hours=6"),
        ({"prices": WEEK.price}, "Did you mean 'price'"),
        ({"carbon": WEEK.carbon * np.nan}, "must be a finite number"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(arrays, message):
    with pytest.raises(InputError, match=message):
        watch(WEEK, Forecast.from_arrays(**arrays))
