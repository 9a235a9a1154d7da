"""Seeded properties: a read ends in the right values or in the reader's own error."""

import contextlib
import csv
import io
import json
import random
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from trace_files import assert_ramp, intervals, utc, values

from glb_gym.data.traces import KINDS
from glb_gym.errors import TraceError

ZONES = [
    "UTC",
    "Europe/Berlin",
    "America/New_York",
    "Asia/Tokyo",
    "Australia/Sydney",
    "America/Sao_Paulo",
]
CHANGE_EVES = [
    "2024-03-09",
    "2024-03-30",
    "2024-04-05",
    "2024-10-05",
    "2024-10-26",
    "2024-11-02",
    "2018-02-17",
    "2023-12-31",
]
FORMS = ["%F %T", "%FT%T%z", "%d.%m.%Y %R", "%d/%m/%Y %R", "%m/%d/%y %I:%M %p", "%d %b %Y %R"]
SPLINTERS = [
    b"",
    b"\n",
    b"\r",
    b'"',
    b",",
    b";",
    b"\t",
    b"-",
    b".",
    b":",
    b" ",
    b"\0",
    b"\xff",
    b"9",
    b"0",
    b"e",
    b"(",
    b"{",
    b"[]",
    b"null",
    "٣".encode(),
    b"99999999999999999999",
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "trace"


@settings(max_examples=120)
@given(data=st.data())
def test_a_table_in_any_dress_is_read_right_or_asks_for_the_date_order(path, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    start, zone, form = pick(*CHANGE_EVES), pick(*ZONES), pick(*FORMS)
    separator, decimal, ending = pick(",", ";", "\t"), pick(".", ","), pick(False, True)
    rows = [
        [(end if ending else begin).strftime(form), f"{value * 50:,.2f}"]
        for begin, end, value in intervals(start, 50, pick(60, 30, 15), zone)
    ][:: pick(1, -1)]
    if decimal == ",":
        rows = [[time, value.translate(str.maketrans(".,", ",."))] for time, value in rows]
    header = ["Interval end" if ending else "Time", "Price (EUR/MWh)"]
    rows.insert(data.draw(st.integers(0, len(rows))), pick([], ["", ""]))
    above, below = (
        pick([], [["Prices"], []]),
        pick([], [["Total", "1"]], [[], ["a", "b"], ["1", "2"]]),
    )
    writer = csv.writer(
        text := io.StringIO(), delimiter=separator, lineterminator=pick("\n", "\r\n")
    )
    writer.writerows([*above, header, *rows, *below])
    path.write_bytes(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16")))
    try:
        series = values(path, timezone=zone)
    except TraceError as error:
        assert "date_order=" in str(error)
        series = values(path, timezone=zone, date_order="dmy" if form.startswith("%d") else "mdy")
    assert_ramp(series, start, 50, scale=50)


@settings(max_examples=40)
@given(st.sampled_from([5, 15, 30, 60]), st.sampled_from([0, 15, 30, 45]), st.integers(1, 5))
def test_an_hour_takes_nothing_from_rows_that_start_after_it(path, minutes, offset, hours):
    times = [utc("2024-01-15") + timedelta(minutes=offset + n * minutes) for n in range(80)]
    cut = utc("2024-01-15") + timedelta(hours=hours)
    rows = [f"{time.isoformat()},{1 if time < cut else 1000}" for time in times]
    path.write_text("\n".join(["time,EUR/MWh", *rows]))
    np.testing.assert_allclose(values(path).iloc[:hours], 1)


def damaged(content, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(min(len(content), chance.choice([300, 10**6])) + 1)
        content = (
            content[:at]
            + chance.choice(SPLINTERS)
            + content[at + chance.choice([0, 1, 1, 9, 80]) :]
        )
    return content


def assert_read_or_refused(path, kind, select=None):
    with contextlib.suppress(TraceError):
        series = values(path, kind, select, timezone="Europe/Berlin")
        assert (np.diff(series.index) == pd.Timedelta(hours=1)).all()
        assert not np.isinf(series).any()


def test_damaged_exports_never_raise_a_stray_exception(path, shared_data):
    kinds = {"fuelmix": "carbon", "weather": "water", "workload": "demand"}
    selects = {"smard": "DE-LU", "ercot": "HB_NORTH", "gupta": "OFFSITEWUE"}
    chance = random.Random(0)
    for sample in sorted((shared_data / "exports").glob("*/*")):
        head = b"".join(sample.read_bytes().splitlines(keepends=True)[:14])
        select = next((each for name, each in selects.items() if name in sample.name), None)
        for _ in range(12):
            path.write_bytes(damaged(head, chance))
            assert_read_or_refused(path, kinds.get(sample.parent.name, sample.parent.name), select)


@pytest.mark.parametrize("save", ["to_excel", "to_parquet", "to_json"])
def test_damaged_containers_never_raise_a_stray_exception(path, save):
    frame = pd.DataFrame({"time": [f"2024-01-15 0{n}:00" for n in range(9)], "EUR/MWh": 1.5})
    getattr(frame, save)(
        clean := io.BytesIO(), **{"orient": "records"} if save == "to_json" else {}
    )
    chance = random.Random(0)
    for _ in range(50):
        path.write_bytes(damaged(clean.getvalue(), chance))
        assert_read_or_refused(path, "price")


WORDS = st.sampled_from(
    [
        "time",
        "hour",
        "date",
        "value",
        "EUR/MWh",
        "kW",
        "coal",
        "gas",
        "temp_c",
        "rh",
        "node",
        "fuel",
        "hourly",
        "data",
        "unit",
        "",
    ]
)
CELLS = st.one_of(
    WORDS,
    st.sampled_from(
        [
            "2024-10-27 02:00",
            "2024-03-31",
            "1/2/24 3:00",
            "24:00",
            "1.234",
            0,
            1,
            25,
            -7,
            1.7e9,
            45000.5,
            None,
        ]
    ),
)


@settings(max_examples=200)
@given(
    st.lists(WORDS, max_size=4),
    st.lists(st.lists(CELLS, max_size=4), max_size=5),
    st.sampled_from(KINDS),
    st.booleans(),
)
def test_any_jumble_of_cells_never_raises_a_stray_exception(path, header, rows, kind, as_json):
    if as_json:
        path.write_text(json.dumps([dict(zip(header, row, strict=False)) for row in rows]))
    else:
        path.write_text("\n".join(",".join(map(str, row)) for row in [header, *rows]))
    assert_read_or_refused(path, kind)
