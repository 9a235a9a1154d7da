from dataclasses import replace

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from results import made, series
from scipy import stats

from glb_gym.errors import InputError
from glb_gym.evaluation import leaderboard
from glb_gym.evaluation.result import Reference, Result

GAPS = np.random.default_rng(0).uniform(0.01, 0.2, 20)


def board(runs, baseline=None):
    return leaderboard(runs, baseline).set_index("agent")


def seeded(agent, offsets, gaps):
    return [
        run for k, by in enumerate(offsets) for run in series(agent, gaps + by, tags={"seed": k})
    ]


def test_windows_with_no_slow_wave_get_students_interval():
    gaps = np.tile([0.1, 0.2], 10)
    row = board(series("a", gaps)).loc["a"]
    assert (row.gap, row.windows, row.seeds, row.note) == (pytest.approx(0.15), 20, 1, "")
    expected = stats.ttest_1samp(gaps, 0).confidence_interval()
    assert (row.gap_low, row.gap_high) == pytest.approx(expected)


def test_windows_with_no_date_keep_their_order():
    runs = series("a", np.sort(GAPS))
    dated = board(runs).gap_high["a"]
    for run in runs:
        run.scenario = replace(run.scenario, start=None)
    assert board(runs).gap_high["a"] == dated


def test_pairing_finds_a_small_steady_lead_whatever_the_order_of_runs():
    rows = board(series("base", GAPS) + series("a", GAPS - 0.001)[::-1], "base")
    a = rows.loc["a"]
    assert list(rows.index) == ["a", "base"]
    assert a.gap_high > rows.loc["base"].gap
    assert [a.difference_low, a.difference, a.difference_high] == pytest.approx([-0.001] * 3)


@pytest.mark.parametrize("windows", [1, 20])
def test_three_seeds_get_students_interval_however_many_windows_they_ran(windows):
    flat, margin = np.full(windows, 0.1), 4.3027 * 0.03 / 3**0.5
    row = board(seeded("a", [-0.03, 0, 0.03], flat) + series("b", flat), "b").loc["a"]
    assert [row.seeds, row.gap_low, row.gap_high] == pytest.approx(
        [3, 0.1 - margin, 0.1 + margin], abs=1e-5
    )
    assert [row.difference_low, row.difference_high] == pytest.approx([-margin, margin], abs=1e-5)


def test_a_seed_per_window_is_not_counted_twice():
    tagged = [made("a", gap, k, tags={"seed": k}) for k, gap in enumerate(GAPS)]
    assert board(tagged).gap_low["a"] == board(series("a", GAPS)).gap_low["a"]


def test_intervals_depend_on_no_other_agent():
    own = seeded("a", [0, 0.02], GAPS)
    assert_frame_equal(board(own), board(own[::-1]))
    assert board(seeded("b", [0, 0.1], GAPS) + own).gap_low["a"] == board(own).gap_low["a"]


@pytest.mark.parametrize(
    ("runs", "note", "has_interval"),
    [
        ([made()], "one window and one seed", False),
        ([made(), made(gap=0.2)], "differing runs", False),
        (seeded("a", [0, 0.1], GAPS[:1]), "seeds only", True),
        (seeded("a", [0, 0.1], GAPS)[1:], "seeds lack some windows", True),
        (series("a", GAPS[:3]), "only 3 windows", True),
        (series("a", GAPS, hindsight=Reference(0, 0, np.zeros((2, 3)))), "optimum of zero", False),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_weak_or_missing_interval_is_explained(runs, note, has_interval):
    row = board(runs).loc["a"]
    assert note in row.note
    assert np.isfinite([row.gap_low, row.gap_high]).tolist() == [has_interval] * 2


def test_a_missing_seed_leaves_the_windows_equally_weighted():
    runs = seeded("a", [0, 0], np.array([0.1, 0.3]))[1:]
    assert board(runs).gap["a"] == pytest.approx(0.2)


def test_other_weights_names_and_fleets_are_never_pooled():
    runs = [made(gap=0.1), made(gap=0.2, mu=(0.0, 60.0)), made(gap=0.3, name="x"), made(sites="AB")]
    rows = leaderboard(runs)
    assert rows.gap.tolist() == pytest.approx([0.1, 0.2, 0.3, 0.1])
    assert (rows.mu_carbon[1], rows.scenario[2], rows.sites[3]) == (0, "x", 2)


def test_an_agent_that_ran_only_easy_windows_comes_last_and_is_paired_on_them():
    rows = board(series("lucky", [0.02, 0.02]) + series("eglb", [0.01, 0.01, 0.4]))
    assert list(rows.index) == ["eglb", "lucky"]
    assert "only 2 of the 3 windows" in rows.note["lucky"]
    assert rows.difference["lucky"] == pytest.approx(0.01)


def test_an_agent_that_breaks_a_limit_comes_last_and_keeps_its_whole_interval(monkeypatch):
    monkeypatch.setattr(Result, "breaks_limits", property(lambda run: run.agent == "over"))
    rows = board(series("over", [-0.1, -0.3]) + series("eglb", [0.1, 0.1]))
    assert list(rows.index) == ["eglb", "over"]
    assert rows.gap_low["over"] == pytest.approx(-0.2 - 1.27062, abs=1e-4)


def test_agents_with_no_window_in_common_get_no_difference():
    row = board([made("a", window=0), made("b", window=1)], "a").loc["b"]
    assert np.isnan(row.difference)
    assert "shares 0" in row.note


def test_the_baseline_is_eglb_or_the_first_online_agent_and_must_exist():
    runs = [made("offline", 0, oracle=True), made("x", 0.3), made("eglb", 0.2)]
    assert (board(runs).baseline["x"], board(runs[:2]).baseline["x"]) == ("eglb", "x")
    with pytest.raises(InputError, match="Did you mean 'eglb'"):
        leaderboard(runs, "eglp")


def test_a_difference_on_one_shared_run_has_no_interval():
    """The agent's second seed is on a window that the baseline lacks, so nothing can vary."""
    runs = series("a", [0.1, 0.2], tags={"seed": 0}) + series("b", [0.3])
    runs += series("a", [0.1, 0.4], tags={"seed": 1})[1:]
    row = board(runs, "b").loc["a"]
    assert row.difference == pytest.approx(-0.2)
    assert np.isnan([row.difference_low, row.difference_high]).all()
