"""Numbers, units, and the signals that are derived from weather, fuels and requests."""

import json
from math import nan

import numpy as np
import pytest
from trace_files import assert_hours, hourly_table, refusal, values

from glb_gym.data.traces import load_trace

DAY = "2024-01-15"


@pytest.mark.parametrize(
    ("header", "kind", "written", "value", "unit"),
    [
        ("Price ($/MWh)", "price", 50, 50, "USD/MWh"),
        ("price_usd_per_kwh", "price", 0.05, 50, "USD/MWh"),
        ("price_eur_mwh", "price", 50, 50, "EUR/MWh"),
        ("Preis in ct/kWh", "price", 5, 50, "EUR/MWh"),
        ("Rate (p/kWh)", "price", 5, 50, "GBP/MWh"),
        ("Price (US cents/kWh)", "price", 5, 50, "USD/MWh"),
        ("RRP (A$/MWh)", "price", 50, 50, "AUD/MWh"),
        ("Price [JPY/kWh]", "price", 12, 12_000, "JPY/MWh"),
        ("Price in CAD ($/MWh)", "price", 50, 50, "CAD/MWh"),
        ("gCO₂eq/kWh", "carbon", 400, 0.4, "t/MWh"),
        ("Carbon Intensity gCO?eq/kWh (direct)", "carbon", 400, 0.4, "t/MWh"),
        ("kg CO2e per MWh", "carbon", 400, 0.4, "t/MWh"),
        ("carbon_kg_per_kwh", "carbon", 0.4, 0.4, "t/MWh"),
        ("tCO2/MWh", "carbon", 0.4, 0.4, "t/MWh"),
        ("rate (lbs/MWh)", "carbon", 1000, 0.45359237, "t/MWh"),
        ("WUE (L/kWh)", "water", 2, 2, "m³/MWh"),
        ("water (m³/MWh)", "water", 2, 2, "m³/MWh"),
        ("water (gal/MWh)", "water", 1000, 3.785411784, "m³/MWh"),
        ("Wet bulb (°F)", "wet_bulb", 68, 20, "°C"),
        ("wet_bulb_c", "wet_bulb", 20, 20, "°C"),
        ("Wet bulb [K]", "wet_bulb", 293.15, 20, "°C"),
        ("Wet bulb (°F)", "water", 68, 4.447104, "m³/MWh"),
        ("Power (W)", "demand", 2e6, 2, "MW"),
        ("load_kw", "demand", 2000, 2, "MW"),
        ("Power (K W)", "demand", 2000, 2, "MW"),
        ("power in kilo-watts", "demand", 2000, 2, "MW"),
        ("Energy (kWh)", "demand", 2000, 2, "MW"),
        ("requests per second", "demand", 2, 7200, "requests/h"),
        ("request_count", "demand", 7, 7, "requests/h"),
    ],
)
def test_units_in_the_header(write, header, kind, written, value, unit):
    for spelling in header, header.upper():
        trace = load_trace(write(hourly_table(spelling, [written] * 2)), kind)
        assert_hours(trace.values, DAY, [value] * 2)
        assert trace.unit == unit


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("price", "price"),
        ("price (EUR)", "price"),
        ("price (kr/MWh)", "price"),
        ("price (MX$/MWh)", "price"),
        ("price (1000 KRW/MWh)", "price"),
        ("price (Canadian dollars/MWh)", "price"),
        ("carbon (g/kWh)", "price"),
        ("carbon (tons/MWh)", "carbon"),
        ("carbon (g/MJ)", "carbon"),
        ("water (acre-feet/MWh)", "water"),
        ("wet bulb", "wet_bulb"),
        ("load", "demand"),
        ("k requests", "demand"),
        ("price (k $/MWh)", "price"),
        ("load (W/m2)", "demand"),
        ("tokens per request", "demand"),
        ("requests per day", "demand"),
    ],
)
def test_an_unknown_unit_is_refused(write, header, kind):
    assert "unit=" in refusal(write(hourly_table(header, [1, 2])), kind)


def test_the_setting_gives_or_overrules_the_unit(write):
    assert_hours(values(write(hourly_table("x", [400])), "carbon", unit="g/kWh"), DAY, [0.4])
    trace = load_trace(write(hourly_table("price ($/MWh)", [4])), "price", unit="CAD/MWh")
    assert trace.currency == "CAD"


def test_mixed_currencies_in_a_file_or_a_list_are_refused(write):
    mixed = write(hourly_table("Price [Currency/MWh],Currency", ["1,EUR", "2,EUR", "9,PLN"]))
    assert "line 4" in refusal(mixed)
    paths = [
        write(hourly_table(f"price ({code}/MWh)", [1]), f"{code}.csv") for code in ("EUR", "DKK")
    ]
    assert "DKK/MWh" in refusal(paths)


@pytest.mark.parametrize(
    "mark", ["", "-", "N/A", "n/e", "NaN", "null", "M", "#N/A", "#DIV/0!", "–"]
)
def test_marks_for_a_missing_value(write, mark):
    assert_hours(values(write(hourly_table("EUR/MWh", [1, mark, 3]))), DAY, [1, nan, 3])


@pytest.mark.parametrize("cell", ["about 5", "inf", "1e999", "1.2.3", "5 kg", "-999", "400000"])
def test_what_cannot_be_a_value_is_refused_by_its_line(write, cell):
    path = write(hourly_table("g/kWh", [100, cell, 300]))
    assert "line 3" in refusal(path, "carbon")
    assert_hours(values(path, "carbon", missing=[cell]), DAY, [0.1, nan, 0.3])


def test_a_mark_that_could_be_either_is_not_guessed(write):
    path = write(hourly_table("power (MW)", ["950", "1.234"], ";"))
    message = refusal(path, "demand")
    assert "line 3" in message
    assert "decimal=" in message
    assert_hours(values(path, "demand", decimal=","), DAY, [950, 1234])
    assert_hours(values(path, "demand", decimal="."), DAY, [950, 1.234])


def test_another_column_can_settle_the_mark(write):
    path = write(hourly_table("power (MW);share", ["950;0,5", "1.234;0,6"], ";"))
    assert_hours(values(path, "demand"), DAY, [950, 1234])


def test_mixed_decimal_marks_are_refused(write):
    assert "line 4" in refusal(write(hourly_table("EUR/MWh", ["1,5", "2,5", "3.5"], ";")))


def test_weather_needs_a_humidity(write):
    assert "dew point" in refusal(write(hourly_table("Temperature (°C)", [20, 21])), "wet_bulb")
    for humidity, cell in ("RH (%)", 52.5), ("humidity", 0.525), ("Dew point (°F)", 50):
        path = write(hourly_table(f"Temperature (°C),{humidity}", [f"20,{cell}"]))
        assert values(path, "wet_bulb").item() == pytest.approx(14.1, abs=0.1)


def test_a_plain_mix(write):
    header = "Coal (GW),Hydro (MW),Solar (MW),Total (MW)"
    path = write(hourly_table(header, ["3,1000,0,4000", "3,1000,,4000", ",1000,0,4000"]))
    assert_hours(values(path, "carbon"), DAY, [0.7295, 0.7295, nan])
    assert_hours(values(path, "water"), DAY, [1.275, 1.275, nan])
    assert_hours(values(path, "water", hydro_water=True), DAY, [18.275, 18.275, nan])


def test_an_unknown_fuel_is_not_dropped(write):
    path = write(hourly_table("Gas (MW),Wind (MW),Peat (MW)", ["1,0,1"]))
    assert "'Peat (MW)' is not a known fuel" in refusal(path, "carbon")
    assert_hours(values(path, "carbon", fuels={"peat": "coal"}), DAY, [0.704])


def test_a_log_counts_its_rows(write):
    times = ["00:10:03.5", "00:10:03.5", "00:59:59.9999", "02:00:00", "02:41:17"]
    records = [
        {"timestamp": f"{DAY}T{time}+00:00", "region": f"r{n % 2}", "output_tokens": 10 * n}
        for n, time in enumerate(times)
    ]
    path = write(map(json.dumps, records))
    assert_hours(values(path, "demand"), DAY, [3, 0, 2])
    assert_hours(values(path, "demand", "r0"), DAY, [2, 0, 1])
    assert_hours(values(path, "demand", "output_tokens"), DAY, [30, 0, 70])
    only_times = write(["time", *(record["timestamp"] for record in records)])
    assert_hours(values(only_times, "demand"), DAY, [3, 0, 2])


@pytest.mark.parametrize("detail", ["request_id", "latency_ms", "Request tokens", "payload"])
def test_a_log_that_is_stamped_to_the_minute(write, detail):
    times = ["00:10", "00:20", "00:45", "01:50"]
    path = write([f"time,{detail}", *(f"{DAY}T{time}Z,7" for time in times)])
    assert_hours(values(path, "demand"), DAY, [3, 1])


def test_an_irregular_meter_is_not_a_log(write):
    times = ["00:00:07", "00:13:55", "00:58:01", "01:30:42"]
    path = write(["time,power", *(f"{DAY}T{time}Z,{n}" for n, time in enumerate(times))])
    assert "unit=" in refusal(path, "demand")
    np.testing.assert_allclose(values(path, "demand", unit="MW"), [1, 3])


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({"timezon": "UTC"}, "Did you mean 'timezone'"),
        ({"timezone": "Mars/Olympus"}, "is not known"),
        ({"stamp": "end"}, "'ending'"),
        ({"hold": "yes"}, "true or false"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"unit": "furlongs"}, "not a known unit"),
        ({"column": "EUR/kWh"}, "Did you mean 'EUR/MWh'"),
        ({"kind": "prices"}, "Did you mean 'price'"),
    ],
)
def test_a_wrong_setting_is_explained(write, settings, hint):
    assert hint in refusal(write(hourly_table("EUR/MWh", [1, 2])), **settings)
