"""Intervals cover the true value, in simulations where it is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from glb_gym.evaluation.intervals import geometric_mean, mean_gap

TRIALS = 1000


def seasons(rng, windows, correlation):
    """Return a stationary autoregression with variance 1."""
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], rng.normal(size=200))[
        -windows:
    ]


def gaps(rng, mean, by_window, seeds, seed_spread):
    noise = 0.03 * rng.normal(size=(seeds, len(by_window)))
    return mean * (1 + 0.2 * by_window + seed_spread * rng.normal(size=(seeds, 1)) + noise)


def coverage(estimates, truth):
    ends = [estimate.columns("x") for estimate in estimates]
    return np.mean([end["x_low"] <= truth <= end["x_high"] for end in ends])


@pytest.mark.parametrize(
    ("seeds", "seed_spread", "windows", "correlation", "least"),
    [
        (2, 0.2, 1, 0, 0.93),
        (3, 0.2, 1, 0, 0.93),
        (3, 0.2, 20, 0, 0.93),
        (3, 0.05, 20, 0.5, 0.93),
        (1, 0, 3, 0, 0.93),
        (1, 0, 20, 0, 0.93),
        (1, 0, 5, 0.5, 0.9),
        (1, 0, 10, 0.5, 0.92),
        (1, 0, 20, 0.5, 0.92),
        (1, 0, 20, 0.7, 0.89),
    ],
)
def test_a_gaps_interval_covers(seeds, seed_spread, windows, correlation, least):
    rng = np.random.default_rng(0)
    drawn = (seasons(rng, windows, correlation) * (windows > 1) for _ in range(TRIALS))
    tables = (gaps(rng, 0.1, by_window, seeds, seed_spread) for by_window in drawn)
    assert least <= coverage((mean_gap("a", table) for table in tables), 0.1) <= 0.99


def test_skewed_gaps_in_long_seasons_are_covered_less_but_far_better_than_by_a_plain_interval():
    # Gaps on `steep` are like these: neighbours correlate by 0.7, and summer's are many times more.
    rng = np.random.default_rng(0)
    drawn = np.exp([0.7 * seasons(rng, 20, 0.7) - 0.7**2 / 2 for _ in range(TRIALS)])
    plain = np.abs(drawn.mean(axis=1) - 1) <= 2.093 * drawn.std(axis=1, ddof=1) / 20**0.5
    assert plain.mean() < 0.65 < 0.82 < coverage((mean_gap("a", row[None]) for row in drawn), 1)


def test_the_intervals_of_a_score_and_of_a_lead_cover_when_tasks_share_their_seasons():
    rng, scores, leads = np.random.default_rng(0), [], []
    for _ in range(TRIALS // 2):
        year, pair = seasons(rng, 100, 0.85), []
        tasks = [year.reshape(windows, -1).mean(axis=1) for windows in (10, 20, 25)]
        for agent, means in {"a": (0.02, 0.04, 0.08), "b": (0.03, 0.06, 0.12)}.items():
            luck = 1 + 0.03 * rng.normal(size=(3, 1))  # One policy plays every task.
            tables = [luck * gaps(rng, m, t, 3, 0) for m, t in zip(means, tasks, strict=True)]
            pair.append(geometric_mean([mean_gap(agent, table) for table in tables], [1, 1, 1]))
        scores.append(pair[0])
        leads.append(pair[0].less(pair[1]))
    assert 0.9 <= coverage(scores, 0.04) <= 0.99
    assert 0.92 <= coverage(leads, -0.02) <= 0.995
