import json
from pathlib import Path

import pytest

from glb_gym.evaluation import load_results, save_results

SAVED = Path(__file__).with_name("results-v2.json")


def test_the_saved_file_opens_to_its_values():
    """`carbon` sends 1 MW and then 2 MW to South, at 30 $/MWh, 0.25 t/MWh, a PUE of 2 and 80 ms.

    `nearest` would have used North, at 10 $/MWh, 1 t/MWh and a PUE of 1.
    """
    (run,) = load_results(SAVED)
    assert (run.site_energy_mwh.tolist(), run.site_bills.tolist()) == ([0, 6], [0, 180])
    assert (run.switching_cost, run.carbon_cost, run.water_cost) == (4, 1.5 * 10, 0)
    assert (run.latency_mean, run.latency_p95, run.foresight) == (80, 80, "")
    assert run.against("nearest").cost_per_tonne_avoided == pytest.approx((180 - 30) / 1.5)
    assert run.seen_in_training is False
    assert run.scenario.sources == {"made-up.csv": ("Synthetic.",)}
    limits = run.scenario.limits
    assert (limits.switching_cost, limits.max_latency, limits.history_hours) == ((4, 4), 100, 1)


def test_what_it_did_not_record_is_unknown_and_stays_so(tmp_path):
    save_results(load_results(SAVED), tmp_path / "again.json")
    for (run,) in (load_results(SAVED), load_results(tmp_path / "again.json")):
        assert run.impacts is run.offsite_water is run.utilization is run.budgets is None
        assert run.baselines["nearest"].by_site is run.reference.footprints is None
        assert (run.totals.by_site.bill.tolist(), run.overrun_cost) == ([0, 180], 0)


def test_a_stored_run_of_nearest_supplies_the_baselines_sites(tmp_path):
    document = json.loads(SAVED.read_bytes())
    (run,) = document["runs"]
    totals = run["baselines"]["nearest"]
    nearest = {"agent": "nearest", "energy_cost": 30, "site_bills": [30, 0], "carbon": [3, 0]}
    nearest |= {"site_energy_mwh": [3, 0], "water": [totals["water"], 0]}
    for impostor, bills in ({}, [30, 0]), ({"energy_cost": 31}, None):
        document["runs"] = [run, run | nearest | impostor]
        (tmp_path / "two.json").write_text(json.dumps(document))
        sites = load_results(tmp_path / "two.json")[0].baselines["nearest"].by_site
        assert (sites and sites.bill.tolist()) == bills
