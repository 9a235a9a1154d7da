import csv
import json
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from glb_gym import load_scenario
from glb_gym.data import world as dataset
from glb_gym.data import world_files
from glb_gym.data.conversions import wet_bulb


@pytest.fixture(scope="module")
def splits(world):
    return {split: load_scenario("world", split=split) for split in ("train", "validation", "test")}


def cell(scenario, signal, zone, *time):
    step = (datetime(*time, tzinfo=UTC) - scenario.start) // timedelta(hours=1)
    return getattr(scenario, signal)[step, scenario.sites.index(zone)]


def published(pattern):
    (path,) = dataset.RELEASE.folder.glob(f"data/**/{pattern}")
    with path.open(encoding="utf-8") as file:
        return json.load(file) if path.suffix == ".json" else list(csv.reader(file))[1:]


def test_splits_are_their_calendar_hours(splits):
    spans = [(f"{each.start:%Y-%m-%d %H}", each.steps) for each in splits.values()]
    assert spans == [("2021-01-01 00", 13104), ("2022-07-01 00", 4416), ("2023-01-01 00", 8760)]
    assert load_scenario("world") == splits["test"]
    assert splits["test"].name == "world test, synthetic demand"
    assert (splits["test"].pue == 1.1).all()


def test_prices_and_carbon_are_the_files_unclipped(splits):
    texas = splits["train"].sites.index("US-TEX-ERCO")
    prices = [float(row[2]) for row in published("US-TEX-ERCO_electricity_prices_2021.csv")]
    carbon = [float(row[4]) / 1000 for row in published("US-TEX-ERCO_2021_hourly.csv")]
    np.testing.assert_allclose(splits["train"].price[:8760, texas], prices, atol=1e-9)
    np.testing.assert_allclose(splits["train"].carbon[:8760, texas], carbon)
    assert max(prices) > 8000


@pytest.mark.parametrize(
    ("zone", "clock", "peak", "trough"),
    [
        ("US-CAL-CISO", "America/Los_Angeles", [19], range(10, 15)),  # Solar power at noon
        ("US-TEX-ERCO", "America/Chicago", range(17, 21), range(1, 6)),
        ("US-MIDA-PJM", "America/New_York", [18], range(1, 6)),
        ("CA-ON", "America/Toronto", range(17, 21), range(1, 6)),
        ("BR-SP", "America/Sao_Paulo", range(17, 22), range(9)),
        ("DE-LU", "Europe/Berlin", range(17, 21), range(11, 16)),
        ("IN-WE", "Asia/Kolkata", range(17, 21), range(11, 16)),
        ("SG", "Asia/Singapore", range(16, 21), range(1, 6)),
        ("JP-TK", "Asia/Tokyo", range(17, 21), range(11, 16)),
        ("KR", "Asia/Seoul", range(17, 21), range(1, 6)),
    ],
)
def test_prices_peak_in_the_evening_and_dip_at_night_or_noon(splits, zone, clock, peak, trough):
    year = splits["test"]
    hour = np.array([year.time(t).astimezone(ZoneInfo(clock)).hour for t in range(year.steps)])
    means = np.bincount(hour, year.price[:, year.sites.index(zone)]) / np.bincount(hour)
    assert means.argmax() in peak
    assert means.argmin() in trough


@pytest.mark.parametrize(("zone", "unpublished"), [("US-CAL-CISO", 8), ("US-MIDA-PJM", 5)])
def test_late_prices_move_to_the_wall_time_that_their_files_print(splits, zone, unpublished):
    by_wall_time = {}
    for year in (2021, 2022, 2023):
        for _, local, price in published(f"{zone}_electricity_prices_{year}.csv"):
            by_wall_time.setdefault(local[:13], float(price))  # The first of a doubled hour.
    ours = np.concatenate([one.price[:, one.sites.index(zone)] for one in splits.values()])
    hours = [f"{datetime(2021, 1, 1) + timedelta(hours=t):%Y-%m-%d %H}" for t in range(len(ours))]
    held = [hour for hour in hours if hour not in by_wall_time]
    assert held == ["2021-03-14 02", "2022-03-13 02", "2023-03-12 02", *hours[-unpublished:]]
    expected = []
    for hour in hours:
        expected.append(by_wall_time[hour] if hour in by_wall_time else expected[-1])
    np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_ontarios_prices_are_on_standard_time_all_year(splits):
    by_wall_time = {row[1][:13]: row[2] for row in published("CA-ON_electricity_prices_2023.csv")}
    for day in [(1, 20), (3, 13), (7, 20), (11, 4), (11, 6)]:
        for hour in range(19):
            ours = cell(splits["test"], "price", "CA-ON", 2023, *day, hour + 5)
            theirs = by_wall_time[f"{datetime(2023, *day, hour):%Y-%m-%d %H}"]
            assert ours == pytest.approx(float(theirs))


def test_indias_hour_is_the_mean_of_its_two_halves(splits):
    rows = published("IN-WE_electricity_prices_2021.csv")
    first, second = (float(row[2]) for row in rows[:2])
    assert cell(splits["train"], "price", "IN-WE", 2021, 1, 1, 0) == pytest.approx(first)
    assert cell(splits["train"], "price", "IN-WE", 2021, 1, 1, 1) == pytest.approx(
        (first + second) / 2
    )


@pytest.mark.parametrize(
    ("split", "zone", "local", "utc"),
    [
        ("test", "JP-TK", "2023-08-01T14:00", (2023, 8, 1, 5)),
        ("test", "US-TEX-ERCO", "2023-01-15T12:00", (2023, 1, 15, 17)),  # UTC−5 even in winter
        ("test", "IN-WE", "2023-05-01T12:00", (2023, 5, 1, 6)),
        ("test", "US-CAL-CISO", "2022-12-31T20:00", (2023, 1, 1, 3)),
        ("test", "SG", "2023-12-31T23:00", (2023, 12, 31, 23)),  # After the last reading
        ("train", "US-CAL-CISO", "2021-01-01T00:00", (2021, 1, 1, 0)),  # Before the first
    ],
)
def test_water_follows_the_weather_at_that_hour(splits, split, zone, local, utc):
    hourly = published(f"weather/{zone}/{local[:4]}.json")["hourly"]
    row = hourly["time"].index(local)
    t = wet_bulb(hourly["temperature_2m"][row], hourly["relative_humidity_2m"][row]) * 1.8 + 32
    expected = 6 / 5 * (6e-5 * t**3 - 0.01 * t**2 + 0.61 * t - 10.4)
    assert cell(splits[split], "water", zone, *utc) == pytest.approx(expected, abs=1e-3)


def test_offsite_water_counts_nuclear_and_fossil_but_not_hydro():
    # All hydro; half nuclear and half gas; all coal; half wind and a quarter each of gas and coal.
    carbon = np.array([0, 0.22, 0.968, 0.352])
    low_carbon, renewable = np.array([1, 0.5, 0, 0.5]), np.array([1, 0, 0, 0.5])
    water = world_files.offsite_water(carbon, low_carbon, renewable)
    np.testing.assert_allclose(water, [0, 1.7, 1.7, 0.7])


@pytest.mark.parametrize(
    ("zone", "clock"),
    [("US-CAL-CISO", "America/Los_Angeles"), ("DE-LU", "Europe/Berlin"), ("KR", "Asia/Seoul")],
)
def test_demand_follows_the_local_day_and_week(splits, zone, clock):
    year = splits["test"]
    demand = year.demand[:, year.sites.index(zone)]
    local = [year.time(step).astimezone(ZoneInfo(clock)) for step in range(year.steps)]
    hour, day = np.array([(time.hour, time.weekday()) for time in local]).T
    assert np.bincount(hour, demand).argmax() == 15
    assert demand[day < 5].mean() - demand[day >= 5].mean() == pytest.approx(0.1, abs=0.02)


def test_demand_is_65_percent_seeded_and_never_repeats(splits):
    for scenario in splits.values():
        assert scenario.demand.mean() == pytest.approx(0.65, abs=0.01)
        assert scenario.demand.max() <= 1
    # A week-on-week change has no cycle left in it.
    changes = [(each.demand[168:4000] - each.demand[:3832]).ravel() for each in splits.values()]
    assert np.abs(np.corrcoef(changes) - np.eye(3)).max() < 0.1
    other = load_scenario("world", seed=1)
    assert not np.array_equal(other.demand, splits["test"].demand)
    assert np.array_equal(other.price, splits["test"].price)


def test_partial_flexibility_keeps_to_regions_and_bridges(world):
    partial = load_scenario("world", split="validation", flexibility="partial")
    germany = partial.allowed[:, partial.gateways.index("DE-LU")]
    assert np.array(partial.sites)[germany].tolist() == ["US-MIDA-PJM", "CA-ON", "DE-LU"]
    assert partial.name == "world validation, synthetic demand, partial"


class TestStoredTables:
    @pytest.fixture
    def builds(self, world, tmp_path, monkeypatch):
        """Work on a copy of the stored tables, and count how often they are made again."""
        tables, calls = dataset.hourly_tables(), []
        (tmp_path / "world").mkdir()
        shutil.copy(dataset.RELEASE.folder / "hourly.npz", tmp_path / "world")
        (tmp_path / "world" / "data").symlink_to(dataset.RELEASE.folder / "data")
        monkeypatch.setenv("GLB_GYM_DATA", str(tmp_path))
        monkeypatch.setattr(world_files, "read_sites", lambda *_: calls.append(1) or tables)
        return calls

    def test_current_tables_are_reused(self, builds, world):
        assert load_scenario("world", split="validation") == world
        assert not builds

    @pytest.mark.parametrize(
        "damage",
        [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:9000] + b"x" * 8 + b[9008:]],
        ids=["empty", "cut", "changed"],
    )
    def test_damaged_tables_are_made_again_once(self, builds, world, damage):
        path = dataset.RELEASE.folder / "hourly.npz"
        path.write_bytes(damage(path.read_bytes()))
        assert [load_scenario("world", split="validation") for _ in range(2)] == [world, world]
        assert len(builds) == 1

    def test_tables_of_other_code_are_made_again(self, builds, monkeypatch, tmp_path):
        code = shutil.copytree(Path(dataset.__file__).parent, tmp_path / "code")
        monkeypatch.setattr(dataset, "__file__", str(code / "world.py"))
        load_scenario("world")
        assert not builds
        with (code / "conversions.py").open("a") as source:
            source.write("# edited\n")
        load_scenario("world")
        assert len(builds) == 1

    def test_a_cache_that_cannot_be_written_still_loads(self, builds, world):
        path = dataset.RELEASE.folder / "hourly.npz"
        path.unlink()
        path.mkdir()  # Unlike permissions, this stops root too.
        with pytest.warns(UserWarning, match="GLB_GYM_DATA"):
            assert load_scenario("world", split="validation") == world
        assert sorted(each.name for each in path.parent.iterdir()) == ["data", "hourly.npz"]
