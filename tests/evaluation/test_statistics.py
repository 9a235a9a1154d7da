import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from results import made, series
from scipy import stats

from glb_gym.errors import InputError
from glb_gym.evaluation import leaderboard
from glb_gym.evaluation.result import Reference

GAPS = np.random.default_rng(0).uniform(0.01, 0.2, 20)


def board(runs, baseline=None, **options):
    return leaderboard(runs, baseline, **options).set_index("agent")


def seeded(agent, offsets, gaps):
    return [
        run for k, by in enumerate(offsets) for run in series(agent, gaps + by, tags={"seed": k})
    ]


def test_the_interval_is_scipys_percentile_bootstrap():
    row = board(series("a", GAPS)).loc["a"]
    expected = stats.bootstrap([GAPS], np.mean, method="percentile", n_resamples=50_000, rng=1)
    assert (row.gap, row.windows, row.seeds, row.note) == (pytest.approx(GAPS.mean()), 20, 1, "")
    assert (row.gap_low, row.gap_high) == pytest.approx(expected.confidence_interval, abs=1e-3)


def test_pairing_finds_a_small_steady_lead_whatever_the_order_of_runs():
    rows = board(series("base", GAPS) + series("a", GAPS - 0.001)[::-1], "base")
    a = rows.loc["a"]
    assert list(rows.index) == ["a", "base"]
    assert a.gap_high > rows.loc["base"].gap
    assert [a.difference_low, a.difference, a.difference_high] == pytest.approx([-0.001] * 3)


def test_seeds_are_drawn_whole_and_not_as_independent_runs():
    # Each of three seeds is drawn thrice with chance 1/27 > 2.5%, so the ends are the extremes.
    flat = np.full(20, 0.1)
    row = board(seeded("a", [-0.03, 0, 0.03], flat) + series("b", flat), "b").loc["a"]
    assert [row.seeds, row.gap_low, row.gap, row.gap_high] == pytest.approx([3, 0.07, 0.1, 0.13])
    assert [row.difference_low, row.difference_high] == pytest.approx([-0.03, 0.03])


def test_the_variances_of_seeds_and_windows_add_up():
    offsets = np.linspace(-0.06, 0.06, 10)
    row = board(seeded("a", offsets, GAPS)).loc["a"]
    deviation = np.sqrt(offsets.var() / 10 + GAPS.var() / 20)
    assert row.gap_high - row.gap_low == pytest.approx(2 * 1.96 * deviation, rel=0.04)


def test_a_seed_per_window_is_not_drawn_twice():
    tagged = [made("a", gap, k, tags={"seed": k}) for k, gap in enumerate(GAPS)]
    assert board(tagged).gap_low["a"] == board(series("a", GAPS)).gap_low["a"]


def test_intervals_depend_on_the_seed_and_not_on_other_agents():
    own = seeded("a", [0, 0.02], GAPS)
    assert_frame_equal(board(own), board(own[::-1]))
    assert board(seeded("b", [0, 0.1], GAPS) + own).gap_low["a"] == board(own).gap_low["a"]
    assert board(own, seed=1).gap_low["a"] != board(own).gap_low["a"]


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
