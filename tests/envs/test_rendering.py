import gymnasium as gym
import numpy as np
import pytest
from fleets import two_sites

NEAREST = np.array([1, -1, -1, 1], np.float32)


def frames(scenario, mode):
    env = gym.make("EquityGLB-v0", scenario=scenario, render_mode=mode)
    env.reset()
    before = env.render()
    env.step(NEAREST)
    return before, env.render()


def test_text_shows_each_sites_load_and_footprints():
    title, _, north, south = frames(two_sites(), "ansi")[1].splitlines()
    assert title == "scenario: step 1 of 2, operating cost $26"
    assert north.split() == ["North", "#####.....", "0.50", "0.40", "0.5"]
    assert south.split() == ["South", "#######...", "0.70", "0.14", "2.8"]


def test_the_picture_marks_the_worst_site_of_each_footprint():
    before, after = frames(two_sites(), "rgb_array")
    assert (after.dtype, after.shape[2], after.shape) == (np.uint8, 3, before.shape)
    red = (after[..., 0] > 150) & (after[..., 2] < 80)
    load, carbon, water = np.array_split(red, 3, axis=1)
    assert not load.any()
    assert np.nonzero(carbon)[0].mean() < len(red) / 2 < np.nonzero(water)[0].mean()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["ansi", "rgb_array"])
def test_an_empty_fleet_with_odd_names_is_drawn(mode):
    scenario = two_sites(
        capacity=0, demand=np.zeros((2, 2)), sites=["$\\frac$", "two\nlines"], name="$1"
    )
    before, after = frames(scenario, mode)
    assert np.any(before != after)
