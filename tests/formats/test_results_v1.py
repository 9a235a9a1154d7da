import math
from datetime import UTC, datetime
from pathlib import Path

import pytest

from glb_gym.errors import FormatError
from glb_gym.evaluation import load_results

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
    copy.write_bytes(SAVED.read_bytes().replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(FormatError, match=r"version 2.*Upgrade"):
        load_results(copy)


def test_a_file_cut_anywhere_says_so(tmp_path):
    copy, content = tmp_path / SAVED.name, SAVED.read_bytes().rstrip()
    for length in range(0, len(content), 5):
        copy.write_bytes(content[:length])
        with pytest.raises(FormatError, match="truncated"):
            load_results(copy)
