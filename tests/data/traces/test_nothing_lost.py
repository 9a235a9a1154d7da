"""Nothing is dropped, merged or moved unannounced: a fuel, a series, an hour or a pressure."""

import json
from math import nan

import pytest
from trace_files import assert_hours, hourly_table, refusal, values, warnings_of

from glb_gym.data.conversions import _psychrolib
from glb_gym.data.traces import load_trace

psychrolib = _psychrolib(compiled=False)  # A plain import would spend seconds compiling.

DAY = "2024-01-15"
NOON = 1705320000  # of that day, in Unix time


def warning(path, kind="price", select=None, **settings):
    (only,) = warnings_of(load_trace(path, kind, select, **settings))
    return only


@pytest.mark.parametrize("name", ["Import Coal (MW)", "import_hard_coal_mw", "Imported coal (MW)"])
def test_imported_fuel_is_burnt(write, name):
    path = write(hourly_table(f"Wind (MW),{name},Net imports (MW)", ["1,1,5"]))
    assert_hours(values(path, "carbon"), DAY, [(0.023 + 0.968) / 2])


@pytest.mark.parametrize("name", ["Hydro imports", "Storage hydro"])
def test_a_fuel_that_may_not_be_generation_is_warned_of(write, name):
    path = write(hourly_table(f"gas,wind,Hydro pumped storage,{name}", ["1,0,9,1"]))
    assert name in warning(path, "carbon")
    for fuel, carbon in ("hydro", (0.44 + 0.014) / 2), ("ignore", 0.44):
        trace = load_trace(path, "carbon", fuels={name: fuel})
        assert (trace.values.iloc[0], warnings_of(trace)) == (pytest.approx(carbon), [])


def two_meters(offset):
    return [
        (NOON + 60 * minute + delay, name, power)
        for minute in range(30)
        for name, delay, power in (("a", 4, 10), ("b", 4 + offset, 2))
    ]


@pytest.mark.parametrize("offset", [13, 30])
def test_series_that_never_share_a_stamp_are_not_averaged(write, offset):
    path = write(["time,rack,MW", *(",".join(map(str, row)) for row in two_meters(offset))])
    assert 'select="b"' in refusal(path, "demand")
    assert values(path, "demand", "b").tolist() == pytest.approx([2])


def test_nor_are_they_when_each_has_a_file(write):
    rows = two_meters(13)
    paths = [
        write(["time,MW", *(f"{time},{power}" for time, _, power in rows[n::2])], f"{n}.csv")
        for n in (0, 1)
    ]
    assert "their times alternate" in warning(paths, "demand")


def test_a_label_that_only_cycles_is_no_series(write):
    rows = [f"{NOON + 900 * n},Q{n % 4 + 1},{n // 4}" for n in range(16)]
    assert values(write(["time,quarter,EUR/MWh", *rows])).tolist() == [0, 1, 2, 3]


def test_a_second_list_that_could_be_the_signal_is_warned_of(write):
    document = {
        market: [{"time": NOON + 3600 * n, f"{market} EUR/MWh": price} for n in range(hours)]
        for market, hours, price in (("da", 3, 40), ("rt", 2, 70))
    }
    path = write(json.dumps(document))
    assert "first table" in warning(path)
    chosen = load_trace(path, "price", "rt")
    assert (chosen.values.tolist(), warnings_of(chosen)) == ([70, 70], [])


def test_duplicates_is_neither_offered_nor_quiet_for_half_of_a_file(write):
    rows = [f"{NOON + 3600 * n},{zone},{10 * zone + n}" for n in range(6) for zone in (1, 2)]
    path = write(["time,bus,EUR/MWh", *rows])
    assert "duplicates" not in refusal(path).removeprefix(str(path))
    assert "of 12 rows, 6 row(s) repeat a time" in warning(path, duplicates="last")


@pytest.mark.parametrize("seconds", [[0, 0, 0, 60, 60, 60], [1, 8, 8, 11, 37, 39]])
@pytest.mark.parametrize("rule", [None, "first"])
def test_equal_requests_at_one_time_are_not_merged(write, seconds, rule):
    path = write(["time,size", *(f"{NOON + second},100" for second in seconds)])
    settings = {"unit": "tokens", "duplicates": rule}
    assert "set per_request to true" in refusal(path, "demand", "size", **settings)
    assert values(path, "demand", "size", per_request=True, **settings).tolist() == [600]


def test_exports_that_overlap_are_no_log(write):
    rows = [f"{NOON + 60 * minute},2" for minute in range(60)]
    assert values(write(["time,requests", *rows * 3]), "demand").tolist() == [120]


def test_a_trace_that_is_mostly_gaps_is_warned_of(write):
    assert "3 of its 5 hours" in warning(write(hourly_table("EUR/MWh", [1, "", "", "", 2])))
    half = load_trace(write(hourly_table("EUR/MWh", [1, "", "", 2])), "price")
    assert warnings_of(half) == []


def wet_bulb(dry, humidity, pascals):
    return pytest.approx(psychrolib.GetTWetBulbFromRelHum(dry, humidity, pascals), abs=0.01)


def test_a_pressure_that_is_not_used_is_warned_of(write):
    path = write(hourly_table("temp_c,RH,pressure,station pressure", ["32,15,1013,825"]))
    assert "sea level" in warning(path, "wet_bulb")
    for mend in {"pressure": 82_500}, {"roles": {"station pressure": "pressure"}}:
        trace = load_trace(path, "wet_bulb", **mend)
        assert (trace.values.iloc[0], warnings_of(trace)) == (wet_bulb(32, 0.15, 82_500), [])
    assert "sea level" in warning(write(hourly_table("temp_c,RH,PS", ["32,15,12"])), "wet_bulb")


def test_isd_s_packed_cells_are_unpacked(write):
    cells = [("-0052,1", "-0052,5"), ("+9999,9", "+0020,1"), ("+0450,3", "+0020,1")]
    cells += [("+0300,1", "+0100,1")]
    rows = [
        f'"1","{DAY}T0{hour}:00:00","FM-15","{dry}","{dew}","10176,5,08250,5"'
        for hour, (dry, dew) in enumerate(cells)
    ]
    found = values(write(["STATION,DATE,REPORT_TYPE,TMP,DEW,MA1", *rows]), "wet_bulb")
    humidity = psychrolib.GetRelHumFromTDewPoint(30, 10)
    assert found.tolist()[:3] == pytest.approx([-5.2, nan, nan], abs=0.01, nan_ok=True)
    assert found.iloc[3] == wet_bulb(30, humidity, 82_500)


@pytest.mark.parametrize(("short", "year"), [("99", 1999), ("70", 1970), ("69", 2069)])
@pytest.mark.parametrize("date", ["31-Dec-{}", "31/12/{}", "Dec 31, {}"])
def test_a_year_of_two_digits_means_the_same_in_every_spelling(write, date, short, year):
    path = write(["time (UTC);EUR/MWh", f"{date.format(short)} 05:00;1"])
    assert_hours(values(path, date_order="dmy"), f"{year}-12-31T05:00", [1])


def test_a_typical_year_in_one_column_of_stamps(write):
    lines = ["time (UTC),EUR/MWh", "2018-01-31 22:00,1", "2018-01-31 23:00,2"]
    path = write([*lines, "2007-02-01 00:00,3", "2007-02-01 01:00,4"])
    assert "set year" in warnings_of(load_trace(path, "price"))[0]
    assert_hours(values(path, year=2023), "2023-01-31T22:00", [1, 2, 3, 4])
    assert "leap year" in refusal(write([lines[0], "2016-02-29 00:00,1"]), year=2023)
    last = write(["Hour ending (UTC),EUR/MWh", "2007-12-31 23:00,1", "2007-12-31 24:00,2"])
    assert_hours(values(last, year=2023), "2023-12-31T22:00", [1, 2])


@pytest.mark.parametrize(
    "lines",
    [
        ["date,Hour ending,EUR/MWh", f"{DAY},00-01,1", f"{DAY},01-02,2"],
        ["time,EUR/MWh", f"{DAY} 00:00 - {DAY} 01:00,1", f"{DAY} 01:00 - {DAY} 02:00,2"],
    ],
)
@pytest.mark.parametrize("stamp", [None, "ending"])
def test_a_range_is_read_from_its_start_whatever_is_said_of_stamps(write, lines, stamp):
    assert_hours(values(write(lines), timezone="UTC", stamp=stamp), DAY, [1, 2])


@pytest.mark.parametrize("first", [0, 1, 2])
def test_a_day_counted_to_25_needs_neither_its_first_rows_nor_their_values(write, first):
    rows = [f"27.10.2024;{n:02}-{n + 1:02};{n if n > 2 else ''}" for n in range(first, 25)]
    found = values(write(["Day;Hours;EUR/MWh", *rows]), timezone="Europe/Berlin")
    assert_hours(found.dropna(), "2024-10-27T01:00", range(3, 25))


@pytest.mark.parametrize(
    ("header", "cells"),
    [("Timestamp (Hour Ending),MW", "5"), ("period,respondent,value,value-units", "A,5,MW")],
)
def test_a_daily_row_is_its_own_day_though_the_publisher_s_hours_end(write, header, cells):
    path = write([header, f"2024-01-15,{cells}", f"2024-01-16,{cells}"])
    assert "set hold to true" in refusal(path, "demand", timezone="UTC")
    assert_hours(values(path, "demand", timezone="UTC", hold=True), DAY, [5] * 48)


def test_hours_across_with_the_date_in_a_title_can_be_mended_as_told(write):
    hours = ";".join(map(str, range(1, 25)))
    title = "Market;Issued 14/01/2024 - 13:00;;15/01/2024"
    assert '"date"' in refusal(write([title, "", f";{hours}", f"Price;{hours}"]))
    mended = write([title, "", f"date;;{hours}", f"15/01/2024;Price;{hours}"])
    assert_hours(values(mended, unit="EUR/MWh", timezone="UTC"), DAY, range(1, 25))
