"""One run reports every problem of a fleet, and nothing that merely follows from another."""

import itertools

import pytest
from fleet_files import PERIOD, site_table, write_fleet, write_trace

from glb_gym import load_scenario
from glb_gym.data.fleets.loader import FleetFile
from glb_gym.data.fleets.severity import is_serious
from glb_gym.errors import InputError

FLEET = """version = 1
mu_carbon = 1000
step_minutes = 30
[rates]
EUR = 1.1
[sites.North]
capacity = 2
pue = 1.2
price = { file = "price.csv", timezone = "UTC" }
carbon = "carbon.csv"
water = 1.5
[sites."São Paulo"]
capacity = 1
pue = 1.3
price = 40
carbon = 0.1
water = 3
[gateways.East]
demand = { file = "requests.csv", wh_each = 1 }
nearest = "North"
[gateways.West]
routes = ["São Paulo"]
demand = 0.5
"""
# What to replace, with what, and words of the one problem that this makes.
MISTAKES = [
    ("EUR = 1.1", "GBP = 1.3", "with the line EUR ="),
    ('"carbon.csv"', '"gone.csv"', "There is no file 'gone.csv'"),
    ("pue = 1.3", "pue = 0.3", "It is 0.3"),
    (", wh_each = 1", "", "Set wh_each"),
    ('nearest = "North"', 'nearest = "Nord"', "Unknown site 'Nord'"),
    ("demand = 0.5", "demand = 1.5", "gateway West needs 1.5 MW"),
]


@pytest.fixture
def problems(tmp_path):
    write_trace(tmp_path / "price.csv", "price (EUR/MWh)", [30, 40, 50])
    write_trace(tmp_path / "carbon.csv", "carbon (g/kWh)", [300, 400, 500])
    write_trace(tmp_path / "requests.csv", "requests per hour", [500_000] * 3)

    def find(mistakes):
        text = FLEET
        for right, wrong, _ in mistakes:
            text = text.replace(right, wrong)
        (tmp_path / "fleet.toml").write_text(text, "utf-8")
        fleet = FleetFile(tmp_path / "fleet.toml", keep_going=True)
        with pytest.raises(InputError) as caught:
            fleet.scenario()
        return len(fleet.findings.problems), str(caught.value)

    return find


def test_all_the_mistakes_at_once_are_each_named_once(problems):
    count, message = problems(MISTAKES)
    assert count == len(MISTAKES), message
    assert [words for *_, words in MISTAKES if message.count(words) != 1] == []


def test_no_mistake_hides_or_causes_another(problems):
    for pair in itertools.pairwise([*MISTAKES[::2], *MISTAKES[1::2]]):
        count, message = problems(pair)
        assert count == 2, message
        assert all(words in message for *_, words in pair), message


def test_a_signals_gap_and_its_unit_are_reported_together(tmp_path):
    price = write_trace(tmp_path / "p.csv", "price (EUR/MWh)", [1, *[""] * 9, 2])
    with pytest.raises(InputError, match=r"(?s)2 problems.*\[rates\].*long_gaps"):
        load_scenario(write_fleet(tmp_path, "", {"price": price}))


def test_the_faulty_keys_of_every_table_are_reported_together(tmp_path):
    path = write_fleet(tmp_path, "step_minutes = 7", {"capcity": "1"}, {"demand": "true"})
    with pytest.raises(InputError, match=r"(?s)3 problems.*step_minutes.*capcity.*demand"):
        load_scenario(path)


def warnings(folder, **parts):
    return FleetFile(write_fleet(folder, **parts)).warnings()


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"more": site_table("B", "offsite_water = 1")}, "counted at some, but not at A"),
        ({"more": site_table("B", "pue = 1.2")}, "PUE is 1 at A"),
        ({"gateway": {"demand": "0.002"}}, "it peaks at 0.002 MW of 2 MW"),
        ({"site": {"carbon": "400"}}, "sites.A.carbon averages 400 t/MWh"),
        ({"site": {"price": "0.08"}}, "Is it per kWh?"),
        ({"site": {"water_budget": "9000"}}, 'as in "9000 m³/year"'),
        ({"site": {"idle_power": "12"}}, 'as in "12 MW"'),
        ({"site": {"idle_power": "30", "dynamic_power": "70"}}, "write 0.3 and 0.7"),
        ({"site": {"idle_power": "0.3"}}, "draw 1.3 times their capacity"),
        ({"more": '[[models]]\nname = "a"\nenergy = 2'}, "energy exceeds its resource"),
        ({"more": site_table("B").replace("= 2", "= 300", 1)}, "sites.B.capacity is 300 MW"),
        ({"top": f"{PERIOD}\nunserved_price = 1", "gateway": {"demand": "300"}}, "left unserved"),
    ],
)
def test_a_likely_mistake_is_a_warning(tmp_path, parts, words):
    (warning,) = warnings(tmp_path, **parts)
    assert words in warning
    assert is_serious(warning) == ("comparable" not in warning)
    notes = load_scenario(tmp_path / "fleet.toml").sources["fleet.toml"]
    assert list(filter(is_serious, notes)) == [f"Warning: {warning}"] * is_serious(warning)


@pytest.mark.parametrize(
    "parts",
    [
        {"site": {"idle_power": "0.35", "dynamic_power": "0.65"}},
        {"site": {"water_budget": '"9000 m³/year"', "carbon_budget": "1"}},
        {"site": {"capacity": "40"}, "gateway": {"demand": "15"}},
        {"site": {"capacity": '"300 MW"'}, "gateway": {"demand": "20"}},
        {"more": "[llama2]\npenalty_weight = 1"},
    ],
)
def test_a_sound_fleet_has_no_warning(tmp_path, parts):
    assert warnings(tmp_path, **parts) == []


def test_a_period_that_is_mostly_filled_is_serious(tmp_path):
    price = write_trace(tmp_path / "p.csv", "price (USD/MWh)", [1] * 11)
    (warning,) = warnings(tmp_path, top=f'{PERIOD}\nlong_gaps = "hold"', site={"price": price})
    assert is_serious(warning)
    assert "13 of the period's 24 hours" in warning


def test_warnings_that_were_stored_without_the_mark_are_still_serious():
    assert is_serious("Warning: sites.A.carbon averages 355 t/MWh, which is implausibly high. Is")
    assert is_serious("Warning: Demand is tiny beside capacity: it peaks at 0.002 MW of 2 MW")


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("Carbon intensity gCO2eq/kWh (direct)", None),
        ("Carbon intensity gCO2eq/kWh (Life cycle)", "direct at A; life-cycle at B"),
        ("Marginal carbon intensity (g/kWh)", "direct at A; marginal at B"),
    ],
)
def test_unlike_kinds_of_carbon_are_a_warning(tmp_path, header, words):
    direct = write_trace(tmp_path / "a.csv", "Carbon intensity gCO2eq/kWh (direct)", [300] * 24)
    other = site_table("B").replace("0.4", write_trace(tmp_path / "b.csv", header, [400] * 24))
    found = warnings(tmp_path, site={"carbon": direct}, more=other)
    assert [words in one for one in found if "comparable" in one] == ([True] if words else [])


def test_sources_name_files_as_the_fleet_file_does(tmp_path):
    folder = tmp_path / "secret"
    (folder / "in").mkdir(parents=True)
    write_trace(folder / "in/p1.csv", "price (EUR/MWh)", [1, "", *[3] * 10])
    write_trace(folder / "in/p2.csv", "price (EUR/MWh)", [4] * 13, first=11 + 1)
    path = write_fleet(folder, f"{PERIOD}\n[rates]\nEUR = 1.25", {"price": '"in/p*.csv"'})
    sources = load_scenario(path).window(0, 2).sources
    assert list(sources) == ["fleet.toml", "in/p*.csv"]
    assert "secret" not in str(sources)
    assert "Constant carbon (t/MWh): A 0.4." in sources["fleet.toml"]
    for words in ("price (EUR/MWh)", "1.25 US$ per EUR", "filled 1 of 24 hours"):
        assert words in " ".join(sources["in/p*.csv"])
    assert list(load_scenario(path, price=[[1]] * 24).sources) == ["fleet.toml"]
