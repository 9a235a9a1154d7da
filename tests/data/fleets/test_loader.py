import re
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest
from fleet_files import PERIOD, site_table, write_fleet, write_trace

from glb_gym import llama2, load_scenario
from glb_gym.errors import InputError, ScenarioError, TraceError
from glb_gym.model.impact import impact

PRICE = "price (USD/MWh)"


def test_paths_are_relative_to_the_file_and_the_period_is_the_overlap(tmp_path, monkeypatch):
    folder = tmp_path / "[odd] folder"
    (folder / "in").mkdir(parents=True)
    write_trace(folder / "in/p1.csv", PRICE, [1, 2, 3])
    write_trace(folder / "in/p2.csv", PRICE, [4, 5, 6], first=3)
    carbon = write_trace(folder / "c.csv", "carbon (g/kWh)", [100] * 9, first=2)
    write_fleet(folder, top="", site={"price": r"'in\p*.csv'", "carbon": carbon})
    monkeypatch.chdir(tmp_path)
    scenario = load_scenario("[odd] folder/fleet.toml")
    assert scenario.price.ravel().tolist() == [3, 4, 5, 6]
    assert (scenario.start, scenario.name) == (datetime(2024, 3, 1, 2, tzinfo=UTC), "fleet")


def test_files_that_do_not_overlap_are_named_and_can_be_shifted(tmp_path):
    price = write_trace(tmp_path / "p.csv", PRICE, [1, 2, 3])
    demand = write_trace(tmp_path / "d.csv", "load (kW)", [100, 200, 300], first=48)
    with pytest.raises(
        ScenarioError, match=r"gateways\.A\.demand: .*do not overlap.*shift_hours = -48"
    ):
        load_scenario(write_fleet(tmp_path, "", {"price": price}, {"demand": demand}))
    moved = {"demand": f"{{ file = {demand}, shift_hours = -47, scale = 2 }}"}
    scenario = load_scenario(write_fleet(tmp_path, "", {"price": price}, moved))
    np.testing.assert_allclose(np.hstack([scenario.price, scenario.demand]), [[2, 0.2], [3, 0.4]])


def test_short_gaps_are_filled_from_the_past_and_reported(tmp_path, caplog):
    price = write_trace(tmp_path / "p.csv", PRICE, [1, "", "", 4])
    scenario = load_scenario(write_fleet(tmp_path, "", {"price": price}))
    assert scenario.price.ravel().tolist() == [1, 1, 1, 4]
    assert "sites.A.price: filled 2 of 4 hours" in caplog.text


def test_long_gaps_need_a_rule_and_a_signals_own_rule_wins(tmp_path):
    price = write_trace(tmp_path / "p.csv", PRICE, [*range(24), *[""] * 10, 99])
    with pytest.raises(TraceError, match=r"sites\.A\.price: .*p\.csv: .*long_gaps"):
        load_scenario(write_fleet(tmp_path, "", {"price": price}))
    own = f'{{ file = {price}, long_gaps = "previous-day" }}'
    for signal, expected in ((price, [23] * 10), (own, list(range(10)))):
        scenario = load_scenario(write_fleet(tmp_path, 'long_gaps = "hold"', {"price": signal}))
        assert scenario.price[24:34, 0].tolist() == expected


def test_a_fuel_mix_and_weather_give_carbon_and_water(tmp_path):
    mix = write_trace(tmp_path / "m.csv", "Coal (MW),Hydro (MW),Wind (MW)", ["50,25,25"] * 3)
    weather = write_trace(tmp_path / "w.csv", "Wet bulb (°F)", [60] * 3)
    site = {"carbon": mix, "water": weather, "offsite_water": mix}
    scenario = load_scenario(write_fleet(tmp_path, "", site))
    assert scenario.carbon[0, 0] == pytest.approx(0.968 / 2 + 0.014 / 4 + 0.023 / 4)
    assert scenario.water[0, 0] == pytest.approx(1.2 * (12.96 - 36 + 36.6 - 10.4))
    assert scenario.offsite_water[0, 0] == pytest.approx(1.7 / 2)
    site["offsite_water"] = f"{{ file = {mix}, hydro_water = true }}"
    wet = load_scenario(write_fleet(tmp_path, "", site))
    assert wet.offsite_water[0, 0] == pytest.approx(1.7 / 2 + 68 / 4)
    with pytest.raises(InputError, match="a fuel mix under offsite_water"):
        load_scenario(write_fleet(tmp_path, "", {"water": mix}))


def test_capacity_and_pue_can_come_from_files(tmp_path):
    site = {
        "capacity": write_trace(tmp_path / "c.csv", "Capacity (kW)", [1500, 2500, 1000]),
        "pue": write_trace(tmp_path / "e.csv", "PUE", [1.1, 1.3, 1.2]),
    }
    scenario = load_scenario(write_fleet(tmp_path, "", site))
    np.testing.assert_allclose(scenario.capacity.ravel(), [1.5, 2.5, 1])
    np.testing.assert_allclose(scenario.pue.ravel(), [1.1, 1.3, 1.2])


@pytest.mark.parametrize(
    ("key", "header", "value", "message"),
    [
        ("price", "price (EUR/MWh)", 1, "Add a [rates] table with the line EUR ="),
        (
            "demand",
            "requests per hour",
            5000,
            "(at most 5,000), and the model needs MW. Set wh_each",
        ),
        ("capacity", "capacity (MW)", -3, "-3"),
    ],
)
def test_a_trace_that_needs_more_says_what(tmp_path, key, header, value, message):
    signal = {key: write_trace(tmp_path / "t.csv", header, [value] * 3)}
    path = write_fleet(tmp_path, "", **{"gateway" if key == "demand" else "site": signal})
    with pytest.raises(InputError, match=rf"A\.{key}: .*{re.escape(message)}"):
        load_scenario(path)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"top": ""}, "No file gives a period"),
        ({"top": "start = 2024-03-02\nend = 2024-03-01"}, "is empty"),
        ({"site": {"price": '"gone.csv"'}}, "sites.A.price: There is no file 'gone.csv'"),
        ({"site": {"pue": "0.9"}}, "sites.A.pue: It is 0.9"),
        ({"gateway": {"routes": '["a"]'}}, "gateways.A: Unknown site 'a'"),
        (
            {"gateway": {"routes": '"B"', "nearest": '"A"'}, "more": site_table("B")},
            "not in routes",
        ),
        ({"more": site_table("B") + "[gateways.C]\ndemand = 0"}, "gateways.C: Name its nearest"),
        ({"gateway": {"demand": "3"}}, "at 2024-03-01 00:00 UTC (hour 0), gateway A needs 3 MW"),
        ({"site": {"water_impact": "{ points = [[1, 2], [2, 3]] }"}}, "not convex"),
        (
            {"site": {"pue": "{value=1, changes=[{start=2023-03-01, end=2023-03-02, value=2}]}"}},
            "covers no hour of the period",
        ),
    ],
)
def test_a_fleet_that_cannot_be_built_says_why(tmp_path, parts, message):
    with pytest.raises(ScenarioError, match=re.escape(message)):
        load_scenario(write_fleet(tmp_path, **parts))


@pytest.mark.parametrize("end", ["9024-03-01", "2124-09-01", "2120-03-01"])
def test_a_mistyped_year_is_refused_before_memory_is_spent(tmp_path, end):
    load_scenario(write_fleet(tmp_path))  # Imports are not what is measured.
    path = write_fleet(tmp_path, f"start = 2024-03-01\nend = {end}\nstep_minutes = 5")
    path.write_text(path.read_text() + site_table("B"))
    tracemalloc.start()
    try:
        with pytest.raises(ScenarioError, match=r"mistyped|Check start and end"):
            load_scenario(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_flexibility_keeps_or_opens_the_files_routes(tmp_path):
    path = write_fleet(tmp_path, gateway={"routes": '["A"]'}, more=site_table("B"))
    loaded = [load_scenario(path, flexibility=each) for each in (None, "partial", "full")]
    assert [(each.name, each.allowed.sum()) for each in loaded] == [
        ("fleet", 1),
        ("fleet, partial", 1),
        ("fleet, full", 2),
    ]


def test_overrides_come_before_the_check_of_demand(tmp_path):
    path = write_fleet(tmp_path, f"{PERIOD}\nstep_minutes = 15", gateway={"demand": "3"})
    assert load_scenario(path, unserved_price=100).steps == 96
    assert load_scenario(path, capacity=3, step_minutes=60).steps == 24


def test_the_llama2_preset(tmp_path):
    path = write_fleet(tmp_path, more="[llama2]\npenalty_weight = 200")
    assert load_scenario(path).models == llama2(200)


def test_sites_may_have_curves_of_their_own(tmp_path):
    more = (
        site_table("B", "water_impact = { points = [[1, 1], [2, 3], [3, 9]] }")
        + site_table("C", "water_impact = { exponent = 1, weight = 5 }")
        + "[water_impact]\nweight = 2\npoints = [[2, 2], [4, 8]]"
    )
    curves = load_scenario(write_fleet(tmp_path, more=more)).water_impact.curves("water", 3, 3)
    values = [[impact(curve, footprint) for footprint in (1.0, 3.0, 10.0)] for curve in curves]
    np.testing.assert_allclose(values, [[2, 10, 52], [2, 18, 102], [5, 15, 50]])
