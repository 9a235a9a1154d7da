from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from glb_gym import Forecast, Prices, Scenario, evaluate, load_scenario
from glb_gym.errors import InputError


class Watcher:
    """Keeps all that it is shown of the coming steps."""

    def __init__(self, forecast):
        self.forecast, self.views = forecast, []

    def act(self, step):
        self.views.append(step.ahead)
        return Prices(step.now.price)


def watch(forecast, steps=60, **changes):
    """Play a scenario in which each step's price is its index plus one."""
    price = np.arange(1.0, steps + 1)[:, None] * np.ones(2)
    demand = np.full((steps, 3), 0.2)
    watcher = Watcher(forecast)
    result = evaluate(watcher, Scenario(price=price, carbon=0.5, water=2, demand=demand, **changes))
    return watcher.views, result


def test_a_perfect_forecast_shows_its_hours_and_stops_at_the_end():
    views, result = watch(Forecast("perfect", hours=3))
    assert views[10].price[:, 0].tolist() == [11, 12, 13]
    assert views[58].price[:, 0].tolist() == [59, 60]
    assert result.oracle
    assert len(watch(Forecast("perfect", hours=3), step_minutes=20)[0][0]) == 9


@pytest.mark.parametrize("step_minutes", [60, 30])
def test_yesterday_repeats_the_last_day_seen_and_shows_no_future(step_minutes):
    day = 24 * 60 // step_minutes
    views, result = watch(Forecast("yesterday", hours=60), 4 * day, step_minutes=step_minutes)
    assert not result.oracle
    for now, view in enumerate(views):
        for lead, price in enumerate(view.price[:, 0]):
            same_time = [step for step in range(now + 1) if (now + lead - step) % day == 0]
            assert price == max(same_time, default=now) + 1


@pytest.mark.parametrize("error", [0.05, 0.3])
def test_noise_has_mean_one_and_the_stated_error(error):
    views, result = watch(Forecast("noisy", hours=24, error=error), steps=500)
    assert result.oracle
    views = views[:-24]
    truth = np.arange(len(views))[:, None, None] + np.arange(1, 25)[:, None]
    for name, real in {"price": truth, "carbon": 0.5, "water": 2, "demand": 0.2}.items():
        factors = np.array([getattr(view, name) for view in views]) / real
        assert (factors[:, 0] == 1).all()
        assert factors[:, 1:].mean() == pytest.approx(1, abs=0.1 * error)
        assert factors[:, 1:].std() == pytest.approx(error, rel=0.1)
        # Every forecast of an hour has the same error, and the next hour has another.
        np.testing.assert_allclose(factors[1:, 1:-1], factors[:-1, 2:])
        assert abs(np.corrcoef(factors[:, 1].ravel(), factors[:, 2].ravel())[0, 1]) < 0.1
    assert all((view.capacity == 1).all() for view in views)


def test_the_steps_of_an_hour_share_its_error():
    carbon = watch(Forecast("noisy", hours=3), steps=12, step_minutes=15)[0][0].carbon[:, 0]
    assert len(set(carbon[4:8])) == len(set(carbon[8:])) == 1 and carbon[4] != carbon[8]


def test_each_window_has_noise_of_its_own():
    def factors(window):
        evaluate(watcher := Watcher(Forecast("noisy", hours=3)), window)
        return tuple((watcher.views[0].carbon / window.signals.carbon[:3]).round(6).ravel())

    flat = Scenario(
        price=np.ones((6, 2)), carbon=1, water=1, demand=np.ones((6, 1)), start="2024-01-01"
    )
    undated = [load_scenario(hours=3, sites=2, seed=seed).replace(start=None) for seed in (0, 1)]
    windows = [*flat.windows(3), *undated]
    assert len({factors(window) for window in windows * 2}) == 4


def test_a_dataframe_is_read_by_its_names_and_times():
    def foreseen(price, **changes):
        forecast = Forecast.from_arrays(price=price, hours=2)
        fleet = {"sites": ["a", "b"], "start": "2024-01-01 01:00"} | changes
        return watch(replace(forecast, hours=3), steps=3, **fleet)[0][0].price[1:].tolist()

    times = pd.date_range("2024-01-01", periods=4, freq="h")
    frame = pd.DataFrame({"b": [10, 20, 30, 40], "a": [1, 2, 3, 4]}, times)
    assert foreseen(frame) == [[3, 30], [4, 40]]
    with pytest.raises(InputError, match="is labelled"):
        foreseen(frame, sites=["a", "c"])
    with pytest.raises(InputError, match="steps of 60 minutes"):
        foreseen(frame, step_minutes=30)
    with pytest.raises(InputError, match="other times"):
        Forecast.from_arrays(price=frame, carbon=frame.shift(freq="h"))


def test_noise_follows_its_seed_and_vanishes_with_the_error():
    def first(**settings):
        return watch(Forecast("noisy", hours=4, **settings), steps=4)[0][0].price[:, 0].tolist()

    assert first(seed=1) == first(seed=1) != first(seed=2)
    assert first(error=0) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "yesturday"}, "Did you mean 'yesterday'"),
        ({"hours": 0}, "hours must be"),
        ({"hours": np.nan}, "hours must be"),
        ({"error": -0.1}, "error must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_bad_setting_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Forecast(**arguments)
