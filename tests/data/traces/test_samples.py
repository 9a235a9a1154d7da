"""The publishers' own files, against the answers that are listed with them."""

import csv
import re
import tarfile

import numpy as np
import pytest
from trace_files import assert_hours, refusal, utc, values

from glb_gym.data.traces import TraceWarning, load_trace, read_trace

ANSWER = re.compile(r"(?:(\S+) )?(\d{4}-\d\d-\d\dT\d\d:\d\d)Z[^>]*-> (missing|-?[\d.]+)")
KIND_OF_FOLDER = {
    "carbon": "carbon",
    "fuelmix": "carbon",
    "price": "price",
    "weather": "wet_bulb",
    "workload": "demand",
}
WITHOUT_UTC_ANSWERS = {
    "gupta2024_water_dataset_Austin_2019.csv",
    "DERIVED_servegen_hourly_requests.csv",
}


@pytest.fixture(scope="module")
def exports(shared_data):
    return shared_data / "exports"


@pytest.fixture(scope="module")
def answers(exports):
    rows = csv.DictReader((exports / "SOURCES.tsv").read_text("utf-8").splitlines(), delimiter="\t")
    return {exports / row["file"]: row["right_answers"].split(" | ") for row in rows}


def printed(text):
    """Accept whatever rounds to a printed number."""
    return pytest.approx(float(text), abs=0.501 * 10 ** -len(text.partition(".")[2]))


def test_every_listed_answer_needs_only_kind_and_select(answers):
    checked = {}
    for path, listed in answers.items():
        select = None
        for found in filter(None, map(ANSWER.match, listed)):
            select, hour, answer = found[1] or select, found[2], found[3]
            kind = KIND_OF_FOLDER[path.parent.name]
            # The listed answers count eight fuels only.
            value = values(path, kind, select, fuels={"GEO": "ignore", "SNB": "ignore"})[utc(hour)]
            assert np.isnan(value) if answer == "missing" else value == printed(answer), found[0]
            checked[path.name] = checked.get(path.name, 0) + 1
    assert {path.name for path in answers} - set(checked) == WITHOUT_UTC_ANSWERS
    assert sum(checked.values()) == sum(
        "->" in answer
        for path, listed in answers.items()
        for answer in listed
        if path.name in checked
    )


def test_geothermal_and_solar_with_batteries_count(exports):
    path = exports / "fuelmix/eia930_api_long_CAL_2026.csv"
    factors = {"COL": 968, "NG": 440, "NUC": 15, "OIL": 890, "OTH": 450, "SUN": 20, "WAT": 14}
    factors |= {"WND": 23, "GEO": 38, "SNB": 20}
    rows = csv.DictReader(path.read_text().splitlines())
    made = {
        row["fueltype"]: max(float(row["value"]), 0)
        for row in rows
        if row["period"] == "2026-08-09T00" and row["fueltype"] in factors
    }
    expected = sum(factors[fuel] * made[fuel] for fuel in factors) / sum(made.values()) / 1000
    assert values(path, "carbon")[utc("2026-08-08T23:00")] == pytest.approx(expected)


def test_life_cycle_answers(answers):
    listed = [(path, each) for path in answers for each in answers[path] if "life-cycle" in each]
    assert len(listed) == 6
    for path, answer in listed:
        value = values(path, "carbon", life_cycle=True)[utc(answer[:16])]
        assert value == printed(re.search(r"([\d.]+) life-cycle", answer)[1])


def test_the_water_dataset_once_it_has_a_clock(exports, answers):
    path = exports / "water/gupta2024_water_dataset_Austin_2019.csv"
    assert "timezone=" in refusal(path, "wet_bulb")
    series = [
        values(path, "wet_bulb", timezone="UTC"),
        values(path, "water", "OnsiteWUEFixedApproach", timezone="UTC"),
        values(path, "water", "onsitewuefixedcoldwater", timezone="UTC"),
    ]
    for answer in answers[path]:
        hour, *numbers = re.match(
            r"row (.*) -> wet bulb (\S+) C, WUE (\S+) / (\S+)", answer
        ).groups()
        assert [each[utc(hour)] for each in series] == list(map(printed, numbers))
    assert load_trace(path, "water", timezone="UTC", water_scope="off-site").column == "OFFSITEWUE"


def test_an_hour_index_once_it_has_a_start_and_a_unit(exports, answers):
    path = exports / "workload/DERIVED_servegen_hourly_requests.csv"
    assert "start=" in refusal(path, "demand", "m-large")
    assert "unit=" in refusal(path, "demand", "m-large", start="2024-01-01")
    demand = values(path, "demand", "M-Large", start="2024-01-01", unit="requests/h")
    assert demand.index[0] == utc("2024-01-01")
    for answer in answers[path]:
        hour, count = re.match(r"m-large hour (\d+) -> (\d+)", answer).groups()
        assert demand.iloc[int(hour)] == int(count)


@pytest.mark.parametrize(
    "select", ["de-lu", "DE_LU", "Deutschland/Luxemburg", "germany/luxembourg", "Germany"]
)
def test_a_zone_goes_by_its_natural_names(exports, select):
    trace = load_trace(exports / "price/smard_german_2023_spring.csv", "price", select)
    assert trace.column.startswith("Deutschland/Luxemburg")


@pytest.mark.parametrize(
    ("name", "choice"),
    [
        ("smard_german_2023_spring", "Slowenien"),
        ("caiso_oasis_PRC_LMP_DAM_2019_autumn", "NP15SLAK_5_N001"),
        ("DERIVED_ercot_dam_spp_2022_autumn", "HB_NORTH"),
    ],
)
@pytest.mark.parametrize("select", [None, "Atlantis"])
def test_several_series_are_listed_until_one_is_selected(exports, name, choice, select):
    message = refusal(exports / f"price/{name}.csv", "price", select)
    assert choice in message
    assert "select=" in message


def test_a_file_s_one_zone_can_be_confirmed_but_not_mistaken(exports):
    path = exports / "price/entsoe_old_FI_2021_spring.csv"
    assert values(path, "price", "fi").equals(values(path, "price"))
    assert "names nothing" in refusal(path, "price", "SE3")


def test_a_trace_says_how_it_was_read(exports):
    path = exports / "price/energinet_Elspotprices_DK2_2021_autumn.csv"
    trace = load_trace(path, "price", "DKK")
    assert (trace.profile, trace.column, trace.currency) == ("Energinet", "SpotPriceDKK", "DKK")
    assert (trace.unit, trace.resolution) == ("DKK/MWh", "1 hour")
    assert "HourUTC" in trace.clock
    assert load_trace(path, "price").currency == "EUR"


def test_water_says_where_it_is_used(exports):
    weather = load_trace(exports / "weather/iem_asos_JFK_2020.txt", "water", "KJFK")
    mix = load_trace(exports / "fuelmix/eia930_api_long_CAL_2026.csv", "water")
    assert (weather.water_scope, mix.water_scope) == ("on-site", "off-site")


def test_a_publisher_s_default_is_never_silent(exports, recwarn):
    path = exports / "carbon/watttime_MOERS_2019.csv"
    confirmed = read_trace(path, "carbon", unit="lb/MWh")
    assert not recwarn.list
    with pytest.warns(TraceWarning, match="lb/MWh"):
        assert read_trace(path, "carbon").equals(confirmed)


def test_the_paper_s_files_read_as_they_stand(shared_data):
    paths = list((shared_data / "paper/data").rglob("*.csv"))
    assert len(paths) == 31
    for path in paths:
        kind, scale = ("demand", 1e-6) if "workload" in path.name else (path.parent.name, 1)
        written = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
        assert_hours(values(path, kind), "2022-09-22", written * scale)


def test_india_s_years_join_without_a_gap(shared_data, tmp_path):
    with tarfile.open(shared_data / "world.tar.xz") as archive:
        members = [each for each in archive if "IN-WE" in each.name and each.isfile()]
        archive.extractall(tmp_path, members, filter="data")
    for pattern, kind, first in [
        ("*prices_*.csv", "price", "2021-01-01"),
        ("*hourly.csv", "carbon", "2021-01-01"),
        ("*.json", "water", "2020-12-31T18:00"),
    ]:
        series = values(list(tmp_path.rglob(pattern)), kind)
        assert (series.index[0], len(series), series.isna().sum()) == (utc(first), 3 * 8760, 0)


@pytest.mark.parametrize(
    ("header", "scope"),
    [("direct", "direct"), ("LCA", "life-cycle"), ("marginal", "marginal"), ("actual", None)],
)
def test_a_header_tells_the_scope_of_carbon(tmp_path, header, scope):
    path = tmp_path / "carbon.csv"
    path.write_text(f"time,{header} carbon (g/kWh)\n2024-01-01T00:00Z,300\n")
    assert load_trace(path, "carbon").carbon_scope == scope
