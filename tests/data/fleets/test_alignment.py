import re

import pandas as pd
import pytest
from fleet_files import write_fleet, write_trace

from glb_gym import load_scenario
from glb_gym.errors import InputError


def write_days(folder, first, days):
    """Write a trace in which each hour of 1 March holds 3.01, and so on."""
    hours = pd.date_range(first, periods=24 * days, freq="h", tz="UTC", name="time")
    table = pd.DataFrame({"price (USD/MWh)": hours.month + hours.day / 100}, hours)
    table.to_csv(folder / "days.csv")


def daily(folder, period, setting):
    price = {"price": f'{{ file = "days.csv", {setting} }}'}
    return load_scenario(write_fleet(folder, period, price)).price[::24, 0].round(2).tolist()


@pytest.mark.parametrize(
    ("first", "setting", "expected"),
    [
        # 28 February 2024 was a Wednesday, as were 1 March 2023 and 26 February 2025.
        ("2023-02-01", 'align = "weekday"', [3.01, 3.02, 3.03]),
        ("2023-02-01", "align = true", [3.01, 3.02, 3.03]),
        ("2025-02-01", 'align = "weekday"', [2.26, 2.27, 2.28]),
        ("2023-02-01", 'align = "date"', [2.28, 2.28, 3.01]),
        ("2020-02-01", 'align = "date"', [2.28, 2.29, 3.01]),
        ("2024-02-01", 'align = "weekday"', [2.28, 2.29, 3.01]),
        ("2023-10-01", 'align = "start"', [10.04, 10.05, 10.06]),
    ],
)
def test_a_trace_is_moved_onto_the_period(tmp_path, first, setting, expected):
    write_days(tmp_path, first, 40)
    assert daily(tmp_path, "start = 2024-02-28\nend = 2024-03-02", setting) == expected


def test_a_leap_day_is_dropped_in_a_year_that_has_none(tmp_path):
    write_days(tmp_path, "2024-02-27", 5)
    assert daily(tmp_path, "start = 2023-02-27", 'align = "date"') == [2.27, 2.28, 3.01, 3.02]


@pytest.mark.parametrize(
    ("first", "days", "mend", "value"),
    [
        # The other file covers Friday 1 March 2024.
        ("2022-02-15", 30, 'align = "weekday"', 3.04),
        ("2022-08-01", 30, 'align = "start"', 8.05),
        ("2022-08-01", 2, "shift_hours = 13872", 8.01),
    ],
)
def test_following_the_message_mends_files_that_do_not_overlap(tmp_path, first, days, mend, value):
    write_days(tmp_path, first, days)
    others = {
        "carbon": write_trace(tmp_path / "c.csv", "carbon (g/kWh)", [300] * 24),
        "capacity": write_trace(tmp_path / "m.csv", "capacity (MW)", [2] * 24),
    }
    with pytest.raises(InputError, match=rf"sites\.A\.price: .*put {re.escape(mend)} beside"):
        load_scenario(write_fleet(tmp_path, "", others | {"price": '"days.csv"'}))
    price = {"price": f'{{ file = "days.csv", {mend} }}'}
    scenario = load_scenario(write_fleet(tmp_path, "", others | price))
    assert scenario.price[:, 0].tolist() == pytest.approx([value] * 24)
    assert "Moved by" in " ".join(scenario.sources["days.csv"])


def test_aligning_needs_a_period(tmp_path):
    write_days(tmp_path, "2023-02-01", 2)
    with pytest.raises(InputError, match="Set start at the top"):
        daily(tmp_path, "", "align = true")
