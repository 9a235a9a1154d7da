import shutil
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from glb_gym import Model, load_scenario
from glb_gym.errors import FormatError, InputError

SAVED = Path(__file__).with_name("fleet-v1.toml")


@pytest.fixture
def copy(tmp_path):
    shutil.copy(SAVED.with_suffix(".csv"), tmp_path)
    return tmp_path / SAVED.name


def test_the_saved_file_opens_to_its_values():
    scenario = load_scenario(SAVED)
    expected = {
        "price": [[100, 50], [-10, 50], [-10, 50], [150, 50]],
        "carbon": [[0.3, 0.1], [0.2, 0.1], [0.25, 0.1], [0.4, 0.1]],
        "water": [[1.5, 3]] * 4,
        "offsite_water": [[0, 0.5]] * 4,
        "pue": [[1.2, 1]] * 4,
        "capacity": [[2, 1], [2, 1], [0.5, 1], [2, 1]],
        "demand": [[0.2, 0.75], [0.4, 0.75], [0.6, 0.75], [0.8, 0.75]],
    }
    for key, hourly in expected.items():
        np.testing.assert_allclose(getattr(scenario, key), np.repeat(hourly, 2, 0), err_msg=key)
    assert (scenario.name, scenario.step_minutes) == ("saved, synthetic", 30)
    assert scenario.start == datetime(2024, 3, 1, tzinfo=UTC)
    assert (scenario.sites, scenario.gateways) == (("North", "São Paulo"), ("East", "West"))
    assert (scenario.allowed.tolist(), scenario.nearest) == ([[False, True], [True, True]], (1, 0))
    assert (scenario.mu_carbon, scenario.mu_water, scenario.unserved_price) == (1000, 50, 4000)
    assert (scenario.idle_power.tolist(), scenario.dynamic_power.tolist()) == ([0.1, 0], [0.9, 1])
    assert scenario.right_sizing
    assert scenario.models == (Model("small", 0.5, 0.25, 30, 50), Model("large"))
    assert scenario.carbon_impact.exponent == 2
    water = scenario.water_impact
    assert (water.weight, water.breakpoints, water.slopes) == ((1, 2), ((1,),) * 2, ((1, 3),) * 2)


def test_a_newer_file_asks_for_an_upgrade(copy):
    copy.write_bytes(SAVED.read_bytes().replace(b"version = 1", b"version = 2\nnovelty = 1"))
    with pytest.raises(FormatError, match=r"version 2.*Upgrade"):
        load_scenario(copy)


def test_a_file_cut_before_its_gateways_says_so(copy):
    content = SAVED.read_bytes()
    for length in range(0, content.index(b"wh_each"), 7):
        copy.write_bytes(content[:length])
        with pytest.raises(InputError, match="cut short"):
            load_scenario(copy)
