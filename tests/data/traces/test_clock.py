import random
from datetime import datetime

import pytest
from trace_files import HOUR, assert_hours, assert_ramp, intervals, refusal, utc, values

from glb_gym.data.traces import load_trace

PRICE = "price (EUR/MWh)"
CHANGES = [
    ("Europe/Berlin", "2024-03-30"),
    ("Europe/Berlin", "2024-10-26"),
    ("America/Chicago", "2024-03-09"),
    ("America/Chicago", "2024-11-02"),
    ("Australia/Sydney", "2024-04-05"),
]


def table(header, stamp, rows):
    return [f"{header};{PRICE}", *(f"{stamp(start)};{value}" for start, _, value in rows)]


def spelt(form):
    return lambda time: time.strftime(form)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%Y-%m-%d %H",
        "%Y/%m/%d %H:%M:%S",
        "%Y.%m.%d %H:%M",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y年%m月%d日 %H:%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H.%M",
        "%d.%m.%Y, %H:%M Uhr",
        "%d/%m/%Y %H:%M",
        "%d-%m-%Y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%m/%d/%y %H:%M",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%B %d, %Y at %I:%M\u202f%p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d. März %Y %H:%M",
    ],
)
def test_spellings_of_a_time(write, form):
    path = write(table("Time (UTC)", spelt(form), intervals("2024-03-11", 80)))
    assert_ramp(values(path), "2024-03-11", 80)


@pytest.mark.parametrize(
    "stamp",
    [
        lambda time: int(time.timestamp()),
        lambda time: int(time.timestamp()) * 1000,
        lambda time: int(time.timestamp()) * 10**9,
        lambda time: f"{time.timestamp() / 86_400 + 25_569:.5f}",
        lambda time: f"{time:%F %R}".removesuffix(" 00:00"),
        lambda time: f"{time - HOUR / 1_200_000:%F %T.%f}",
    ],
    ids=["seconds", "milliseconds", "nanoseconds", "spreadsheet", "bare midnight", "drift"],
)
def test_times_as_programs_leave_them(write, stamp):
    assert_ramp(
        values(write(table("Time (UTC)", stamp, intervals("2024-03-11", 30)))), "2024-03-11", 30
    )


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Date;Time (UTC)", "%d.%m.%Y;%H:%M"),
        ("date;hour (UTC)", "%Y%m%d;%H"),
        ("Year;Month;Day;Hour UTC", "%Y;%m;%d;%H"),
    ],
)
def test_times_in_several_columns(write, header, form):
    assert_ramp(
        values(write(table(header, spelt(form), intervals("2024-03-11", 30)))), "2024-03-11", 30
    )


@pytest.mark.parametrize(
    ("header", "zone"),
    [
        ("Date/Time (UTC+2)", "Etc/GMT-2"),
        ("Time (GMT -05:00)", "Etc/GMT+5"),
        ("Time (Europe/Berlin)", "Europe/Berlin"),
        ("Zeit (MEZ/MESZ)", "Europe/Berlin"),
        ("time_ept", "America/New_York"),
        ("Time (JST)", "Asia/Tokyo"),
        ("Time zone: Asia/Tokyo\ntime", "Asia/Tokyo"),
    ],
)
def test_zones_in_the_header(write, header, zone):
    path = write(table(header, spelt("%F %R"), intervals("2024-07-15", 5, 60, zone)))
    assert_ramp(values(path), "2024-07-15", 5)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%F %R"),
        ("Time (CET)", "%F %R"),
        ("time_utc_plus_1", "%F %R"),
        ("time", "%F %R IST"),
        ("time", "%F %R CST"),
    ],
)
def test_an_unknown_or_doubtful_clock_is_refused(write, header, form):
    path = write(table(header, spelt(form), intervals("2024-07-15", 5, 60, "Asia/Shanghai")))
    message = refusal(path)
    assert "line 2" in message
    assert "timezone=" in message
    assert_ramp(values(path, timezone="asia/shanghai"), "2024-07-15", 5)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [60, 30, 5])
@pytest.mark.parametrize(("zone", "start"), CHANGES)
def test_local_time_through_a_change(write, zone, start, minutes, newest_first):
    rows = list(intervals(start, 60, minutes, zone))[:: -1 if newest_first else 1]
    assert_ramp(values(write(table("time", spelt("%F %R"), rows)), timezone=zone), start, 60)


@pytest.mark.parametrize("style", ["clock", "start plus length", "counted"])
@pytest.mark.parametrize(("zone", "start"), CHANGES)
def test_hour_ending_through_a_change(write, zone, start, style):
    def stamp(begin, end):
        midnight = begin.replace(hour=0, fold=0)
        return {
            "clock": f"{end:%F;%R}",
            "start plus length": f"{begin:%F};{begin.hour + 1}",
            "counted": f"{begin:%F};{round((begin.timestamp() - midnight.timestamp()) / 3600) + 1}",
        }[style]

    rows = [f"{stamp(begin, end)};{value}" for begin, end, value in intervals(start, 72, 60, zone)]
    assert_ramp(values(write([f"Date;Hour Ending;{PRICE}", *rows]), timezone=zone), start, 72)


def test_quarter_hours_that_are_stamped_at_their_end(write):
    rows = [f"{end:%FT%RZ};{value}" for _, end, value in intervals("2024-01-15", 5, 15)]
    assert_ramp(values(write([f"interval_end;{PRICE}", *rows])), "2024-01-15", 5)
    assert_ramp(values(write([f"time;{PRICE}", *rows]), stamp="ending"), "2024-01-15", 5)


def test_a_stamp_of_24_00_is_not_taken_for_a_beginning(write):
    path = write([f"time (UTC);{PRICE}", "2024-01-15 23:00;1", "2024-01-15 24:00;2"])
    assert "line 3: the stamps may mark the end" in refusal(path)
    assert_hours(values(path, stamp="ending"), "2024-01-15T22:00", [1, 2])


def test_a_value_at_a_skipped_time_is_refused(write):
    path = write(table("time", spelt("%F %R"), intervals("2024-03-31", 5)))
    assert "line 4: the clocks skipped" in refusal(path, timezone="Europe/Berlin")
    assert_ramp(values(path, timezone="+01:00"), "2024-03-30T23:00", 5)


def test_shuffled_rows_need_offsets_in_the_repeated_hour(write):
    rows = list(intervals("2024-10-26", 60, 60, "Europe/Berlin"))
    random.Random(0).shuffle(rows)
    assert_ramp(values(write(table("time", datetime.isoformat, rows))), "2024-10-26", 60)
    assert "out of order" in refusal(
        write(table("time", spelt("%F %R"), rows)), timezone="Europe/Berlin"
    )


def test_a_repeated_hour_that_is_there_once_leaves_a_reported_gap(write):
    rows = [row for row in intervals("2024-10-26T23:00", 4, 60, "Europe/Berlin") if not row[0].fold]
    trace = load_trace(
        write(table("time", spelt("%F %R"), rows)), "price", timezone="Europe/Berlin"
    )
    assert_hours(trace.values, "2024-10-26T23:00", [10, 11, float("nan"), 13])
    assert "first pass" in trace.notes[0]


@pytest.mark.parametrize("hours", [5, 72])
def test_day_and_month_are_not_guessed(write, hours):
    path = write(table("time (UTC)", spelt("%d/%m/%Y %R"), intervals("2024-02-01", hours)))
    message = refusal(path)
    assert "line 2" in message
    assert 'date_order="dmy"' in message
    assert_ramp(values(path, date_order="dmy"), "2024-02-01", hours)


def test_one_mistyped_date_does_not_swap_day_and_month(write):
    lines = table("time (UTC)", spelt("%d/%m/%Y %R"), intervals("2024-02-01", 72))
    lines[30] = lines[30].replace("02/02", "02/20")
    assert "line 31" in refusal(write(lines))


def test_dates_that_a_spreadsheet_half_swapped_are_refused(write):
    def stamp(time):
        return time.strftime("%Y-%d-%m %R" if time.day <= 12 else "%d/%m/%Y %R")

    assert "swapped" in refusal(write(table("time (UTC)", stamp, intervals("2024-03-10", 120))))


@pytest.mark.parametrize(
    "stamp",
    ["2024-02-30 02:00", "2024-01-15 25:00", "2O24-01-15 02:00", "oops", "", "0224-01-15 02:00"],
)
def test_a_garbled_time_is_refused_by_its_line(write, stamp):
    lines = table("time (UTC)", spelt("%F %R"), intervals("2024-01-15", 9))
    lines[3] = f"{stamp};5"
    assert "line 4" in refusal(write(lines))


def test_seconds_since_a_start(write):
    path = write(["Timestamp,Model", "5,a", "3599,a", "3601.5,b", "3777,a", "3900,a"])
    assert "elapsed=" in refusal(path, "demand", start="2024-01-15")
    demand = values(path, "demand", start=utc("2024-01-15"), elapsed="seconds")
    assert_hours(demand, "2024-01-15", [2, 3])
