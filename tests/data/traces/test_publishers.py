"""Each publisher's layouts, through both daylight-saving changes, and with any one cell deleted."""

import csv
import io
import json
import random
import re
import zipfile
from datetime import UTC, datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from publisher_files import LAYOUTS
from trace_files import assert_hours, intervals, refusal, utc, values, warnings_of

from glb_gym.data.traces import load_trace
from glb_gym.errors import TraceError

HOURS = 72


def midnight(layout, day):
    local = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(layout.zone))
    return f"{local.astimezone(UTC):%FT%R}"


def read(layout, path):
    return load_trace(path, layout.kind, layout.select, **layout.settings)


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("name", "minutes"), [(name, step) for name in LAYOUTS for step in LAYOUTS[name].steps]
)
def test_a_layout_is_read_right_and_without_a_warning(write, name, minutes, season):
    layout = LAYOUTS[name]
    days = ("03-09", "11-02") if layout.zone.startswith("America") else ("03-30", "10-26")
    start = midnight(layout, f"2024-{days[season]}")
    trace = read(layout, write(layout.text(start, HOURS, minutes)))
    assert (trace.values.index[0], trace.profile) == (utc(start), layout.publisher)
    tolerance = 0.01 if layout.kind == "wet_bulb" else 1e-9
    found = trace.values[: trace.values.last_valid_index()]  # A row for a day has all its hours.
    np.testing.assert_allclose(found, layout.expected(HOURS), atol=tolerance)
    assert warnings_of(trace) == []


def without_a_cell(text, chance):
    """Delete or empty one cell or name: any of the first rows', or else any at all."""
    if text.startswith("{"):
        document, places = json.loads(text), []

        def visit(node):
            for name in list(node) if isinstance(node, dict) else range(len(node)):
                if isinstance(node[name], dict | list):
                    visit(node[name])
                else:
                    places.append((node, name))

        visit(document)
        node, name = chance.choice(places)
        del node[name]
        return json.dumps(document)
    if text.startswith("<"):
        leaf = chance.choice(list(re.finditer(r"<([\w.]+)[^>]*>[^<]+</\1>", text)))
        return text[: leaf.start()] + text[leaf.end() :]
    separator = max(",;\t", key=text.count)
    rows = list(csv.reader(text.splitlines(), delimiter=separator))
    row = chance.choice([row for row in rows[: chance.choice([1, 6, None])] if row])
    at = chance.randrange(len(row))
    row[at : at + 1] = chance.choice([[], [""]])
    csv.writer(result := io.StringIO(), delimiter=separator, lineterminator="\n").writerows(rows)
    return result.getvalue()


def assert_no_silent_change(write, text, read, seed, deletions=10):
    """An hour keeps its value or becomes a gap, unless there is a refusal or a new warning."""
    clean, chance = read(write(text)), random.Random(seed)
    for _ in range(deletions):
        damaged = without_a_cell(text, chance)
        try:
            trace = read(write(damaged))
        except TraceError:
            continue
        found = trace.values.dropna()
        if not np.allclose(found, clean.values.reindex(found.index), atol=1e-9):
            changed = set(damaged.splitlines()) - set(text.splitlines())
            said = set(warnings_of(trace)) - set(warnings_of(clean))
            if trace.profile == "Iowa Mesonet ASOS":  # whose reports often lack a value
                said = set(trace.notes) - set(clean.notes)
            assert said, changed


@pytest.mark.parametrize("name", LAYOUTS)
def test_deleting_a_cell_or_a_name_never_changes_a_value_silently(write, name):
    layout = LAYOUTS[name]
    hours = 24 if layout.steps[0] == 60 or name == "ercot_fuel_workbook" else 3
    text = layout.text(midnight(layout, "2024-07-15"), hours, layout.steps[0])
    assert_no_silent_change(write, text, partial(read, layout), name)


@pytest.mark.parametrize(
    ("kind", "header", "cells"),
    [
        ("price", "node,volume,price (EUR/MWh),forecast (EUR/MWh),remark", "A,900,{},7,"),
        ("carbon", "coal,gas,wind,total", "{},50,30,100"),
        ("carbon", "Coal (MW),Wind (MW),Intensity (g/kWh)", "5,50,{}"),
        ("wet_bulb", "Temperature (°C),RH (%),Dew point (°C),Pressure (hPa)", "{},40,2,800"),
        ("demand", "errors,requests", "3,{}"),
    ],
)
def test_nor_does_it_in_a_plain_table(write, kind, header, cells):
    rows = [f"{start:%FT%RZ},{cells.format(n)}" for start, _, n in intervals("2024-07-15", 3, 30)]
    text = "\n".join([f"time,{header}", *rows, ""])
    assert_no_silent_change(write, text, partial(load_trace, kind=kind), header, 30)


def test_nor_does_it_in_the_publishers_own_files(write, shared_data):
    kinds = {"fuelmix": "carbon", "weather": "wet_bulb", "carbon": "carbon", "price": "price"}
    selects = {"smard": "DE-LU", "ercot": "HB_NORTH", "caiso": "NP15SLAK_5_N001"}
    for path in sorted((shared_data / "exports").glob("*/*")):
        if path.parent.name in kinds:
            select = next((each for name, each in selects.items() if name in path.name), None)
            text = "".join(path.read_text("utf-8-sig").splitlines(keepends=True)[:40])
            read = partial(load_trace, kind=kinds[path.parent.name], select=select)
            assert_no_silent_change(write, text, read, path.name, 5)


def test_nyiso_s_extra_intervals_count_by_their_length(write):
    ends = [f"00:{minute:02}:00" for minute in range(5, 60, 5)] + ["01:00:00"]
    rows = [f"01/22/2024 {end},N.Y.C.,61761,30" for end in ends]
    rows[3:3] = ["01/22/2024 00:15:30,N.Y.C.,61761,630", "01/22/2024 00:17:00,N.Y.C.,61761,430"]
    path = write(["Time Stamp,Name,PTID,LBMP ($/MWHr)", *rows])
    assert_hours(values(path), "2024-01-22T05:00", [(30 * 630 + 90 * 430 + 3480 * 30) / 3600])


def test_a_file_for_each_interval_that_is_stamped_at_its_end(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "prices.zip", "w") as archive:
        for number, row in enumerate(intervals("2024-01-15", 2, 5, "Etc/GMT-10")):
            archive.writestr(f"{number}.CSV", "\n".join(LAYOUTS["aemo_dispatch"].build([row])))
    assert_hours(values(path, "price", "SA1"), "2024-01-15", [10, 11])


def test_isone_s_older_workbooks_have_24_rows_on_every_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "synthetic"])
    for zone, more in ("ME", 0), ("NH", 100):
        book.create_sheet(zone).append(["Date", "Hr_End", "DA_LMP", "RT_LMP"])
        for day in datetime(2023, 3, 12), datetime(2023, 11, 5):
            for hour in range(1, 25):
                book[zone].append([day, f"{hour:02}", hour + more, 0])
    book.save(path := tmp_path / "smd.xlsx")
    assert "select=" in refusal(path)
    assert 'select="ME"' in refusal(path, "price", "DA_LMP")
    prices = values(path, "price", ["ME", "DA_LMP"])
    assert_hours(prices[:23], "2023-03-12T05:00", [1, *range(3, 25)])
    assert_hours(prices[-25:], "2023-11-05T04:00", [1, 2, np.nan, *range(3, 25)])


def test_rte_s_spring_day_has_rows_for_the_skipped_hour(write):
    rows = [f"France\tTR\t2024-03-31\t{hour:02}:00\t50\t{hour + 10}\t" for hour in range(5)]
    path = write(
        ["Périmètre\tNature\tDate\tHeures\tConsommation\tTaux de Co2", *rows], "x", "cp1252"
    )
    assert_hours(values(path, "carbon"), "2024-03-30T23:00", [0.01, 0.011, 0.013, 0.014])


def test_jepx_needs_no_encoding(write):
    path = write(LAYOUTS["jepx"].text("2024-01-14T15:00", 2, 30), encoding="cp932")
    assert_hours(values(path), "2024-01-14T15:00", [1500, 1500])
    assert_hours(values(path, "price", "東京"), "2024-01-14T15:00", [10_000, 11_000])


def test_a_typical_year_is_placed_in_the_year_that_is_set(write):
    lines = LAYOUTS["epw"].text("2024-01-01T07:00", 2, 60).splitlines()
    rows = [row.removeprefix("2024,1,") for row in lines[8:]]
    months = enumerate([1999, 1987, 2004], 1)
    path = write(lines[:8] + [f"{year},{month},{row}" for month, year in months for row in rows])
    assert "set year" in warnings_of(load_trace(path, "wet_bulb"))[0]
    hours = values(path, "wet_bulb", year=2023).dropna().index
    assert list(hours[::2]) == [utc(f"2023-0{month}-01T07:00") for month in (1, 2, 3)]


def test_eia_s_solar_with_batteries_counts_however_it_is_spelt(write):
    fuels = ["Natural Gas", "Solar {} Integrated Battery Storage", "Geothermal", "Battery Storage"]
    names = ",".join(f"Net Generation (MW) from {fuel} (Adjusted)" for fuel in fuels)
    for word in "with", "witho":
        header = f"Balancing Authority,UTC Time at End of Hour,{names.format(word)}"
        path = write([header, "CISO,07/15/2024 1:00:00 AM,50,25,25,40"])
        assert_hours(values(path, "carbon"), "2024-07-15", [0.22 + 0.005 + 0.0095])


@pytest.mark.parametrize(
    ("stated", "scope"), [("direct", "direct"), ("lifecycle", "life-cycle"), (None, "life-cycle")]
)
def test_electricity_maps_states_its_scope(write, stated, scope):
    row = {"datetime": "2024-01-15T00:00Z", "carbonIntensity": 300, "isEstimated": False}
    path = write(json.dumps({"zone": "DE", "history": [row | {"emissionFactorType": stated}]}))
    trace = load_trace(path, "carbon", "DE")
    assert (trace.values.item(), trace.carbon_scope) == (pytest.approx(0.3), scope)
    assert any("life-cycle" in note for note in trace.notes) == (scope == "life-cycle")
    if scope == "direct":
        assert "life-cycle" in refusal(path, "carbon", life_cycle=True)
    else:
        assert values(path, "carbon", life_cycle=True).equals(trace.values)


@pytest.mark.parametrize(("signal", "scope"), [("co2_moer", "marginal"), ("co2_aoer", "direct")])
def test_watttime_s_average_is_not_called_marginal(write, signal, scope):
    data = [{"point_time": "2024-01-15T00:00Z", "value": 900}]
    meta = {"signal_type": signal, "units": "lbs_co2_per_mwh", "model": {"date": "2023-03-01"}}
    trace = load_trace(write(json.dumps({"data": data, "meta": meta})), "carbon")
    assert trace.carbon_scope == scope
    assert any("marginal" in note for note in trace.notes) == (scope == "marginal")


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("isone_report", lambda row: row[::-1]),
        ("isone_fuel_mix", lambda row: row[::-1]),
        ("entsoe_py_generation", lambda row: [*row, "Remarks" if "Fossil Gas" in row else "ok"]),
        ("entsoe_generation_sheet", lambda row: [*row, "Remarks" if "MTU" in row else "ok"]),
    ],
)
def test_a_header_of_several_rows_survives_a_spreadsheet_s_changes(write, name, change):
    layout = LAYOUTS[name]
    start = midnight(layout, "2024-07-15")
    rows = list(csv.reader(layout.text(start, 48, layout.steps[0]).splitlines()))
    top = next(n for n, row in enumerate(rows) if {"Date", "Fossil Gas"} & set(row))
    rows[top:] = [row if row[0] == "T" else change(row) for row in rows[top:]]
    assert_hours(read(layout, write(map(",".join, rows))).values, start, layout.expected(48))


def test_spp_s_monthly_hours_are_assumed_to_be_in_gmt(write):
    hours = ",".join(f" HE{hour:02}" for hour in range(1, 25))
    row = "2024/07/15,HUB,LMP," + ",".join(map(str, range(24)))
    trace = load_trace(write([f"Date, Settlement Location Name, Price Type,{hours}", row]), "price")
    assert_hours(trace.values, "2024-07-15", range(24))
    assert "UTC" in warnings_of(trace)[0]


@pytest.mark.parametrize(
    ("lines", "kind", "select", "expected"),
    [
        (
            ["MTU (UTC),Area,Actual Total Load (MW)", "15.07.2024 00:00,Italy (IT),5"],
            *("demand", ["IT", "italy"], 5),
        ),
        (
            ["Date (GMT+1),Öl,Kohlegas", ",Leistung (MW),Leistung (MW)", "2024-07-15T00:00Z,1,1"],
            *("carbon", None, 0.929),
        ),
        (
            ["Interval Start UTC,Dual Fuel,Other Fossil Fuels"]
            + [f"2024-07-15 00:{minute},1,0" for minute in ("00", "30")],
            *("carbon", None, 0.44),
        ),
        (
            ["datetime,forecast,actual,index"]
            + [f"2024-07-15 {time},1,{n},low" for time, n in (("00:30", 200), ("01:00", "-"))],
            *("carbon", None, 0.2),
        ),
        (["H,Date/Time,Total Load,Native Load", "D,07/14/2024 20:00,5,4"], "demand", None, 5),
        (["SETTLEMENTDATE,RRP", "2024/07/15 11:00,5"], "price", None, 5),
        (
            ["settlementDate,settlementPeriod,initialDemandOutturn", "2024-07-15,3,5"],
            "demand",
            None,
            5,
        ),
        (
            ["Time,a", "2024-07-15T00:00Z,1 req/s", "2024-07-15T01:00Z,undefined"],
            "demand",
            "a",
            3600,
        ),
    ],
)
def test_a_publisher_s_less_usual_spellings(write, lines, kind, select, expected):
    trace = load_trace(write(lines), kind, select)
    assert_hours(trace.values.dropna(), "2024-07-15", [expected])
    assert not warnings_of(trace)


def test_cloudwatch_s_average_of_a_count_is_warned_of(write):
    points = [{"Timestamp": f"2024-07-15T0{n}:00Z", "Average": 1, "Unit": "Count"} for n in (0, 1)]
    path = write(json.dumps({"Label": "RequestCount", "Datapoints": points}))
    assert "export Sum" in warnings_of(load_trace(path, "demand", unit="requests"))[0]
