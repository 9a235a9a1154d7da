"""Doing what a refusal or a warning says must lead to the right value."""

import json
import re
from math import nan

import numpy as np
import pytest
from trace_files import assert_hours, hourly_table, refusal, values, warnings_of

from glb_gym.data.traces import load_trace
from glb_gym.errors import TraceError

DAY = "2024-01-15"


def timed(header, *rows):
    return [f"time,{header}", *(f"{DAY}T{row}" for row in rows)]


def local(header, *rows):
    return [header, *(f"2024-07-15 {row}" for row in rows)]


def complaint(path, kind, settings):
    """Return the refusal, or else the first warning, or else None."""
    try:
        return next(iter(warnings_of(load_trace(path, kind, **settings))), None)
    except TraceError as error:
        return str(error)


QUARTERS = ["00:15Z,1", "00:30Z,2", "00:45Z,3", "01:00Z,6"]
COUNTS = ["00:00Z,1", "00:15Z,2", "00:30Z,3", "00:45Z,1"]
NYISO = "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)"
PERIODS = ["date,slot,EUR/MWh", *(f"{DAY},{n},{n}" for n in range(1, 5))]
WEATHER = hourly_table("T,U", ["20,100"])
# The file, its kind, the mends in the words of each message, and the values from 00:00 UTC.
# Where a message offers a choice or a blank, the mend is what a user who knows the file picks.
MENDS = {
    "node": (
        [NYISO, "01/14/2024 19:00,A,7,40,1", "01/14/2024 19:00,B,8,9,1"],
        "price",
        ['select="A"'],
        [40],
    ),
    "column": (
        hourly_table("A (EUR/MWh),B (EUR/MWh)", ["1,2"]),
        "price",
        ['select="A (EUR/MWh)"'],
        [1],
    ),
    "version": (hourly_table("Price Version,LBMP", ["1,30"]), "price", ['unit="EUR/MWh"'], [30]),
    "unnamed": (hourly_table("x,y", ["1,30"]), "price", [("select=", "y"), 'unit="EUR/MWh"'], [30]),
    "counts": (timed("n", *COUNTS), "demand", ['unit="requests"'], [7]),
    "rates": (timed("n", *COUNTS), "demand", ['unit="requests/s"'], [6300]),
    "ends": (timed("EUR/MWh", *QUARTERS), "price", ['stamp="ending"'], [3]),
    "starts": (timed("EUR/MWh", *QUARTERS), "price", ['stamp="beginning"'], [2, 6]),
    "zone": (["time,EUR/MWh", f"{DAY} 01:00,5"], "price", ['timezone="Europe/Berlin"'], [5]),
    "periods": (PERIODS, "price", [("period_minutes", 30), 'timezone="UTC"'], [1.5, 3.5]),
    "hours": (
        ["date,n,EUR/MWh", *(f"{DAY},{n},{n}" for n in range(12))],
        "price",
        [("roles=", {"n": "hour"}), 'timezone="UTC"'],
        range(12),
    ),
    "sentinel": (hourly_table("EUR/MWh", [50, -999]), "price", ['missing=["-999"]'], [50, nan]),
    "wild": (hourly_table("EUR/MWh", [5, 6, 99999]), "price", [("missing", [99999])], [5, 6, nan]),
    "stated": (
        hourly_table("gas,wind,carbon intensity", ["1,1,190"]),
        "carbon",
        ['unit="g/kWh"'],
        [0.19],
    ),
    "fuel": (
        hourly_table("gas,wind,torf", ["1,0,1"]),
        "carbon",
        [("fuels", {"torf": "coal"})],
        [0.704],
    ),
    "generation": (
        timed("fuel,a,b", "00:00Z,gas,1,9", "00:00Z,coal,1,0"),
        "carbon",
        [("roles=", {"a": "generation"})],
        [0.704],
    ),
    "weather": (
        WEATHER,
        "wet_bulb",
        [("select=", "T"), 'unit="°C"', ("roles=", {"T": "dry_bulb", "U": "humidity"})],
        [20],
    ),
    "humidity": (
        hourly_table("temp_c,U", ["20,100"]),
        "wet_bulb",
        [("roles=", {"U": "humidity"})],
        [20],
    ),
    "nameless": (
        hourly_table("EUR/MWh,", ["1,2"]),
        "price",
        [("roles=", {"column 3": "ignore"})],
        [1],
    ),
    "query": (
        timed("rate(hits[5m])", "01:00Z,2", "02:00Z,3"),
        "demand",
        ['unit="requests"'],
        [7200, 10800],
    ),
    "increase": (
        timed("increase(hits[2h])", "01:00Z,2", "02:00Z,3"),
        "demand",
        ['unit="requests"'],
        [1, 1.5],
    ),
    "arithmetic": (
        timed("rate(requests_total[5m]) * 60", "01:00Z,2", "02:00Z,3"),
        "demand",
        ['unit="requests/min"'],
        [120, 180],
    ),
    "counter": (hourly_table("hits_total", [50, 52, 55]), "demand", ['unit="requests"'], [2, 3]),
    "counter as a rate": (
        hourly_table("hits_total", [50, 52, 55]),
        "demand",
        ['unit="requests/s"'],
        [2, 3],
    ),
    "revised": (
        timed("EUR/MWh", "00:00Z,1", "00:00Z,2", "01:00Z,3"),
        "price",
        [("duplicates=", "last")],
        [2, 3],
    ),
    "daily": (
        [*timed("MWh", "00:00Z,48"), "2024-01-16T00:00Z,24"],
        "demand",
        [("hold", True)],
        [2] * 24 + [1] * 24,
    ),
    "order": (["time (UTC),EUR/MWh", "15/01/24 00:00,5"], "price", ['date_order="dmy"'], [5]),
    "decimal": (hourly_table("kW", ["1.500"], ";"), "demand", ['decimal=","'], [1.5]),
    "clock column": (
        ["at,EUR/MWh", "0,5", "60,6"],
        "price",
        [("time_column=", "at"), ("start=", DAY), ("elapsed=", "minutes")],
        [5, 6],
    ),
    "scope": (
        hourly_table("temp_c,RH,gas,coal", ["20,50,1,1"]),
        "water",
        [("water_scope=", "off-site")],
        [1.4],
    ),
    "log": (
        timed("user,model", "00:00Z,a,x", "00:15Z,b,y"),
        "demand",
        [("per_request", True)],
        [2],
    ),
    "meter": (hourly_table("MWh", range(0, 18, 2)), "demand", [("cumulative", True)], [2] * 8),
    "ramp": (hourly_table("MWh", range(9)), "demand", [("cumulative", False)], range(9)),
}


@pytest.mark.parametrize("name", MENDS)
def test_following_the_messages_gives_the_right_values(write, name):
    lines, kind, mends, expected = MENDS[name]
    path, settings = write(lines), {}
    for mend in mends:
        if isinstance(mend, str):
            setting, text = mend.split("=")
            words, value = mend, json.loads(text)
        else:
            (words, value), setting = mend, mend[0].removesuffix("=")
        assert words in complaint(path, kind, settings)
        settings[setting] = value
    assert complaint(path, kind, settings) is None
    series = values(path, kind, **settings)
    assert f"{series.index[0]:%F %R}" == f"{DAY} 00:00"
    np.testing.assert_allclose(series, expected, atol=1e-3)


def test_both_clocks_that_a_doubtful_header_offers_can_be_set(write):
    path = write(local("Time (CET),EUR/MWh", "02:00,5"))
    summer, fixed = re.findall(r'timezone="(.*?)"', refusal(path))
    assert_hours(values(path, timezone=summer), "2024-07-15T00:00", [5])
    assert_hours(values(path, timezone=fixed), "2024-07-15T01:00", [5])


@pytest.mark.parametrize(
    "lines",
    [
        local("Time (CET/CEST),EUR/MWh", "02:00,5"),
        local("Time (UTC+2),EUR/MWh", "02:00,5"),
        local("Time zone: Europe/Berlin\ntime,EUR/MWh", "02:00,5"),
        local("time,timezone,EUR/MWh", "02:00,Europe/Berlin,5"),
        local("SETTLEMENTDATE,REGION,RRP", "11:00,NSW1,5"),
    ],
)
def test_the_file_s_clock_outranks_the_setting(write, lines):
    trace = load_trace(write(lines), "price", timezone="Europe/Lisbon")
    assert_hours(trace.values, "2024-07-15", [5])
    assert "not Europe/Lisbon, as set" in warnings_of(trace)[0]


@pytest.mark.parametrize("header", ["Date et heure", "Central European Time", "time_mt"])
def test_a_word_that_only_looks_like_a_zone_leaves_the_setting_alone(write, header):
    trace = load_trace(
        write(local(f"{header},EUR/MWh", "02:00,5")), "price", timezone="Europe/Malta"
    )
    assert_hours(trace.values, "2024-07-15", [5])
    assert not warnings_of(trace)


def test_a_reworked_download_can_be_read_as_a_plain_table(write):
    path = write(local("SETTLEMENTDATE,REGION,RRP", "01:00,NSW1,5"))
    zone = {"timezone": "Europe/Lisbon"}
    assert "plain" in complaint(path, "price", zone)
    assert_hours(values(path, plain=True, unit="AUD/MWh", **zone), "2024-07-15", [5])
    assert 'stamp="ending"' in complaint(path, "price", zone)
    ending = values(path, plain=True, unit="AUD/MWh", stamp="ending", **zone)
    assert_hours(ending, "2024-07-14T23:00", [5])


def test_the_setting_outranks_a_clock_that_only_the_publisher_gives(write):
    path = write(local("HourDK,PriceArea,SpotPriceEUR", "02:00,DK1,5"))
    converted = load_trace(path, "price", timezone="UTC")
    assert_hours(converted.values, "2024-07-15T02:00", [5])
    assert "Drop timezone" in warnings_of(converted)[0]
    assert_hours(values(path), "2024-07-15", [5])
    assert not warnings_of(load_trace(path, "price", timezone="Europe/Berlin"))


def test_two_auctions_are_not_offered_a_rule_for_duplicates(write):
    rows = [f"0{hour}:{row}" for hour in range(3) for row in ("00Z,50", "00Z,90", "30Z,90")]
    for rule in None, "first", "mean":
        assert "duplicates" not in refusal(write(timed("EUR/MWh", *rows)), duplicates=rule)


def test_a_filler_row_for_the_skipped_hour_can_be_left_out(write):
    path = write(["time,EUR/MWh", *(f"2024-03-31 0{hour}:00,{hour}" for hour in range(1, 5))])
    assert "set padded to true" in refusal(path, timezone="Europe/Berlin")
    assert_hours(values(path, timezone="Europe/Berlin", padded=True), "2024-03-31", [1, 3, 4])


def test_a_wet_bulb_in_the_wrong_unit_is_warned_of(write):
    path = write(hourly_table("wet bulb", [50]))
    assert "Check the unit" in complaint(path, "wet_bulb", {"unit": "°C"})
    assert complaint(path, "wet_bulb", {"unit": "°F"}) is None
