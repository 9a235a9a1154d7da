import csv
import subprocess
import sys

import numpy as np
import pytest

from glb_gym.data import conversions
from glb_gym.data.conversions import (
    carbon_from_mix,
    cooling_tower_water,
    relative_humidity,
    water_from_mix,
    wet_bulb,
)
from glb_gym.errors import InputError


def stull(celsius, percent):
    """Stull's 2011 fit, which he gives as good to about a degree."""
    return (
        celsius * np.arctan(0.151977 * np.sqrt(percent + 8.313659))
        + np.arctan(celsius + percent)
        - np.arctan(percent - 1.676331)
        + 0.00391838 * percent**1.5 * np.arctan(0.023101 * percent)
        - 4.686035
    )


def test_wet_bulb_agrees_with_an_independent_fit():
    celsius, percent = np.meshgrid(np.arange(5.0, 40, 5), np.arange(30.0, 100, 10))
    np.testing.assert_allclose(wet_bulb(celsius, percent), stull(celsius, percent), atol=1)


def test_wet_bulb_at_the_extremes_of_humidity():
    saturated, dry, unknown = wet_bulb([25, 20, np.nan], [100, 0, 50])
    assert saturated == pytest.approx(25, abs=0.01)
    assert dry == pytest.approx(5.8, abs=0.1)
    assert np.isnan(unknown)


def test_thin_air_lowers_the_wet_bulb():
    assert wet_bulb(30, 20, pressure=80_000) < wet_bulb(30, 20) - 0.5


@pytest.mark.slow
def test_the_compiled_library_gives_the_plain_one_s_values(monkeypatch):
    celsius, percent = np.linspace(-30, 45, 40), np.linspace(0, 100, 40)
    plain = wet_bulb(celsius, percent)
    monkeypatch.setattr(conversions, "_COMPILE_FROM", 1)
    np.testing.assert_allclose(wet_bulb(celsius, percent), plain, atol=1e-3)


@pytest.mark.slow
def test_the_user_s_psychrolib_is_left_alone():
    program = """
import sys
from glb_gym.data.conversions import wet_bulb
assert abs(wet_bulb(20, 50) - 13.78) < 0.01 and "numba" not in sys.modules
import psychrolib
assert psychrolib.PSYCHROLIB_UNITS is None
psychrolib.SetUnitSystem(psychrolib.IP)
assert abs(wet_bulb(20, 50) - 13.78) < 0.01 and psychrolib.PSYCHROLIB_UNITS is psychrolib.IP
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(("celsius", "percent"), [(290, 50), (20, 150), (20, -1)])
def test_impossible_weather_is_refused(celsius, percent):
    with pytest.raises(InputError, match="is outside"):
        wet_bulb(celsius, percent)


def test_humidity_from_the_dew_point_follows_the_steam_tables():
    # Water's vapour pressure is 1.228 kPa at 10 °C and 2.339 kPa at 20 °C.
    np.testing.assert_allclose(relative_humidity(20, [10, 20, 20.5]), [52.5, 100, 100], atol=0.05)


def test_the_paper_s_tower_by_hand():
    # At 68 °F: 6/5 × (18.86592 − 46.24 + 41.48 − 10.4)
    np.testing.assert_allclose(cooling_tower_water([20, -20, np.nan]), [4.447104, 0.05, np.nan])


@pytest.mark.parametrize("curve", ["fixed-approach", "fixed-cold-water"])
def test_the_later_towers_match_their_authors_data(shared_data, curve):
    path = shared_data / "exports/water/gupta2024_water_dataset_Austin_2019.csv"
    rows = list(csv.DictReader(path.read_text().splitlines()))
    celsius = [(float(row["WETBULBTEMPERATUREF"]) - 32) / 1.8 for row in rows]
    published = [float(row["ONSITEWUE" + curve.replace("-", "").upper()]) for row in rows]
    np.testing.assert_allclose(cooling_tower_water(celsius, curve), published, atol=1e-9)


def test_a_mix_by_hand():
    mix = {"coal": [30, 0, np.nan], "hydro": [10, 0, 1], "solar": [-2, 0, 1]}
    np.testing.assert_allclose(carbon_from_mix(mix), [0.7295, np.nan, np.nan])
    assert water_from_mix(mix)[0] == pytest.approx(1.275)
    assert water_from_mix(mix, hydro_water=True)[0] == pytest.approx(18.275)


def test_unknown_names_are_refused():
    with pytest.raises(InputError, match="Did you mean 'coal'"):
        carbon_from_mix({"cole": [1]})
    with pytest.raises(InputError, match="fixed-approach"):
        cooling_tower_water(20, "dry")
