import re

import pytest
from fleet_files import PERIOD, site_table, write_fleet

from glb_gym import load_scenario
from glb_gym.errors import InputError

TWO_MORE = site_table("B") + site_table("C")


def test_the_prices_and_a_sites_own_switching_cost(tmp_path):
    top = f"{PERIOD}\nswitching_cost = 300\ncarbon_price = 50\nwater_price = 2"
    more = site_table("B", "switching_cost = 0") + site_table("C", "switching_cost = 20")
    scenario = load_scenario(write_fleet(tmp_path, top, more=more))
    assert scenario.switching_cost.tolist() == [300, 0, 20]
    assert (scenario.carbon_price, scenario.water_price) == (50, 2)
    listed = write_fleet(tmp_path, f"{PERIOD}\nswitching_cost = [1, 2, 3]", more=TWO_MORE)
    assert load_scenario(listed).switching_cost.tolist() == [1, 2, 3]


def test_latency_is_by_name_and_decides_the_routes_and_the_nearest_site(tmp_path):
    other = "[gateways.D]\ndemand = 1\n"
    top, latency = f"{PERIOD}\nmax_latency = 50", {"latency": "{ C = 90, A = 50, B = 10 }"}
    more = TWO_MORE + other + "latency = { A = 3, B = 2, C = 1 }"
    scenario = load_scenario(write_fleet(tmp_path, top, gateway=latency, more=more))
    assert scenario.latency.tolist() == [[50, 3], [10, 2], [90, 1]]
    assert (scenario.allowed[:, 0].tolist(), scenario.nearest) == ([True, True, False], (1, 2))
    rows = f"{top}\nlatency = [[50, 3], [10, 2], [90, 1]]"
    assert load_scenario(write_fleet(tmp_path, rows, more=TWO_MORE + other)) == scenario


def test_a_latency_given_when_loading_decides_the_nearest_site(tmp_path):
    path = write_fleet(tmp_path, more=TWO_MORE)
    assert load_scenario(path, latency=[[9], [8], [7]]).nearest == (2,)


def test_a_route_with_no_latency_cannot_be_opened(tmp_path):
    gateway = {"routes": '["A", "B"]', "latency": "{ A = 5, B = 9 }"}
    path = write_fleet(tmp_path, gateway=gateway, more=TWO_MORE)
    assert load_scenario(path).allowed.sum() == 2
    with pytest.raises(InputError, match="whose latency the file does not give"):
        load_scenario(path, flexibility="full")


@pytest.mark.parametrize(
    ("top", "latency", "message"),
    [
        ("max_latency = 9", "{ A = 5, B = 9 }", "gateways.A: The latency to C is missing"),
        ("", "{ A = 5, B = 9, Z = 1 }", "Unknown site 'Z'"),
        ("max_latency = 9", "{ A = -5, B = 9, C = 1 }", "latency.A: Give a number greater"),
        ("max_latency = 9", None, "max_latency needs latency"),
        ("latency = [[1, 2, 3]]", None, "a row for each of the 3 sites"),
        ("latency = { A = 1 }", None, "Under each [gateways.NAME]"),
        ("latency = [[1], [2], [3]]", "{ A = 5, B = 9, C = 1 }", "Keep one"),
        ("switching_cost = [1, 2]", None, "one for each of the 3 sites"),
    ],
)
def test_a_mistaken_limit_is_one_problem(tmp_path, top, latency, message):
    path = write_fleet(tmp_path, f"{PERIOD}\n{top}", gateway={"latency": latency}, more=TWO_MORE)
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load_scenario(path)
    assert "problems." not in str(caught.value)


def test_worst_sites_reaches_the_scenario_and_cannot_exceed_the_sites(tmp_path):
    path = write_fleet(tmp_path, f"{PERIOD}\nworst_sites = 2", more=TWO_MORE)
    assert load_scenario(path).worst_sites == 2
    with pytest.raises(InputError, match=r"fleet\.toml: worst_sites"):
        load_scenario(write_fleet(tmp_path, f"{PERIOD}\nworst_sites = 2"))
