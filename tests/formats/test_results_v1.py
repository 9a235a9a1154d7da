import json
import math
from datetime import UTC, datetime
from pathlib import Path

import pytest

from glb_gym.cli.layout import show_comparison
from glb_gym.errors import FormatError
from glb_gym.evaluation import (
    load_results,
    result_from_dict,
    result_to_dict,
    save_results,
    to_frame,
)
from glb_gym.evaluation.comparisons import comparisons
from glb_gym.evaluation.report import render_report

SAVED = Path(__file__).with_name("results-v1.json")


def test_the_saved_file_opens_to_its_values():
    """1 MW goes to North at 10 $/MWh, then to São Paulo at 30, whose 2 m³ cost 1 $ each."""
    (run,) = load_results(SAVED)
    assert (run.agent, run.oracle) == ("eglb(learning_rate=0.1)", False)
    assert (run.scenario.name, run.scenario.sites) == ("saved, synthetic", ("North", "São Paulo"))
    assert run.scenario.start == datetime(2024, 3, 1, tzinfo=UTC)
    assert (run.energy_cost, run.objective, run.gap) == pytest.approx((40, 42, 0))
    assert (run.carbon.tolist(), run.water.tolist()) == ([0.5, 0.25], [1, 2])
    assert run.load.tolist() == run.allocations[:, :, 0].tolist() == [[1, 0], [0, 1]]
    assert run.shadow_prices[:, 1].tolist() == [[0, 0], [0.1, 0]]
    assert run.reference.shadow_prices.tolist() == [[0, 0], [0, 1]]
    assert run.tags == {"seed": 1, "hours": math.inf}


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    copy = tmp_path / SAVED.name
    copy.write_bytes(SAVED.read_bytes().replace(b'"version": 1', b'"version": 99'))
    with pytest.raises(FormatError, match=r"version 99.*Upgrade"):
        load_results(copy)


def test_a_file_cut_anywhere_says_so(tmp_path):
    copy, content = tmp_path / SAVED.name, SAVED.read_bytes().rstrip()
    for length in range(0, len(content), 5):
        copy.write_bytes(content[:length])
        with pytest.raises(FormatError, match="truncated"):
            load_results(copy)


def test_what_the_file_did_not_record_is_unknown_and_stays_so(tmp_path, capsys):
    save_results(load_results(SAVED), tmp_path / "again.json")
    for (run,) in (load_results(SAVED), load_results(tmp_path / "again.json")):
        assert run.seen_in_training is run.site_bills is None
        assert run.totals.energy_mwh is run.against("nearest") is None
        assert (run.totals.bill, run.totals.carbon, run.totals.water) == (40, 0.75, 3)
    lacking = ["seen_in_training", "energy_mwh", "site_bill_North", "carbon_vs_nearest"]
    assert to_frame(run)[[*lacking, "raised_totals"]].isna().all(axis=None)
    show_comparison(*comparisons(run))
    out = " ".join(capsys.readouterr().out.split())
    assert "unknown 40.00 0.7500 3.000" in out
    assert all("without their sources" in text for text in (out, render_report(run)))


def test_a_stored_run_of_nearest_serves_as_the_baseline(tmp_path):
    document = json.loads(SAVED.read_bytes())
    nearest = {"agent": "nearest", "energy_cost": 30, "carbon": [1, 0]}
    document["runs"].append(document["runs"][0] | nearest)
    (tmp_path / "two.json").write_text(json.dumps(document))
    assert load_results(tmp_path / "two.json")[0].against().cost_per_tonne_avoided == 10 / 0.25


def test_runs_on_the_first_revision_of_world_are_named_so():
    (record,) = json.loads(SAVED.read_bytes())["runs"]
    record["scenario"]["name"] = "world test, synthetic demand, partial"
    run = result_from_dict(record)
    assert run.scenario.name == "world test, synthetic demand, revision 1, partial"
    assert result_from_dict(result_to_dict(run)).scenario == run.scenario
