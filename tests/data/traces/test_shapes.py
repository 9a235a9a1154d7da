"""Shapes that any table may have: pandas objects, nested records, XML, and running totals."""

import json
from math import nan

import pandas as pd
import pytest
from trace_files import assert_hours, hourly_table, refusal, values, warnings_of

from glb_gym.data.traces import limits, load_trace, read_trace
from glb_gym.errors import TraceError

DAY = "2024-01-15"
TIMES = pd.date_range(DAY, periods=3, freq="h", tz="UTC")
STAMPS = [time.isoformat() for time in TIMES]
FRAME = pd.DataFrame({"Price (EUR/MWh)": [1.5, nan, 3.0], "volume": [7, 8, 9]}, TIMES)


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME["Price (EUR/MWh)"],
        FRAME.tz_convert("Asia/Kathmandu").astype("Float64"),
        FRAME.reset_index(names="when").astype(object),
        FRAME.tz_localize(None).to_period("h").rename_axis("Time (UTC)"),
        FRAME.assign(node=pd.Categorical(["A"] * 3)).set_index("node", append=True),
        FRAME.set_axis(pd.MultiIndex.from_tuples([("Price", "EUR/MWh"), ("n", "")]), axis=1),
        FRAME.set_axis([int(time.timestamp()) for time in TIMES]),
        [FRAME[2:], FRAME[:2]],
    ],
)
def test_pandas_objects(source):
    assert_hours(read_trace(source, "price"), DAY, [1.5, nan, 3])


def test_a_series_needs_what_it_does_not_say():
    series = pd.Series([1, 2, 3], TIMES.tz_localize(None))
    with pytest.raises(TraceError, match=r"the Series: .*unit="):
        read_trace(series, "price")
    with pytest.raises(TraceError, match=r"the Series, row 1: .*timezone="):
        read_trace(series, "price", unit="EUR/MWh")
    with pytest.raises(TraceError, match="no rows"):
        read_trace(pd.DataFrame(), "price")


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
@pytest.mark.parametrize("reset", [False, True])
def test_json_as_pandas_saves_it(write, orient, reset):
    frame = FRAME.reset_index(names="time") if reset else FRAME
    path = write(frame.to_json(orient=orient, date_format="iso"))
    assert_hours(values(path), DAY, [1.5, nan, 3])


@pytest.mark.parametrize(
    "document",
    [
        {"a": {"b": [{"t": t, "c": {"d": {"rate": n}}} for n, t in enumerate(STAMPS)]}},
        {"prices": {t: n for n, t in enumerate(STAMPS)}, "count": 3},
        [[time.timestamp() * 1000, n] for n, time in enumerate(TIMES)],
        {"days": [{"site": "A", "hours": [{"t": t, "v": n}]} for n, t in enumerate(STAMPS)]},
        {
            "frames": [
                {
                    "schema": {"fields": [{"name": "Time"}, {"name": "Value"}]},
                    "data": {"values": [STAMPS, [0, 1, 2]]},
                }
            ]
        },
    ],
)
def test_nested_json(write, document):
    assert_hours(values(write(json.dumps(document)), unit="EUR/MWh"), DAY, [0, 1, 2])


def test_lists_that_have_lost_a_value_are_refused(write):
    lists = {"time": STAMPS, "gas": [1, 2, 3], "coal": [1, 2], "wind": [1, 2, 3]}
    assert "'coal' has 2 values" in refusal(write(json.dumps(lists)), "carbon")
    pairs = [[STAMPS[0], 1], [STAMPS[1]], [STAMPS[2], 3]]
    assert "record 2" in refusal(write(json.dumps(pairs)))


def test_a_list_for_each_series_is_chosen_by_select(write):
    lists = {zone: [{"t": t, "EUR/MWh": n} for t in STAMPS] for n, zone in enumerate(["N", "S"])}
    path = write(json.dumps(lists))
    assert 'select="N"' in refusal(path)
    assert_hours(values(path, "price", "s"), DAY, [1, 1, 1])


@pytest.mark.parametrize(
    "names",
    [
        range(1, 25),
        [f"H{n}" for n in range(24)],
        [f"HE{n:02}" for n in range(1, 26)],
        [f"{n:02}:00" for n in range(24)],
        [f"{n}:00" for n in range(1, 25)],
        [f"{n:02}-{n + 1:02}" for n in range(24)],
    ],
)
def test_hours_across_the_columns(write, names):
    spare = [""] * (len(names) - 24)
    rows = [["date", *names], [DAY, *range(24), *spare], ["2024-01-16", *range(24, 48), *spare]]
    path = write(["Prices in EUR/MWh", *(",".join(map(str, row)) for row in rows)])
    assert_hours(values(path, timezone="UTC"), DAY, range(48))


def test_a_header_of_groups_above_names(write):
    path = write([",North,,South,", *hourly_table("EUR/MWh,g/kWh,EUR/MWh,g/kWh", ["1,2,3,4"])])
    assert_hours(values(path, "price", "south"), DAY, [3])
    assert_hours(values(path, "carbon", "south"), DAY, [0.004])


@pytest.mark.parametrize(
    ("header", "kind", "cells", "expected"),
    [
        ("x", "price", ["5.5 €/MWh", "€6/MWh", "1 ct/kWh"], [5.5, 6, 10]),
        ("x", "demand", ["900 W", "1.25 kW", "NaN"], [0.0009, 0.00125, nan]),
        ("requests", "demand", ["900", "1.2 K", "0.002 Mil"], [900, 1200, 2000]),
        ("wet bulb", "wet_bulb", ["20 °C", "21 °C", "50 °F"], [20, 21, 10]),
    ],
)
def test_units_inside_cells(write, header, kind, cells, expected):
    assert_hours(values(write(hourly_table(header, cells)), kind), DAY, expected)


@pytest.mark.parametrize("cell", ["500 mW", "5 kWh", "5 mreq/s"])
def test_a_cell_in_a_doubtful_unit_is_refused(write, cell):
    assert "line 4" in refusal(write(hourly_table("x", ["1 W", "2 W", cell])), "demand")


def test_a_counter_through_a_restart_a_hole_and_two_files(write):
    totals = [100, 110, 130, 5, 25, "", 65, 75, 90]
    header, *rows = hourly_table("http_requests_total", totals)
    paths = [write([header, *rows[:7]], "a.csv"), write([header, *rows[7:]], "b.csv")]
    assert_hours(values(paths, "demand"), DAY, [10, 20, 5, 20, nan, nan, 10, 15])


def test_a_sum_of_counters_of_which_one_restarts_makes_no_spike(write):
    totals = [*range(9000, 9100, 10), *range(8000, 8030, 10)]
    trace = load_trace(write(hourly_table("sum(http_requests_total)", totals)), "demand")
    assert_hours(trace.values, DAY, [*[10] * 9, nan, 10, 10])
    assert "restarts of a part" in warnings_of(trace)[0]


def test_counts_that_are_named_like_a_counter_stay_counts(write):
    trace = load_trace(write(hourly_table("requests_total", [5, 9, 2, 7])), "demand")
    assert_hours(trace.values, DAY, [5, 9, 2, 7])
    assert "cumulative" in warnings_of(trace)[0]


def test_a_subtotal_is_not_counted_twice_nor_a_total_fuel_dropped(write):
    path = write(hourly_table("Wind,Wind onshore,Wind offshore,Total gas,Total", ["3,2,1,3,6"]))
    assert_hours(values(path, "carbon"), DAY, [0.2315])


@pytest.mark.parametrize(
    "name",
    [
        "Gross generation",
        "netload",
        "Net Interchange",
        "Losses",
        "LMP",
        "Wind fraction",
        "dayofweek",
    ],
)
def test_a_mix_may_stand_beside_what_is_not_generation(write, name):
    trace = load_trace(write(hourly_table(f"Gas,Wind,{name}", ["3,3,17"])), "carbon")
    assert_hours(trace.values, DAY, [0.2315])
    assert not warnings_of(trace)
    assert any(name in note for note in trace.notes)


def test_a_group_of_fuels_is_left_out_only_if_it_adds_them_up(write):
    header = "Gas,Wind,Solar,Renewables"
    path = write(hourly_table(header, ["5,3,2,5", "5,4,1,5"]))
    assert_hours(values(path, "carbon"), DAY, [0.2309, 0.2312])
    assert "Renewables" in refusal(write(hourly_table(header, ["5,3,2,5", "5,4,1,9"])), "carbon")


def test_an_unknown_column_without_the_fuels_unit_is_left_out_with_a_warning(write):
    path = write(hourly_table("Gas (MW),Wind (MW),score", ["3,3,17"]))
    trace = load_trace(path, "carbon")
    assert_hours(trace.values, DAY, [0.2315])
    assert "'score' is not generation" in warnings_of(trace)[0]
    assert not warnings_of(load_trace(path, "carbon", fuels={"score": "ignore"}))


def test_a_row_may_omit_its_remark_but_not_a_number(write):
    path = write(hourly_table("volume,EUR/MWh,remark", ["7,1,a", "7,2", "7,3,c"]))
    assert_hours(values(path), DAY, [1, 2, 3])
    assert "line 3" in refusal(write(hourly_table("volume,EUR/MWh,remark", ["7,1,", "2,", "7,3,"])))


def market_document(end="2024-01-15T03:00Z", curve="A01", position=3):
    points = (
        f"<Point><position>{n}</position><price.amount>{n}</price.amount></Point>"
        for n in (1, position)
    )
    return (
        "<Publication_MarketDocument><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
        f"<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>"
        f"<Period><timeInterval><start>{DAY}T00:00Z</start><end>{end}</end></timeInterval>"
        f"<resolution>PT60M</resolution>{''.join(points)}</Period></TimeSeries>"
        "</Publication_MarketDocument>"
    )


def test_only_curve_a03_repeats_a_value(write):
    assert_hours(values(write(market_document(curve="A03"))), DAY, [1, 1, 3])
    assert_hours(values(write(market_document())), DAY, [1, nan, 3])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY e "5">]><a><b>&e;</b></a>', "entities are disabled"),
        ("<a>" * 60 + "</a>" * 60, "nested over 50 deep"),
        (market_document()[:-9], "cut short"),
        (market_document(position=4), "outside its period"),
        (market_document(end="soon"), "garbled"),
        (market_document(end="2024-03-01T00:00Z", curve="A03"), "limit of 1,000"),
        (market_document() + " " * 2000, "larger than the limit"),
        (
            "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason>"
            "</Acknowledgement_MarketDocument>",
            "No matching data",
        ),
    ],
    ids=range(8),
)
def test_xml_has_limits_and_no_entities(write, monkeypatch, content, cause, encoding):
    monkeypatch.setattr(limits, "MAX_ROWS", 1000)
    monkeypatch.setattr(limits, "MAX_NESTED_BYTES", 2000)
    assert cause in refusal(write(content, encoding=encoding))
