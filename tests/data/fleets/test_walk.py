"""The walk in docs/guides/fleet.md, on publishers' own exports."""

import re
import shlex

import pandas as pd
import pytest

from glb_gym import load_scenario
from glb_gym.cli.main import main

# The samples are of different weeks, so each is moved to early March 2024.
EXPORTS = {
    "pjm": ("price/pjm_rt_hrl_lmps_2024_spring.csv", 0),
    "weather": ("weather/openmeteo_newyork_2024_fixed_offset_degF.csv", 0),
    "eia930": ("fuelmix/eia930_gridmonitor_wide_US48_2024.csv", -12 * 168),
    "entsoe": ("price/entsoe_new_FI_2024_hourly_spring.csv", -4 * 168),
    "carbon": ("carbon/electricitymaps_2025_header_DE_2024.csv", -33 * 168),
}


@pytest.fixture
def page(root, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (root / "docs/guides/fleet.md").read_text("utf-8")
    fleet = re.findall(r"```toml\n(.*?)```", page, re.S)[0]
    (tmp_path / "exports").mkdir()
    for name, (sample, shift) in EXPORTS.items():
        (tmp_path / f"exports/{name}.csv").symlink_to(shared_data / "exports" / sample)
        path = f'"exports/{name}.csv"'
        fleet = fleet.replace(path, f"{{ file = {path}, shift_hours = {shift} }}")
    hours = pd.date_range("2024-03-01", periods=240, freq="h", tz="UTC", name="time")
    pd.DataFrame({"requests": 1_500_000}, hours).to_csv("exports/requests.csv")
    (tmp_path / "fleet.toml").write_text(fleet, "utf-8")
    return page


def run(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main(shlex.split(command)[1:])
    output = capsys.readouterr()
    assert stop.value.code == 0, output.err
    return output.out


def test_the_walk_ends_in_a_comparison(page, capsys):
    shown = re.findall(r"```text\n(.*?)```", page, re.S)[0]
    assert " ".join(shown.split()) in " ".join(run("glb-gym data check", capsys).split())
    table = run(re.findall(r"glb-gym evaluate --scenario fleet\.toml.*", page)[0], capsys)
    assert "Two sites" in table
    assert "offline" in table.lower()


def test_the_walk_gives_the_publishers_values(page):
    scenario = load_scenario("fleet.toml")

    def at(time):
        return (pd.Timestamp(time, tz="UTC") - scenario.start) // pd.Timedelta(hours=1)

    # The right answers of the samples, at their moved times.
    assert scenario.price[at("2024-03-05 10:00"), 0] == pytest.approx(12.030627)
    assert scenario.price[at("2024-03-03 01:00"), 1] == pytest.approx(42.1 * 1.08)
    assert scenario.carbon[at("2024-03-08 15:00"), 0] == pytest.approx(0.31747, abs=1e-5)
    assert scenario.demand[0].tolist() == pytest.approx([1.5, 1])


def test_the_references_impacts_and_models_load(page, root, tmp_path):
    reference = (root / "docs/reference/fleet-file.md").read_text("utf-8")
    with (tmp_path / "fleet.toml").open("a", encoding="utf-8") as file:
        file.write(re.findall(r"```toml\n(.*?)```", reference, re.S)[-1])
    scenario = load_scenario("fleet.toml")
    assert scenario.water_impact.weight == (2.5, 1)
    assert [model.name for model in scenario.models] == ["small", "large"]
