"""The expected values were worked out apart from this package, the objectives by a separate LP."""

import shutil

import numpy as np
import pytest

from glb_gym import evaluate, load_scenario
from glb_gym.data import cloud as dataset
from glb_gym.data.datasets import fetch
from glb_gym.errors import DataError

SPLIT_STARTS = {"train": 0, "validation": 13104, "test": 17520}  # Hours since 2021 began.


@pytest.fixture(scope="module")
def year(cloud):
    return load_scenario("cloud")


@pytest.mark.parametrize(
    ("split", "expected"),
    [
        ("train", [0.35926, 0.34148, 0.47000]),
        ("validation", [0.35926, 0.34148, 0.47000]),
        ("test", [0.47211, 0.84221, 0.43062]),
    ],
)
def test_demand_loops_through_its_own_weeks_at_every_gateway(cloud, split, expected):
    demand = load_scenario("cloud", split=split).demand
    steps = (np.array([0, 200, 400]) - SPLIT_STARTS[split]) % 504
    assert demand[steps, 0] == pytest.approx(expected, abs=5e-6)
    assert np.array_equal(demand[504:], demand[:-504])
    assert (demand == demand[:, :1]).all()
    assert 0.05 < demand.min() < demand.max() <= 1


def test_the_grids_are_those_of_world(cloud, world):
    assert (cloud.name, cloud.start, cloud.sites) == ("cloud validation", world.start, world.sites)
    for signal in ("price", "carbon", "water", "offsite_water", "pue"):
        assert np.array_equal(getattr(cloud, signal), getattr(world, signal)), signal


def test_the_operators_limits(cloud):
    assert np.diag(cloud.latency).tolist() == [5] * 10
    assert np.count_nonzero(cloud.latency <= cloud.max_latency) == 58
    assert np.all(cloud.switching_cost == 300)
    weights = np.array(cloud.water_impact.weight)
    assert weights.mean() == pytest.approx(1)
    assert weights[0] / weights[cloud.sites.index("JP-TK")] == pytest.approx(34.4 / 0.52)


def test_flexibility_narrows_the_routes_and_leaves_the_latency_limit(cloud):
    def routes(**options):
        return load_scenario("cloud", split="validation", **options).fleet.allowed

    regional = load_scenario("world", split="validation", flexibility="partial").allowed
    assert np.array_equal(routes(flexibility="full"), cloud.latency <= 150)
    assert np.array_equal(routes(flexibility="partial"), regional & (cloud.latency <= 150))
    assert routes(max_latency=None).all()


@pytest.mark.parametrize(
    ("start", "offline", "nearest"),
    [(168, 441_095, 758_407), (2856, 310_290, 641_673), (5544, 332_954, 660_028)],
)
def test_the_reference_objectives(year, start, offline, nearest):
    scores = [evaluate(name, year.window(start, 336)).objective for name in ("offline", "nearest")]
    assert scores == pytest.approx([offline, nearest], rel=0.003)


def test_it_is_fetched_from_its_archive_and_asks_for_world(
    cloud, shared_data, tmp_path, monkeypatch
):
    world_folder = dataset.world.RELEASE.folder
    monkeypatch.setenv("GLB_GYM_DATA", str(tmp_path))
    with pytest.raises(DataError, match="glb-gym data fetch cloud"):
        load_scenario("cloud")
    with pytest.raises(DataError, match=r"needs 'world' too.*glb-gym data fetch world"):
        fetch("cloud", shared_data / "cloud.tar.xz")
    (tmp_path / "world").mkdir()
    shutil.copy(world_folder / "hourly.npz", tmp_path / "world")
    assert fetch("cloud", shared_data / "cloud.tar.xz") == 0
    assert load_scenario("cloud", split="validation") == cloud
