import json

import numpy as np
import pytest

from glb_gym import Scenario, load_scenario
from glb_gym.data.provenance import fingerprint, overlaps

YEAR = load_scenario("synthetic", hours=8760)


def seen(trained, scored):
    return overlaps(json.loads(json.dumps(fingerprint(trained))), scored)


@pytest.mark.parametrize(
    ("start", "hours", "expected"),
    [(0, 1001, True), (0, 1000, False), (2001, 6, True), (4999, 50, True), (5000, 3000, False)],
)
def test_one_shared_hour_is_an_overlap_and_the_next_hour_is_none(start, hours, expected):
    assert seen(YEAR.window(1000, 4000), YEAR.window(start, hours)) is expected


def test_the_default_year_holds_the_default_scenario_and_no_other_seed():
    assert seen(YEAR, load_scenario("synthetic"))
    assert not seen(YEAR, load_scenario("synthetic", seed=1))


def test_hours_are_recognised_under_other_names_weights_prices_and_steps():
    day = YEAR.window(500, 24)
    assert seen(
        YEAR, day.replace(name="mine", start=None, mu_water=0, pue=1.2, price=day.price * 2)
    )
    assert seen(YEAR, day.replace(carbon=0.3))
    assert seen(YEAR, day.subdivide(15))
    assert seen(day.subdivide(15), YEAR)


def test_worlds_splits_share_no_hour_whatever_the_demand(world):
    assert seen(world, load_scenario("world(split=validation, seed=3)").window(700, 24))
    assert not seen(load_scenario("world(split=train)"), world)
    assert not seen(world, load_scenario("world(split=test)"))


def test_a_tariff_constants_and_coarse_numbers_that_recur_are_no_overlap():
    hours = np.arange(8760)[:, None]
    walk = np.random.default_rng(0).normal(0, 15, hours.shape) + 50 * np.sin(hours / 9)
    site = Scenario(
        price=40 + 30 * (hours % 24 > 12),
        carbon=(300 + walk).round() / 1000,
        water=2,
        demand=np.full(hours.shape, 0.5),
    )
    assert not seen(site.window(0, 6000), site.window(6000, 2760))
    assert seen(site.window(0, 6000), site.window(3000, 24))
