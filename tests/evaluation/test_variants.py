"""Scenarios of one name that differ are kept apart, and windows of one are kept together."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from results import made

from glb_gym import Impact, Model, load_scenario
from glb_gym.evaluation import leaderboard, load_results, save_results, to_frame
from glb_gym.evaluation.comparisons import weight_sweeps
from glb_gym.evaluation.summaries import ScenarioInfo

DAY = load_scenario("synthetic", hours=12, sites=3, capacity=2)
FILED = DAY.replace(name="fleet", sources={"fleet.toml": []})


def runs(scenarios):
    return [made(scenario=ScenarioInfo.of(one)) for one in scenarios]


def found(results):
    return leaderboard(results)[["scenario", "windows"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("change", "plain", "changed"),
    [
        ({"idle_power": 0.3}, "idle_power=0", "idle_power=0.3"),
        ({"water_impact": Impact(weight=[6, 1, 1])}, "water_impact #1", "water_impact #2"),
        ({"allowed": np.eye(3, dtype=bool)}, "routes #1", "routes #2"),
        ({"models": [Model(energy=0.5)]}, "models #1", "models #2"),
        ({"unserved_price": 900}, "unserved_price=None", "unserved_price=900"),
        ({"right_sizing": True}, "right_sizing=False", "right_sizing=True"),
        ({"capacity": [2, 2, 3]}, "capacity=2", "capacity #2"),
        ({"pue": 1.2, "dynamic_power": 2}, "dynamic_power=1, pue=1", "dynamic_power=2, pue=1.2"),
    ],
)
def test_a_setting_tells_scenarios_apart_even_on_other_dates(change, plain, changed, tmp_path):
    results = runs(DAY.windows(4)[:2] + DAY.replace(**change).windows(4)[2:])
    save_results(results, tmp_path / "runs.json")
    names = [f"synthetic ({plain})", f"synthetic ({changed})"]
    assert found(load_results(tmp_path / "runs.json")) == [[names[0], 2], [names[1], 1]]
    assert to_frame(results)["scenario"].tolist() == [names[0], *names]


def test_two_versions_of_a_fleet_keep_their_own_windows_in_any_order():
    """They differ in one hour only, so two of their windows are the very same."""
    water = FILED.water.copy()
    water[5, 0] = 0
    old, new = FILED.windows(4), FILED.replace(water=water).windows(4)
    mixed = [old[0], new[2], new[1], old[1], old[2], new[0]]
    assert found(runs(mixed)) == [["fleet (water #1)", 3], ["fleet (water #2)", 3]]


def test_a_version_at_other_weights_is_no_point_of_the_firsts_tradeoff():
    other = FILED.replace(price=FILED.price + 1, mu_water=5)
    sweeps = weight_sweeps(runs([FILED, other, FILED.replace(mu_water=9)]))
    assert [len(sweep.weighted) for sweep in sweeps] == [2, 1]


def test_files_with_every_series_revised_are_still_another_version():
    other = load_scenario("synthetic", hours=12, sites=3, capacity=2, seed=1)
    assert len(found(runs([FILED, other.replace(name="fleet", sources=FILED.sources)]))) == 2


def test_undated_scenarios_that_share_a_series_are_versions():
    undated = DAY.replace(start=None)
    results = runs(undated.windows(4) + undated.replace(carbon=2 * DAY.carbon).windows(4))
    assert found(results) == [["synthetic (carbon #1)", 3], ["synthetic (carbon #2)", 3]]


def test_windows_stay_together_through_an_outage_that_fills_one():
    capacity = DAY.capacity.copy()
    capacity[4:8, 0], capacity[9, 1] = 0, 1
    windows = pickle.loads(pickle.dumps(FILED.replace(capacity=capacity).windows(4)))
    assert found(runs(windows)) == [["fleet", 3]]
    assert found(runs(one.replace(price=2 * one.price) for one in windows)) == [["fleet", 3]]


def test_draws_of_synthetic_data_and_months_of_one_file_are_windows():
    draws = [load_scenario("synthetic", hours=4, sites=3, seed=seed) for seed in range(3)]
    assert found(runs(draws)) == [["synthetic", 3]]
    months = [type(one)(**one.arguments()) for one in FILED.windows(4)]
    assert found(runs(months)) == [["fleet", 3]]


def test_a_run_stored_without_settings_joins_the_scenario_that_has_its_window():
    results = runs([DAY.window(0, 4), DAY.replace(idle_power=0.1).window(0, 4)])
    earlier = made("b", scenario=replace(results[1].scenario, settings=None, traces=None))
    assert to_frame([*results, earlier])["scenario"][2] == "synthetic (idle_power=0.1)"
