from pathlib import Path

import pytest

from glb_gym.evaluation import load_results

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
