"""Each ordinary form of a file gives the clean file's result."""

import csv
import gzip
import io
import json
import zipfile

import pandas as pd
import pytest
from trace_files import assert_hours, hourly_table, refusal, values

from glb_gym.data.traces import load_trace

PRICES = [12.5, -3.25, 1022.27, 40, 0, 7.125]
CLEAN = "\n".join(hourly_table("Preis (€/MWh)", PRICES)) + "\n"
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def joined(*lines):
    return "\n".join(lines) + "\n"


def quoted(rows):
    csv.writer(text := io.StringIO(), quoting=csv.QUOTE_ALL).writerows(rows)
    return text.getvalue()


def zipped(text):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("prices.csv", text)
    return data.getvalue()


CELLS = [line.split(",") for line in CLEAN.splitlines()]
FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "saved again as the wrong code page": CLEAN.encode("utf-8-sig").decode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "capitals": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1022", "1.022"),
    "thousands spaces": GERMAN.replace("1022", "1\u202f022"),
    "thousands apostrophes": CLEAN.replace("1022", "1’022"),
    "thousands commas": CLEAN.replace("1022.27", '"1,022.27"'),
    "declared separator": "sep=;\n" + GERMAN,
    "typographic minus": CLEAN.replace("-3.25", "−3.25"),
    "accountants' minus": CLEAN.replace("-3.25", "(€3.25)"),
    "exponents": CLEAN.replace("12.5", "1.25E+01"),
    "quotes": quoted(CELLS),
    "whole rows in quotes": quoted([line] for line in quoted(CELLS).splitlines()),
    "columns reversed": quoted(row[::-1] for row in CELLS),
    "an index column": quoted([n - 1 if n else "", *row] for n, row in enumerate(CELLS)),
    "a remark over two lines": quoted(
        [*row, "a\nb" if n else "remark"] for n, row in enumerate(CELLS)
    ),
    "an empty column": CLEAN.replace("\n", ",\n"),
    "empty rows": joined("", HEADER, ROWS[0], "", ",", "  ", *ROWS[1:], ",,,", ""),
    "titles": joined(
        "2024 prices", "Source,Our meter", "Exported,2024-02-01 09:00", "", HEADER, *ROWS
    ),
    "a commented header": "# " + CLEAN,
    "a row of units": joined("time,Preis", ",€/MWh", *ROWS),
    "a unit above the header": joined("Unit: EUR/MWh", "time,Preis", *ROWS),
    "group names": joined("When,What", HEADER, *ROWS),
    "totals": joined(HEADER, *ROWS[:3], "Subtotal,1031.52", *ROWS[3:], "Total,1078.645", "© Us"),
    "footers": joined(HEADER, *ROWS, "6 rows exported", "", "Exported 2024-02-01 by us"),
    "a sum at the side": joined(
        HEADER + ",", ROWS[0] + ",1078.6", *(row + "," for row in ROWS[1:])
    ),
    "a second table": joined(HEADER, *ROWS, "", "Year,Mean (€/MWh)", "2023,50", "2024,60"),
    "a second table of times": joined(
        HEADER, *ROWS, "Day,Peak (€/MWh),Who", "2024-01-15,9,x", "2024-01-16,9,y"
    ),
    "two downloads joined": joined(HEADER, *ROWS[:4], HEADER, *ROWS[2:]),
    "unsorted": joined(HEADER, *ROWS[3:], *ROWS[2::-1]),
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "json": json.dumps([dict(zip(CELLS[0], row, strict=True)) for row in CELLS[1:]]),
    "json lines": joined(
        *(json.dumps(dict(zip(CELLS[0], row, strict=True))) for row in CELLS[1:]), ""
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_clean_result(write, form):
    trace = load_trace(write(FORMS[form]), "price")
    assert_hours(trace.values, "2024-01-15", PRICES)
    assert trace.currency == "EUR"


@pytest.fixture
def frame():
    times = pd.date_range("2024-01-15", periods=len(PRICES), freq="h", name="Time (UTC)")
    return pd.DataFrame({"Price (EUR/MWh)": PRICES}, times)


def test_a_workbook(tmp_path, frame):
    with pd.ExcelWriter(path := tmp_path / "prices.XLSX", engine="openpyxl") as book:
        pd.DataFrame({"About": ["synthetic"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Prices", startrow=3, startcol=2)
    assert_hours(values(path), "2024-01-15", PRICES)


@pytest.mark.parametrize("other", ["Price (EUR/MWh)", "Forecast (EUR/MWh)"])
def test_rival_sheets_need_a_choice(tmp_path, frame, other):
    with pd.ExcelWriter(path := tmp_path / "prices.xlsx") as book:
        frame.to_excel(book, sheet_name="North")
        (frame + 1).set_axis([other], axis=1).to_excel(book, sheet_name="South")
    assert "sheet" in refusal(path)
    assert_hours(values(path, sheet="north"), "2024-01-15", PRICES)


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_parquet(tmp_path, frame, zone):
    if zone:
        frame = frame.tz_localize("UTC").tz_convert(zone).rename_axis(None)
    frame.astype("float32").assign(tags=[["a"]] * len(frame)).to_parquet(
        path := tmp_path / "prices"
    )
    assert_hours(values(path), "2024-01-15", PRICES)


def test_a_table_without_a_header_needs_a_unit(write):
    assert "unit=" in refusal(write(ROWS))
    assert_hours(values(write(ROWS), unit="EUR/MWh"), "2024-01-15", PRICES)


def test_a_name_in_another_code_page_needs_its_encoding(write):
    path = write(hourly_table("Север (RUB/MWh),Юг (RUB/MWh)", ["1,2", "3,4"]), encoding="cp1251")
    assert "encoding" in refusal(path, "price", "Юг")
    assert_hours(values(path, "price", "юг", encoding="cp1251"), "2024-01-15", [2, 4])


def test_a_last_line_that_is_cut_short_is_left_out(write):
    lines = hourly_table("price (EUR/MWh),source", ["10,a", "11,a", "12,a", "1"])
    trace = load_trace(write("\n".join(lines)), "price")
    assert_hours(trace.values, "2024-01-15", [10, 11, 12])
    assert "cut short" in trace.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("<!DOCTYPE html><html>", "web page"),
        (FORMS["json"][:-30], "line 1: the JSON is damaged"),
        (FORMS["zip"][:-30], "cut short"),
        (FORMS["gzip"][:-9], "cut short"),
        (b"PAR1 and no more", "Parquet"),
        (FORMS["utf-16"][:-1], "cut short"),
        (CLEAN.replace("12.5", "12,5"), "line 2: the row has more cells"),
        (GERMAN.replace("12,5", "7;12,5"), "line 2: the row has more cells"),
        (joined(HEADER, "oops,3", *ROWS), "line 2: the row has a value"),
        (CLEAN.replace("1022.27", '"1022.27'), "line 4: a quote opens"),
        (FORMS["a remark over two lines"].replace('"40"', '"forty"'), "line 8: 'forty'"),
        (
            joined(HEADER, *ROWS, "x,1", "", "Day,Peak (€/MWh)", "2024-01-15,9").replace(
                "40", "4O"
            ),
            "line 5",
        ),
    ],
    # Archives hold the time of day, and every test process must collect the same names.
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_a_damaged_file_is_refused_with_the_cause(write, content, cause):
    assert cause in refusal(write(content))


def test_a_path_that_is_no_file(tmp_path):
    assert "cannot be opened" in refusal(tmp_path / "absent.csv")
    assert "cannot be opened" in refusal(tmp_path)


@pytest.mark.parametrize("separator", [";", "\t", "|"])
def test_a_comma_inside_each_stamp_is_not_the_separator(write, separator):
    rows = [f"Jan 15, 2024 {hour:02}:00{separator}{hour}.5" for hour in range(12)]
    path = write([f"Time (UTC){separator}Price, EUR/MWh", *rows])
    assert_hours(values(path), "2024-01-15", [hour + 0.5 for hour in range(12)])


def test_joined_downloads_may_differ_in_their_encoding(write):
    header, first, second = hourly_table("zone,EUR/MWh", ["Süd,1", "Süd,2"])
    path = write(joined(header, first).encode() + joined(second).encode("cp1252"))
    trace = load_trace(path, "price", "Süd")
    assert_hours(trace.values, "2024-01-15", [1, 2])
    assert "Line 3 is not UTF-8" in trace.notes[0]
