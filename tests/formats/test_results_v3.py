import json
import re
from pathlib import Path

import pytest
from fleets import two_sites

from glb_gym import Impact
from glb_gym.evaluation import load_results, result_from_dict
from glb_gym.evaluation.report import render_report
from glb_gym.evaluation.summaries import ScenarioInfo

SAVED = Path(__file__).with_name("results-v3.json")


def test_the_saved_file_opens_to_its_values():
    """`energy` serves 1.2 MW and then 1 MW in the North, of its 2, for 32 $ and 1.56 t.

    That takes 3.2 m³ on site and 2.2 off site, which count double at 1 $ each. North may emit 1 t.
    """
    (run,) = load_results(SAVED)
    assert (run.energy_cost, run.equity_cost, run.overrun_cost) == pytest.approx((32, 10.8, 840))
    assert (run.by_site.onsite_water[0], run.impacts[1, 0]) == pytest.approx((3.2, 10.8))
    assert run.utilization[:, 0] == pytest.approx([0.6, 0.5])
    assert (run.budgets.misses(), run.optimum_budgets.misses()) == (
        ["North's carbon by 0.56 t (56.0%)"],
        [],
    )
    assert run.baselines["nearest"].by_site.bill == pytest.approx([23, 26])


def test_its_fingerprints_are_still_those_of_its_scenario():
    """Otherwise stored runs would no longer be pooled with new ones."""
    settings = {"water_impact": Impact(weight=[2, 1]), "carbon_budget": [0.5, float("inf")]}
    now = ScenarioInfo.of(two_sites(capacity=[2, 4], offsite_water=[1, 0], **settings))
    stored = load_results(SAVED)[0].scenario
    assert stored.settings.items() <= now.settings.items()
    assert stored.traces == now.traces


def test_a_likely_mistake_that_it_was_scored_with_stands_above_the_report():
    (record,) = json.loads(SAVED.read_bytes())["runs"]
    assert result_from_dict(record).caveats == ()
    mistake = "Warning: Likely mistake: sites.A.carbon averages 355 t/MWh."
    record["scenario"]["sources"] = {"fleet.toml": [mistake, "Warning: A lesser doubt."]}
    page = render_report(result_from_dict(record))
    assert re.findall('role="alert">(.*)</p>', page) == [mistake]


@pytest.mark.parametrize(
    ("stored", "loaded"),
    [
        ("world test, synthetic demand", "world test, synthetic demand, as in 0.1.0"),
        ("cloud-v0 validation", "cloud-v0 validation, as in 0.1.0"),
        ("world test, synthetic demand, revision 1", "world test, synthetic demand, revision 1"),
        ("world fleet", "world fleet"),
    ],
)
def test_runs_on_the_prices_that_world_had_then_are_named_so(stored, loaded):
    (record,) = json.loads(SAVED.read_bytes())["runs"]
    record["scenario"]["name"] = stored
    assert result_from_dict(record).scenario.name == loaded
