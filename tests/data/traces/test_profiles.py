"""The publishers' other layouts, as synthetic files, through both daylight-saving changes."""

# ruff: noqa: E501 (the publishers' headers stay whole)

import json
import zipfile
from datetime import UTC, timedelta

import numpy as np
import openpyxl
import pytest
from trace_files import assert_hours, assert_ramp, intervals, refusal, utc, values

from glb_gym.data.traces import load_trace

EUROPE, AMERICA = ("2024-03-30", "2024-10-26"), ("2024-03-09", "2024-11-02")
HOURS = 60


def twelve_hour(time, seconds=""):
    return f"{time.hour % 12 or 12}:{time:%M}{seconds} {'AM' if time.hour < 12 else 'PM'}"


def american(time):
    return f"{time.month}/{time.day}/{time.year} {twelve_hour(time, ':00')}"


def entsoe_old(rows):
    yield '"MTU (CET/CEST)","Day-ahead Price [Currency/MWh]","Currency","BZN|PL"'
    for start, end, value in rows:
        yield f'"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M}","{value}","PLN"'


def entsoe_new(rows):
    def stamp(time):
        near_change = time.day in (27, 31) and 1 <= time.hour <= 3
        return f"{time:%d/%m/%Y %H:%M:%S}" + f" ({time:%Z})" * near_change

    yield '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"'
    for start, end, value in rows:
        for sequence, price in (1, value), (2, 999):
            yield f'"{stamp(start)} - {stamp(end)}","BZN|DE-LU","Sequence Sequence {sequence}","{price}",""'


def smard_german(rows):
    yield "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Berechnete Auflösungen;Polen [€/MWh] Berechnete Auflösungen"
    for start, end, value in rows:
        yield f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};{str(value).replace('.', ',')};-"


def smard_english(rows):
    yield "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;Poland [€/MWh] Original resolutions"
    for start, end, value in rows:
        first, last = (f"{each:%b} {each.day}, 2024 {twelve_hour(each)}" for each in (start, end))
        yield f"{first};{last};{value};1,022.27"


def smard_before_2023(rows):
    yield "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh] Originalauflösungen"
    for start, end, value in rows:
        yield f"{start:%d.%m.%Y;%H:%M};{end:%H:%M};{str(value).replace('.', ',')}"


def energinet(rows):
    yield "TimeUTC;TimeDK;PriceArea;DayAheadPriceEUR;DayAheadPriceDKK"
    for start, _, value in reversed(list(rows)):
        for area, price in ("DK1", value), ("DK2", 0):
            yield f"{start.astimezone(UTC):%F %T};{start:%F %T};{area};{price};7".replace(".", ",")


def energinet_without_utc(rows):
    yield "HourDK,PriceArea,SpotPriceEUR"
    for start, _, value in reversed(list(rows)):
        yield f"{start:%FT%T},DK1,{value}"


def pjm_day_ahead(rows):
    yield "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,system_energy_price_da,total_lmp_da,row_is_current"
    for start, _, value in rows:
        times = f"{american(start.astimezone(UTC))},{american(start)}"
        yield f"{times},7,DOM,ZONE,1,{value},TRUE"
        yield f"{times},7,DOM,ZONE,1,-5,FALSE"
        yield f"{times},8,AEP,ZONE,1,0,TRUE"


def pjm_versions(rows):
    yield "datetime_beginning_utc,pnode_id,total_lmp_rt,version_nbr"
    for start, _, value in rows:
        yield f"{american(start.astimezone(UTC))},7,{value},2"
        yield f"{american(start.astimezone(UTC))},7,-5,1"


def pjm_without_utc(rows):
    yield "datetime_beginning_ept,pnode_id,total_lmp_rt"
    for start, _, value in rows:
        yield f"{american(start)},7,{value}"


def caiso_real_time(rows):
    yield "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,MARKET_RUN_ID,LMP_TYPE,VALUE,OPR_INTERVAL"
    for start, end, value in sorted(rows, key=lambda row: row[0].minute):
        times = ",".join(f"{each.astimezone(UTC):%FT%T}-00:00" for each in (start, end))
        for part, price in ("MCC", 1), ("LMP", value):
            yield f"{times},{start:%F},{start.hour + 1},TH_SP15_GEN-APND,RTM,{part},{price},1"


def ercot_day_ahead(rows):
    yield "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    for start, _, value in rows:
        yield f"{start:%m/%d/%Y},{start.hour + 1:02}:00,HB_WEST, {value},{'NY'[start.fold]}"


def ercot_real_time(rows):
    yield "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,Settlement Point Type,Settlement Point Price"
    for start, _, value in sorted(rows, key=lambda row: row[0].minute):
        time = f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{'NY'[start.fold]}"
        yield f"{time},LZ_WEST,LZEW,0"
        yield f"{time},LZ_WEST,LZ,{value}"


PRICES = [
    (entsoe_old, "Europe/Berlin", (60, 15), "PL", "PLN"),
    (entsoe_new, "Europe/Berlin", (60, 15), "DE-LU", "EUR"),
    (smard_german, "Europe/Berlin", (60, 15), "DE-LU", "EUR"),
    (smard_english, "Europe/Berlin", (60, 15), "DE-LU", "EUR"),
    (smard_before_2023, "Europe/Berlin", (60,), None, "EUR"),
    (energinet, "Europe/Copenhagen", (15,), "dk1", "EUR"),
    (energinet_without_utc, "Europe/Copenhagen", (60, 15), None, "EUR"),
    (pjm_day_ahead, "America/New_York", (60,), "dom", "USD"),
    (pjm_versions, "America/New_York", (60,), None, "USD"),
    (pjm_without_utc, "America/New_York", (60, 5), 7, "USD"),
    (caiso_real_time, "America/Los_Angeles", (5,), None, "USD"),
    (ercot_day_ahead, "America/Chicago", (60,), None, "USD"),
    (ercot_real_time, "America/Chicago", (15,), "LZ_WEST", "USD"),
]


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize(
    ("layout", "zone", "minutes", "select", "currency"),
    [(layout, zone, each, *rest) for layout, zone, steps, *rest in PRICES for each in steps],
)
def test_prices_through_a_clock_change(write, layout, zone, minutes, select, currency, season):
    start = (EUROPE if zone.startswith("Europe") else AMERICA)[season]
    trace = load_trace(write(layout(intervals(start, HOURS, minutes, zone))), "price", select)
    assert_ramp(trace.values, start, HOURS)
    assert trace.currency == currency
    assert trace.profile != "plain table"


def test_a_year_that_turns_from_hours_to_quarters(write):
    rows = [
        *intervals("2025-09-29T22:00", 24, 60, "Europe/Berlin"),
        *intervals("2025-09-30T22:00", 24, 15, "Europe/Berlin"),
    ]
    trace = load_trace(write(entsoe_new(rows)), "price")
    assert_hours(trace.values, "2025-09-29T22:00", np.tile(10 + np.arange(24), 2))
    assert trace.resolution == "1 hour or 15 minutes"


def test_a_second_auction_can_be_selected(write):
    path = write(entsoe_new(intervals("2024-01-15", 3, 60, "Europe/Berlin")))
    assert_hours(values(path, "price", ["DE-LU", "Sequence 2"]), "2024-01-15", [999] * 3)


@pytest.mark.parametrize(("label", "zone"), [("UTC", "UTC"), ("EET/EEST", "Europe/Helsinki")])
def test_entsoe_on_its_other_clocks(write, label, zone):
    lines = entsoe_old(intervals(EUROPE[1], HOURS, 60, zone))
    assert_ramp(values(write(line.replace("CET/CEST", label) for line in lines)), EUROPE[1], HOURS)


def test_ercot_s_workbook_has_a_sheet_for_each_month(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Historical prices", "synthetic"])
    for start, _, value in intervals("2024-10-31T05:00", 100, 60, "America/Chicago"):
        if (month := f"{start:%b}") not in book:
            book.create_sheet(month).append(
                [
                    "Delivery Date",
                    "Hour Ending",
                    "Repeated Hour Flag",
                    "Settlement Point",
                    "Settlement Point Price",
                ]
            )
        for point, price in ("HB_NORTH", value), ("HB_PAN", 1.234):
            book[month].append(
                [f"{start:%m/%d/%Y}", f"{start.hour + 1:02}:00", "NY"[start.fold], point, price]
            )
    book.create_sheet("Dec")
    book.save(path := tmp_path / "prices.xlsx")
    assert_ramp(values(path, "price", "HB_NORTH"), "2024-10-31T05:00", 100)
    assert_hours(values(path, "price", "HB_PAN", sheet="oct"), "2024-10-31T05:00", [1.234] * 24)
    assert "Nov" in refusal(path, "price", "HB_PAN", sheet="November")


def test_ercot_s_archive_has_a_file_for_each_interval(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "prices.zip", "w") as archive:
        for number, row in enumerate(intervals("2024-01-15", 2, 15, "America/Chicago")):
            archive.writestr(f"{number}.csv", "\n".join(ercot_real_time([row])))
    assert_ramp(values(path), "2024-01-15", 2)


def test_ercot_s_api_lists_its_fields_apart(write):
    header, *rows = (
        line.split(",")
        for line in ercot_day_ahead(intervals("2024-01-15", 3, 60, "America/Chicago"))
    )
    path = write(json.dumps({"fields": [{"name": name} for name in header], "data": rows}))
    assert_ramp(values(path), "2024-01-15", 3)


def test_watttime_s_api(write):
    data = [
        {"point_time": start.isoformat(), "value": value}
        for start, _, value in intervals("2024-01-15", 3, 5)
    ]
    meta = {"region": "CAISO_NORTH", "units": "lbs_co2_per_mwh"}
    trace = load_trace(write(json.dumps({"data": data, "meta": meta})), "carbon", "caiso_north")
    assert_ramp(trace.values, "2024-01-15", 3, scale=0.45359237 / 1000)
    assert not any("Assumed" in note for note in trace.notes)
    as_csv = write(["point_time,value", *(f"{row['point_time']},{row['value']}" for row in data)])
    assert values(as_csv, "carbon").equals(trace.values)
    index = write(json.dumps({"data": data, "meta": {"units": "percentile"}}))
    assert "percentile" in refusal(index, "carbon")


def grid_monitor(rows):
    yield "Region Code,Timestamp (Hour Ending),Natural Gas Generation (MWh),Wind Generation (MWh),Battery storage Generation (MWh)"
    for _, end, value in rows:
        half = "a.m." if end.hour < 12 else "p.m."
        yield f"TEX,{end.month}/{end.day}/2024 {end.hour % 12 or 12} {half} {end:%Z},{value},{100 - value},50"


def eia_local_api(rows):
    yield "period,respondent,fueltype,value,value-units"
    for _, end, value in rows:
        for fuel, amount in ("NG", value), ("WND", 100 - value), ("BAT", 50):
            yield f"{end:%FT%H%z}"[:-2] + f",ERCO,{fuel},{amount},megawatthours"


def eia_six_months(rows):
    fuels = ["Natural Gas", "Wind without Integrated Battery Storage", "Battery Storage"]
    names = [
        f"Net Generation (MW) from {fuel}{form}" for form in ("", " (Adjusted)") for fuel in fuels
    ]
    yield (
        "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand (MW),Net Generation (MW),"
        + ",".join(names)
    )
    for start, end, value in rows:
        times = f"{start:%m/%d/%Y},{start.hour + 1},{american(end)},{american(end.astimezone(UTC))}"
        yield f'ERCO,{times},9,9,9,9,9,"{value * 1000:,.0f}","{(100 - value) * 1000:,.0f}",5'


@pytest.mark.parametrize("start", AMERICA)
@pytest.mark.parametrize("layout", [grid_monitor, eia_local_api, eia_six_months])
def test_fuel_mixes_through_a_clock_change(write, layout, start):
    path = write(layout(intervals(start, HOURS, 60, "America/Chicago")))
    gas = (10 + np.arange(HOURS)) / 100
    assert_hours(values(path, "carbon"), start, 0.44 * gas + 0.023 * (1 - gas))
    assert_hours(values(path, "water"), start, 1.1 * gas)


def assert_saturated(series, start):
    """In saturated air the wet bulb is the dry bulb, which these files set to half the ramp."""
    assert series.index[0] == utc(start)
    np.testing.assert_allclose(series, (10 + np.arange(HOURS)) / 2, atol=0.01)


@pytest.mark.parametrize("start", AMERICA)
@pytest.mark.parametrize("clue", ["debug", "metar", "setting"])
def test_asos_in_local_time(write, start, clue):
    lines = ["#DEBUG: Format Typ    -> comma", "#DEBUG: Time Zone     -> America/Denver"]
    lines = [*lines * (clue == "debug"), "station,valid,tmpc,dwpc" + ",metar" * (clue == "metar")]
    for time, _, value in intervals(f"{start}T00:53", HOURS, 60, "America/Denver"):
        report = f",KDEN {time.astimezone(UTC):%d%H%M}Z AUTO" * (clue == "metar")
        lines += [f"DEN,{time:%F %R},{value / 2},{value / 2}{report}"]
    zone = "America/Denver" if clue == "setting" else None
    assert_saturated(values(write(lines), "wet_bulb", timezone=zone), start)


def test_asos_without_a_clue_reports_its_default(write):
    path = write(
        ["station,valid,tmpf,relh", "DEN,2024-01-15 00:53,50,100", "DEN,2024-01-15 01:53,M,M"]
    )
    trace = load_trace(path, "wet_bulb")
    np.testing.assert_allclose(trace.values, [10, np.nan], atol=0.01)
    assert any(note.startswith("Assumed that the times are in UTC") for note in trace.notes)


def open_meteo(start, offset):
    rows = list(intervals(start, HOURS))
    return {
        "utc_offset_seconds": offset,
        "timezone": "Europe/Berlin",
        "hourly_units": {"time": "iso8601", "temperature_2m": "°C", "relative_humidity_2m": "%"},
        "hourly": {
            "time": [f"{time + timedelta(seconds=offset):%FT%R}" for time, _, _ in rows],
            "temperature_2m": [value / 2 for _, _, value in rows],
            "relative_humidity_2m": [100] * HOURS,
        },
        "daily": {"time": ["2024-01-01", "2024-01-02"], "temperature_2m_max": [1, 2]},
    }


@pytest.mark.parametrize("start", EUROPE)
def test_open_meteo_s_offset_is_fixed_whatever_zone_is_named(write, start):
    path = write(json.dumps(open_meteo(start, 7200)))
    assert_saturated(values(path, "wet_bulb"), start)
    assert_saturated(values(path, "wet_bulb", timezone="Europe/Berlin"), start)


def test_open_meteo_with_several_locations_and_tables(write):
    places = [open_meteo("2024-01-15", 3600), open_meteo("2024-01-20", -18_000)]
    lines = [
        "location_id,latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation",
        "0,50.1,8.7,100.0,3600,Europe/Berlin,GMT+1",
        "1,40.7,-74.0,10.0,-18000,America/New_York,GMT-5",
        "",
        "location_id,time,temperature_2m (°C),relative_humidity_2m (%)",
    ]
    for number, place in enumerate(places):
        lines += [
            ",".join(map(str, [number, *row]))
            for row in zip(*place["hourly"].values(), strict=True)
        ]
    lines += ["", "location_id,time,temperature_2m_max (°C)", "0,2024-01-15,3", "1,2024-01-15,4"]
    for path in write(lines), write(json.dumps(places), "weather.json"):
        assert_saturated(values(path, "wet_bulb", 1), "2024-01-20")
        assert_saturated(values(path, "wet_bulb", "0"), "2024-01-15")
        assert "select=" in refusal(path, "wet_bulb")
