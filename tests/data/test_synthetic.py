import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glb_gym import evaluate, load_scenario, make_agent
from glb_gym.errors import InputError

# The table of sites in the paper's appendix: water, carbon, price.
APPENDIX = {
    "Texas": (5.7397, 0.4011, 64.931),
    "Virginia": (5.9755, 0.3741, 77.793),
    "Georgia": (5.9001, 0.4188, 80.566),
    "Nevada": (4.9306, 0.2980, 84.738),
    "Germany": (4.5889, 0.3295, 315.233),
    "Belgium": (4.9316, 0.4802, 247.083),
    "Netherlands": (3.0928, 0.4454, 248.258),
    "Denmark": (3.8900, 0.1391, 213.773),
    "Japan": (2.4989, 0.3280, 129.269),
    "Singapore": (5.8652, 0.5260, 155.462),
}
UTC_OFFSETS = np.array([-6, -5, -5, -8, 1, 1, 1, 1, 9, 8])
SIGNALS = ("price", "carbon", "water", "demand")


@pytest.fixture(scope="module")
def decade():
    return load_scenario("synthetic", hours=87_600)


def by_hour(values):
    return values.reshape(-1, 24, values.shape[1]).mean(axis=0)


def test_the_default_is_432_hours_of_the_papers_ten_sites():
    scenario = load_scenario()
    assert (scenario.name, scenario.hours, scenario.sites) == ("synthetic", 432, tuple(APPENDIX))
    assert scenario == load_scenario("synthetic", hours=432, sites=10, seed=0)
    assert scenario != load_scenario(seed=1)


def test_the_means_are_the_appendixs(decade):
    means = np.column_stack([getattr(decade, key).mean(0) for key in ("water", "carbon", "price")])
    np.testing.assert_allclose(means, list(APPENDIX.values()), rtol=0.03)


@pytest.mark.parametrize(("signal", "peak"), [("water", 15), ("carbon", 1), ("demand", 15)])
def test_daily_cycles_follow_local_time(decade, signal, peak):
    local_peak = (by_hour(getattr(decade, signal)).argmax(axis=0) + UTC_OFFSETS) % 24
    assert np.abs(local_peak - peak).max() <= 1


def test_prices_are_dearer_in_the_local_late_afternoon_than_at_night(decade):
    day, sites = by_hour(decade.price), np.arange(10)
    assert (day[(17 - UTC_OFFSETS) % 24, sites] > 1.3 * day[(3 - UTC_OFFSETS) % 24, sites]).all()


def test_regimes_last_for_days_and_europe_shares_them(decade):
    daily = decade.price.reshape(-1, 24, 10).mean(axis=1)
    germany, denmark, japan = daily[:, 4], daily[:, 7], daily[:, 8]
    assert np.corrcoef(germany[1:], germany[:-1])[0, 1] > 0.5
    assert np.corrcoef(germany, denmark)[0, 1] > 0.7
    assert abs(np.corrcoef(germany, japan)[0, 1]) < 0.1


def test_prices_spike_now_and_then(decade):
    jumps = np.diff(decade.price[:, 4:], axis=0) / decade.price[:, 4:].mean(axis=0)
    assert 0.001 < (jumps > 1.5).mean() < 0.01


def test_demand_is_as_high_and_as_bursty_as_the_papers(decade, paper):
    ours, theirs = decade.demand.mean(axis=1), paper.demand.mean(axis=1)
    assert ours.mean() == pytest.approx(theirs.mean(), abs=0.01)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.15)
    lag = [np.corrcoef(demand[1:], demand[:-1])[0, 1] for demand in (ours, theirs)]
    assert lag[0] == pytest.approx(lag[1], abs=0.1)


@settings(max_examples=40)
@given(st.integers(1, 600), st.integers(1, 40), st.integers(0, 2**70))
def test_a_longer_trace_begins_with_the_shorter_one(hours, sites, seed):
    options = {"sites": sites, "seed": seed, "flexibility": "partial"}
    short, long = (load_scenario(hours=length, **options) for length in (hours, 700))
    for signal in SIGNALS:
        np.testing.assert_array_equal(getattr(short, signal), getattr(long, signal)[:hours])


def test_hundreds_of_sites_differ_and_each_can_serve_its_own_gateway():
    scenario = load_scenario(sites=300, hours=200, flexibility="partial")
    assert scenario.sites[10:12] == ("Texas 2", "Virginia 2")
    assert len(np.unique(scenario.carbon.mean(axis=0))) == 300
    assert scenario.allowed.diagonal().all()
    assert not scenario.allowed.all()
    assert (scenario.demand <= scenario.capacity).all()


@pytest.mark.parametrize(
    "option",
    [{"hours": 0}, {"hours": 1.5}, {"hours": 10**9}, {"sites": ["a"]}, {"seed": -1}, {"seed": "x"}],
)
def test_bad_options_are_named(option):
    with pytest.raises(InputError, match=next(iter(option))):
        load_scenario(**option)


def test_generating_needs_no_heavy_library():
    code = (
        "import sys, glb_gym, glb_gym.model; before = set(sys.modules);"
        "glb_gym.load_scenario(hours=8760); print(*set(sys.modules) - before)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {module.split(".")[0] for module in run.stdout.split()}
    assert "glb_gym" in loaded
    assert not loaded & {"pandas", "scipy", "pooch", "requests", "zoneinfo", "pydantic"}


TIERS = [["eglb"], ["energy", "c2", "all"], ["nearest", "carbon"], ["water"]]


def assert_ranked_in_tiers(scenario):
    costs = [[evaluate(make_agent(name), scenario).objective for name in tier] for tier in TIERS]
    for better, worse in pairwise(costs):
        assert max(better) < min(worse), (scenario.name, costs)


@pytest.mark.parametrize("flexibility", ["full", "partial"])
def test_agents_rank_as_on_the_papers_traces(paper, flexibility):
    assert_ranked_in_tiers(load_scenario("paper", flexibility=flexibility))
    for seed in range(6):
        assert_ranked_in_tiers(load_scenario(seed=seed, flexibility=flexibility))


def test_shorter_steps_count_toward_the_limit_on_size():
    with pytest.raises(InputError, match=r"240,000,000, above the limit .* raise step_minutes"):
        load_scenario("synthetic(hours=2000000, step_minutes=5)")
